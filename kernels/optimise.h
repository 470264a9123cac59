// The regulariser and Adam on the voxel table, only for the bricks that this step's rays reached.
#pragma once
#include "records.h"

// The voxel regulariser: adds the gradient of a penalty on changes of colour, mostly along the strands, so
// that noise is smoothed and streaks stay. Differences are clamped to EDGE_CONTRAST (Huber), to keep markings.
struct RegulariseVoxelsArgs {
    const half_bits* voxels;
    const int* occupancy;
    const float* orientation;
    const int* touched;
    float along;
    float across;
    float* voxel_gradient;
};

FN F4 clamped_difference(F4 difference) {
    return vmin(vmax(difference, splat4(-EDGE_CONTRAST)), splat4(EDGE_CONTRAST)) * F4{1.f, 1.f, 1.f, DENSITY_SMOOTHING};
}

FN void item(const RegulariseVoxelsArgs& a, int brick) {
    if (!a.touched[brick]) return;
    const Matrix orientation = ((const Matrix*)a.orientation)[brick];
    constexpr int ROW = 4 * NODES, LAYER = 4 * NODES * NODES;
    for (int cell = 0; cell < BRICK * BRICK * BRICK; cell++) {
        if (!(a.occupancy[8 * brick + cell / 32] >> cell % 32 & 1)) continue;
        int64 first = 4 * (int64(brick) * BRICK_NODES + cell % BRICK) + cell / BRICK % BRICK * ROW +
                      cell / (BRICK * BRICK) * LAYER;
        const half_bits* at = a.voxels + first;
        F8 p = load_halves(at), q = load_halves(at + ROW);
        F8 r = load_halves(at + LAYER), s = load_halves(at + ROW + LAYER);
        F8 total = (p + q) + (r + s), rows = (q - p) + (s - r), layers = (r - p) + (s - q);
        F4 derivative[3] = {high(total) - low(total), high(rows) + low(rows), high(layers) + low(layers)}, flux[3];
        UNROLL for (int k = 0; k < 3; k++) {
            F4 along = derivative[0] * orientation.x[k] + derivative[1] * orientation.y[k] +
                       derivative[2] * orientation.z[k];
            flux[k] = clamped_difference(along * 0.25f) * (0.25f * a.along);
        }
        F4 x = clamped_difference(high(p) - low(p)) * a.across;
        F4 y = clamped_difference(low(q - p)) * a.across, z = clamped_difference(low(r - p)) * a.across;
        F8 base = concat(0.f - flux[0], flux[0]), plus = concat(flux[1] + flux[2], flux[1] + flux[2]);
        F8 minus = concat(flux[1] - flux[2], flux[1] - flux[2]);
        float* out = a.voxel_gradient + first;
        store(out, load8(out) + base - plus + concat(0.f - x - y - z, x));
        store(out + ROW, load8(out + ROW) + base + minus + concat(y, splat4(0.f)));
        store(out + LAYER, load8(out + LAYER) + base - minus + concat(z, splat4(0.f)));
        store(out + ROW + LAYER, load8(out + ROW + LAYER) + base + plus);
    }
}

// A node's `state` is its value and its two moments. `copies` lists its indices in the bricks' voxels.
struct StepNodesArgs {
    const int* copy_starts;
    const int* copies;
    const int* touched;
    float colour_lr;
    float density_lr;
    float weight_decay;
    float beta1;
    float beta2;
    float epsilon;
    float* state;
    float* voxel_gradient;
    half_bits* voxels;
};

FN void item(const StepNodesArgs& a, int i) {
    int start = a.copy_starts[i], end = a.copy_starts[i + 1];
    F4 gradient = splat4(0.f);
    for (int k = start; k < end; k++)
        if (a.touched[a.copies[k] / BRICK_NODES]) gradient += load4(a.voxel_gradient + 4 * int64(a.copies[k]));
    if (!(reduce_max(vabs(gradient)) > 0.f)) return;

    float* state = a.state + 12 * int64(i);
    F4 value = load4(state);
    gradient += value * F4{a.weight_decay, a.weight_decay, a.weight_decay, 0.f};
    F4 mean = gradient + (load4(state + 4) - gradient) * a.beta1;
    F4 variance = gradient * gradient * (1.f - a.beta2) + load4(state + 8) * a.beta2;
    // Density moves in proportion to itself, or noise would push faint fur below zero, where it has no gradient.
    float density_lr = a.density_lr * (vabs(value[CHANNEL_NODE_DENSITY]) + DENSITY_SCALE);
    // A large epsilon keeps rarely seen nodes from taking full steps on noise.
    value -= F4{a.colour_lr, a.colour_lr, a.colour_lr, density_lr} * mean / (vsqrt(variance) + a.epsilon);
    value = vmin(vmax(value, F4{-MAX_FEATURE, -MAX_FEATURE, -MAX_FEATURE, MIN_DENSITY}),
                 F4{MAX_FEATURE, MAX_FEATURE, MAX_FEATURE, MAX_DENSITY});
    store(state, value);
    store(state + 4, mean);
    store(state + 8, variance);
    for (int k = start; k < end; k++) {
        store(a.voxel_gradient + 4 * int64(a.copies[k]), splat4(0.f));
        store_halves(a.voxels + 4 * int64(a.copies[k]), value);
    }
}
