// One ray through one brick, forward and backward (Artemis, Eq. 5 and 6). The drivers supply the loops.
#pragma once
#include "placement.h"

struct Segment {
    F4 origin, direction;
    float enter, leave;
};

FN Segment cut_by_box(const Placement& placed, Pixel pixel) {
    F8 ray = placed.ray + placed.ray_per_y * float(pixel.y) + placed.ray_per_x * float(pixel.x);
    F4 origin = low(ray), direction = high(ray), inverse = 1.f / (direction + 1e-20f);
    F4 first = (placed.box_low - origin) * inverse, second = (placed.box_high - origin) * inverse;
    return {origin, direction, largest(least(first, second)), smallest(most(first, second))};
}

FN F4 point_at(const Segment& segment, float z) {
    return least(most(segment.origin + segment.direction * z, all4(0.f)), all4(BRICK - 1e-3f));
}

struct Sample {
    F4 value;  // three features, then density
    F4 fraction;
    int node;
    float z, optical_length;
    float quarter;  // the fourth root of what passes
};

// exp(-x) is taken as (1 - x/4)^4: three multiplications, and solid skin ends the ray outright.
constexpr float LEAST_QUARTER = 0.1f;
FN float passed(const Sample& s) { return (s.quarter * s.quarter) * (s.quarter * s.quarter); }

// Steps are of one length but for the last, so the result is continuous in the pose and the camera.
FN Sample take_sample(const half_bits* voxels, const Placement& placed, const Segment& segment, float from) {
    Sample s;
    float length = least(segment.leave - from, placed.step);
    s.z = from + 0.5f * length;
    F4 p = point_at(segment, s.z), cell = whole_part(p);
    s.fraction = p - cell;
    s.node = int(dot(cell, F4{4.f, 4.f * NODES, 4.f * NODES * NODES, 0.f}));
    const half_bits* at = voxels + s.node;
    F8 a = load_halves(at), b = load_halves(at + 4 * NODES);
    F8 c = load_halves(at + 4 * NODES * NODES), d = load_halves(at + 4 * NODES * NODES + 4 * NODES);
    a += (b - a) * s.fraction[1], c += (d - c) * s.fraction[1];
    a += (c - a) * s.fraction[2];
    s.value = low(a) + (high(a) - low(a)) * s.fraction[0];
    s.optical_length = length * placed.optical_scale;
    F4 quarter = most(1.f - most(s.value, all4(0.f)) * (0.25f * s.optical_length), all4(LEAST_QUARTER));
    s.quarter = quarter[3];
    return s;
}

// Corner features vary slowly, so a segment reads them once, where its opacity is centred.
FN F8 corner_weights(const Segment& segment, float z, float total) {
    F4 f = point_at(segment, z) * (1.f / BRICK);
    F4 face = (F4{1.f, 0.f, 1.f, 0.f} + F4{-1.f, 1.f, -1.f, 1.f} * f[0]) *
              (F4{1.f, 1.f, 0.f, 0.f} + F4{-1.f, -1.f, 1.f, 1.f} * f[1]) * total;
    return join(face * (1.f - f[2]), face * f[2]);
}

FN void add_corners(const float* features, const int* corners, F8 weights, F8& first, F8& second) {
    UNROLL for (int k = 0; k < 8; k++) {
        first += load8(features + 16 * corners[k]) * weights[k];
        second += load8(features + 16 * corners[k] + 8) * weights[k];
    }
}

struct MarchArgs {
    const int* tiles;
    const int* starts;
    const int* bricks;
    const int* rectangles;
    const float* placements;
    const half_bits* voxels;
    const int* corners;
    const float* features;
    int tiles_across;
    float* gathered;
};

FN void march(const MarchArgs& a, int brick, const Segment& segment, float& transmittance, Gathered& ray) {
    const Placement& placed = ((const Placement*)a.placements)[brick];
    const half_bits* voxels = a.voxels + int64(brick) * (4 * BRICK_NODES);
    F4 voxel = all4(0.f);
    float total = 0.f, depth = 0.f, left = transmittance, from = segment.enter;
    for (int k = 0; k < MAX_STEPS && from < segment.leave; k++, from += placed.step) {
        Sample s = take_sample(voxels, placed, segment, from);
        float weight = left * (1.f - passed(s));
        left *= passed(s);
        voxel += s.value * weight, total += weight, depth += s.z * weight;
    }
    if (total < LEAST_WEIGHT) return;
    transmittance = left;
    voxel[3] = total;
    ray.voxel += voxel, ray.depth[0] += depth;
    F8 weights = corner_weights(segment, depth / total, total);
    add_corners(a.features, a.corners + 8 * brick, weights, ray.corner_low, ray.corner_high);
}

// Gradients go to each brick's own copy of its nodes and corners; the optimiser adds the copies up.
struct MarchBackwardArgs {
    const int* tiles;
    const int* starts;
    const int* bricks;
    const int* rectangles;
    const float* placements;
    const half_bits* voxels;
    const int* corners;
    const float* features;
    int tiles_across;
    const float* gathered;
    const float* gathered_gradient;
    float* voxel_gradient;
    float* corner_gradient;
    int* touched;
};

// The loss that a whole ray accounts for, to first order. Depth has no gradient.
FN float ray_worth(const Gathered& ray, const Gathered& gradient) {
    return sum(ray.corner_low * gradient.corner_low + ray.corner_high * gradient.corner_high) +
           dot(ray.voxel, gradient.voxel);
}

// Marches front to back again. `behind` is the worth of the samples still to come, which each sample dims.
FN void march_backward(const MarchBackwardArgs& a, int brick, const Segment& segment, const Gathered& gradient,
                       float& transmittance, float& behind) {
    const Placement& placed = ((const Placement*)a.placements)[brick];
    int64 first_node = int64(brick) * (4 * BRICK_NODES);
    Sample samples[MAX_STEPS];
    float total = 0.f, depth = 0.f, left = transmittance, from = segment.enter;
    int count = 0;
    for (; count < MAX_STEPS && from < segment.leave; count++, from += placed.step) {
        const Sample& s = samples[count] = take_sample(a.voxels + first_node, placed, segment, from);
        float weight = left * (1.f - passed(s));
        left *= passed(s);
        total += weight, depth += s.z * weight;
    }
    if (total < LEAST_WEIGHT) return;

    F8 weights = corner_weights(segment, depth / total, 1.f), first = all8(0.f), second = all8(0.f);
    add_corners(a.features, a.corners + 8 * brick, weights, first, second);
    float shared_worth = sum(first * gradient.corner_low + second * gradient.corner_high) + gradient.voxel[3];
    F4 learned = low(gradient.corner_low) * total, colour = gradient.voxel * F4{1.f, 1.f, 1.f, 0.f};
    UNROLL for (int k = 0; k < 8; k += 2)
        deposit(a.corner_gradient + 32 * brick + 4 * k, join(learned * weights[k], learned * weights[k + 1]));

    for (int k = 0; k < count; k++) {
        const Sample& s = samples[k];
        if (!(s.value[3] > 0.f)) continue;
        float worth = dot(s.value, colour) + shared_worth, weight = transmittance * (1.f - passed(s));
        behind -= weight * worth;
        transmittance *= passed(s);
        float slope = s.quarter > LEAST_QUARTER ? s.optical_length / s.quarter : 0.f;
        F4 g = colour * weight + F4{0.f, 0.f, 0.f, 1.f} * ((transmittance * worth - behind) * slope);
        F8 row = join(g * (1.f - s.fraction[0]), g * s.fraction[0]);
        F8 back = row * s.fraction[2], front = row - back;
        float* at = a.voxel_gradient + first_node + s.node;
        deposit(at, front * (1.f - s.fraction[1]));
        deposit(at + 4 * NODES, front * s.fraction[1]);
        deposit(at + 4 * NODES * NODES, back * (1.f - s.fraction[1]));
        deposit(at + 4 * NODES * NODES + 4 * NODES, back * s.fraction[1]);
    }
}
