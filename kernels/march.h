// One ray through one brick, forward and backward (Artemis, Eq. 5 and 6). The drivers supply the loops.
#pragma once
#include "placement.h"

struct Segment {
    F4 origin, direction;
    float enter, leave;
};

FN Segment intersect_box(const Placement& placement, Pixel pixel) {
    F8 ray = placement.ray + placement.ray_per_y * float(pixel.y) + placement.ray_per_x * float(pixel.x);
    F4 origin = low(ray), direction = high(ray), inverse = 1.f / (direction + 1e-20f);
    F4 first = (placement.box_low - origin) * inverse, second = (placement.box_high - origin) * inverse;
    return {origin, direction, reduce_max(vmin(first, second)), reduce_min(vmax(first, second))};
}

FN F4 point_at(const Segment& segment, float z) {
    return vmin(vmax(segment.origin + segment.direction * z, splat4(0.f)), splat4(BRICK - 1e-3f));
}

// Eight steps of a ray, located at once. All but the segment's last have the same length, so the result
// is continuous in the pose and the camera.
struct Steps {
    F8 z, optical_length, x_fraction, y_fraction, z_fraction;
    I8 node;
    int occupied;  // a bit for each step that falls in a cell with some density
};

FN void locate(const int* occupancy, const Placement& placement, const Segment& segment, float from, Steps& s) {
    F8 starts = from + F8{0.f, 1.f, 2.f, 3.f, 4.f, 5.f, 6.f, 7.f} * placement.step, p[3], cell[3];
    F8 lengths = vmin(segment.leave - starts, splat8(placement.step));
    s.z = starts + lengths * 0.5f;
    UNROLL for (int axis = 0; axis < 3; axis++) {
        p[axis] = vmin(vmax(s.z * segment.direction[axis] + segment.origin[axis], splat8(0.f)), splat8(BRICK - 1e-3f));
        cell[axis] = vtrunc(p[axis]);
    }
    s.occupied =
        occupied_lanes(occupancy, to_int((cell[2] * float(BRICK) + cell[1]) * float(BRICK) + cell[0]), lengths);
    s.node = to_int((cell[2] * float(NODES) + cell[1]) * float(NODES) + cell[0]);
    s.x_fraction = p[0] - cell[0], s.y_fraction = p[1] - cell[1], s.z_fraction = p[2] - cell[2];
    s.optical_length = lengths * placement.optical_scale;
}

// Calls `visit` with the start of each run of eight steps. Few segments have more than one.
template <class Visit> FN void each_run(const Placement& placement, const Segment& segment, Visit visit) {
    visit(segment.enter);
    for (int first = 8; first < MAX_STEPS && segment.enter + first * placement.step < segment.leave; first += 8)
        visit(segment.enter + first * placement.step);
}

struct Sample {
    F4 value;  // colour, then density
    float x, y, z, optical_length;
    float transmittance_root;  // the fourth root of the step's transmittance
    int node;
};

// exp(-x) is approximated by (1 - x/4)^4, which takes two multiplications and stops a ray at solid skin.
constexpr float MIN_TRANSMITTANCE_ROOT = 0.1f;
FN float opacity(const Sample& s) {
    float squared = s.transmittance_root * s.transmittance_root;
    return 1.f - squared * squared;
}

// A ray's running sums within one brick.
struct Absorbed {
    F4 voxel;
    float transmittance, depth;
};

// Samples step `k`, and composites it.
FN Sample absorb(const half_bits* voxels, const Steps& steps, int k, Absorbed& sums) {
    Sample s;
    s.x = steps.x_fraction[k], s.y = steps.y_fraction[k], s.z = steps.z_fraction[k];
    s.node = steps.node[k], s.optical_length = steps.optical_length[k];
    const half_bits* at = voxels + 4 * int64(s.node);
    F8 a = load_halves(at), b = load_halves(at + 4 * NODES);
    F8 c = load_halves(at + 4 * NODES * NODES), d = load_halves(at + 4 * NODES * NODES + 4 * NODES);
    a += (b - a) * s.y, c += (d - c) * s.y;
    a += (c - a) * s.z;
    s.value = low(a) + (high(a) - low(a)) * s.x;
    F4 unclamped = 1.f - s.value * (0.25f * s.optical_length);
    s.transmittance_root = vmin(vmax(unclamped, splat4(MIN_TRANSMITTANCE_ROOT)), splat4(1.f))[CHANNEL_NODE_DENSITY];
    float weight = sums.transmittance * opacity(s);
    sums.transmittance -= weight, sums.voxel += s.value * weight, sums.depth += steps.z[k] * weight;
    return s;
}

// Whether the segment adds enough alpha to be kept.
FN bool is_significant(const Absorbed& sums, float transmittance) {
    return transmittance - sums.transmittance >= MIN_WEIGHT;
}

// Corner features vary slowly, so a segment reads them once, where its opacity is centred.
FN F8 corner_weights(const Segment& segment, float z) {
    F4 f = point_at(segment, z) * (1.f / BRICK);
    F4 face = (F4{1.f, 0.f, 1.f, 0.f} + F4{-1.f, 1.f, -1.f, 1.f} * f[0]) *
              (F4{1.f, 1.f, 0.f, 0.f} + F4{-1.f, -1.f, 1.f, 1.f} * f[1]);
    return concat(face * (1.f - f[2]), face * f[2]);
}

FN void add_corners(const float* features, const int* corners, F8 weights, F8& first, F8& second) {
    UNROLL for (int k = 0; k < 8; k++) {
        first += load8(features + CHANNEL_CORNER_COUNT * corners[k]) * weights[k];
        second += load8(features + CHANNEL_CORNER_COUNT * corners[k] + 8) * weights[k];
    }
}

struct MarchArgs {
    const int* tiles;
    const int* starts;
    const int* bricks;
    const int* rectangles;
    const float* placements;
    const half_bits* voxels;
    const int* occupancy;
    const int* corners;
    const float* features;
    int tiles_across;
    float* gathered;
};

// Adds a finished segment to its ray.
FN void gather(const MarchArgs& a, int brick, const Segment& segment, const Absorbed& sums, float& transmittance,
               Gathered& ray) {
    float alpha = transmittance - sums.transmittance;
    transmittance = sums.transmittance;
    ray.voxel += sums.voxel * F4{1.f, 1.f, 1.f, 0.f} + F4{0.f, 0.f, 0.f, 1.f} * alpha;
    ray.depth[0] += sums.depth;
    F8 first = splat8(0.f), second = splat8(0.f);
    add_corners(a.features, a.corners + 8 * brick, corner_weights(segment, sums.depth / alpha), first, second);
    ray.corner_low += first * alpha, ray.corner_high += second * alpha;
}

// Gradients go to each brick's own copy of its nodes and corners; the optimiser adds the copies up.
struct MarchBackwardArgs {
    const int* tiles;
    const int* starts;
    const int* bricks;
    const int* rectangles;
    const float* placements;
    const half_bits* voxels;
    const int* occupancy;
    const int* corners;
    const float* features;
    int tiles_across;
    const float* gathered;
    const float* gathered_gradient;
    float* voxel_gradient;
    float* corner_gradient;
    int* touched;
};

// The dot product of a ray's features with their gradient: its loss, to first order. Depth has no gradient.
FN float first_order_loss(const Gathered& ray, const Gathered& gradient) {
    return reduce_add(ray.corner_low * gradient.corner_low + ray.corner_high * gradient.corner_high) +
           dot(ray.voxel, gradient.voxel);
}

// Passes a segment's gradient to the corners, and returns the part of d(loss)/d(weight) that its samples share.
FN float gather_backward(const MarchBackwardArgs& a, int brick, const Segment& segment, const Absorbed& sums,
                         float transmittance, const Gathered& gradient) {
    float alpha = transmittance - sums.transmittance;
    F8 weights = corner_weights(segment, sums.depth / alpha), first = splat8(0.f), second = splat8(0.f);
    add_corners(a.features, a.corners + 8 * brick, weights, first, second);
    F4 learned = low(gradient.corner_low) * alpha;
    UNROLL for (int k = 0; k < 8; k += 2)
        accumulate(a.corner_gradient + 32 * brick + 4 * k, concat(learned * weights[k], learned * weights[k + 1]));
    return reduce_add(first * gradient.corner_low + second * gradient.corner_high) + gradient.voxel[ALPHA_LANE];
}

// Called front to back. `loss_behind` is the first-order loss of the later samples, which this one occludes.
FN void absorb_backward(const MarchBackwardArgs& a, int brick, const Sample& s, float segment_d_weight,
                        const Gathered& gradient, float& transmittance, float& loss_behind) {
    F4 colour = gradient.voxel * F4{1.f, 1.f, 1.f, 0.f};
    float d_weight = dot(s.value, colour) + segment_d_weight, weight = transmittance * opacity(s);
    loss_behind -= weight * d_weight, transmittance -= weight;
    float density_scale =
        float(s.transmittance_root > MIN_TRANSMITTANCE_ROOT) * s.optical_length / s.transmittance_root;
    float d_density = (transmittance * d_weight - loss_behind) * density_scale;
    F4 g = colour * weight + F4{0.f, 0.f, 0.f, 1.f} * d_density;
    F8 row = concat(g * (1.f - s.x), g * s.x), back = row * s.z, front = row - back;
    float* at = a.voxel_gradient + 4 * (int64(brick) * BRICK_NODES + s.node);
    accumulate(at, front * (1.f - s.y));
    accumulate(at + 4 * NODES, front * s.y);
    accumulate(at + 4 * NODES * NODES, back * (1.f - s.y));
    accumulate(at + 4 * NODES * NODES + 4 * NODES, back * s.y);
}
