// The regulariser and Adam on the voxel table, for the bricks that this step's rays reached and no others.
#pragma once
#include "records.h"

// The voxel regulariser: adds the gradient of a penalty on changes of colour, mostly along the strands, so
// that noise is combed out and streaks stay. Differences count up to EDGE_CONTRAST, which spares markings.
struct CombVoxelsArgs {
    const half_bits* voxels;
    const int* occupancy;
    const float* grain;
    const int* touched;
    float along;
    float across;
    float* voxel_gradient;
};

FN F4 limited(F4 difference) {
    return least(most(difference, all4(-EDGE_CONTRAST)), all4(EDGE_CONTRAST)) * F4{1.f, 1.f, 1.f, DENSITY_COMB};
}

FN void item(const CombVoxelsArgs& a, int brick) {
    if (!a.touched[brick]) return;
    const Matrix grain = ((const Matrix*)a.grain)[brick];
    constexpr int ROW = 4 * NODES, LAYER = 4 * NODES * NODES;
    for (int cell = 0; cell < BRICK * BRICK * BRICK; cell++) {
        if (!(a.occupancy[8 * brick + cell / 32] >> cell % 32 & 1)) continue;
        int64 first = 4 * (int64(brick) * BRICK_NODES + cell % BRICK) + cell / BRICK % BRICK * ROW + cell / (BRICK * BRICK) * LAYER;
        const half_bits* at = a.voxels + first;
        F8 p = load_halves(at), q = load_halves(at + ROW), r = load_halves(at + LAYER), s = load_halves(at + ROW + LAYER);
        F8 all = (p + q) + (r + s), rows = (q - p) + (s - r), layers = (r - p) + (s - q);
        F4 slope[3] = {high(all) - low(all), high(rows) + low(rows), high(layers) + low(layers)}, flux[3];
        UNROLL for (int k = 0; k < 3; k++)
            flux[k] = limited((slope[0] * grain.x[k] + slope[1] * grain.y[k] + slope[2] * grain.z[k]) * 0.25f) * (0.25f * a.along);
        F4 x = limited(high(p) - low(p)) * a.across, y = limited(low(q - p)) * a.across, z = limited(low(r - p)) * a.across;
        F8 base = join(0.f - flux[0], flux[0]), plus = join(flux[1] + flux[2], flux[1] + flux[2]);
        F8 minus = join(flux[1] - flux[2], flux[1] - flux[2]);
        float* out = a.voxel_gradient + first;
        store(out, load8(out) + base - plus + join(0.f - x - y - z, x));
        store(out + ROW, load8(out + ROW) + base + minus + join(y, all4(0.f)));
        store(out + LAYER, load8(out + LAYER) + base - minus + join(z, all4(0.f)));
        store(out + ROW + LAYER, load8(out + ROW + LAYER) + base + plus);
    }
}

// A node's `state` is its value and its two moments. `copies` lists its places in the bricks.
struct StepNodesArgs {
    const int* copy_starts;
    const int* copies;
    const int* touched;
    float colour_rate;
    float density_rate;
    float colour_decay;
    float momentum;
    float memory;
    float gradient_floor;
    float* state;
    float* voxel_gradient;
    half_bits* voxels;
};

FN void item(const StepNodesArgs& a, int i) {
    int start = a.copy_starts[i], end = a.copy_starts[i + 1];
    F4 gradient = all4(0.f);
    for (int k = start; k < end; k++)
        if (a.touched[a.copies[k] / BRICK_NODES]) gradient += load4(a.voxel_gradient + 4 * int64(a.copies[k]));
    if (!(largest(magnitude(gradient)) > 0.f)) return;

    float* state = a.state + 12 * int64(i);
    F4 value = load4(state);
    gradient += value * F4{a.colour_decay, a.colour_decay, a.colour_decay, 0.f};
    F4 mean = gradient + (load4(state + 4) - gradient) * a.momentum;
    F4 power = gradient * gradient * (1.f - a.memory) + load4(state + 8) * a.memory;
    // Density moves in proportion to itself, or noise would push faint fur below zero, where it has no gradient.
    float density_rate = a.density_rate * (magnitude(value[3]) + DENSITY_SCALE);
    // The floor keeps nodes that are barely seen from taking full steps on noise.
    value -= F4{a.colour_rate, a.colour_rate, a.colour_rate, density_rate} * mean / (root(power) + a.gradient_floor);
    value = least(most(value, F4{-MAX_FEATURE, -MAX_FEATURE, -MAX_FEATURE, MIN_DENSITY}),
                  F4{MAX_FEATURE, MAX_FEATURE, MAX_FEATURE, MAX_DENSITY});
    store(state, value);
    store(state + 4, mean);
    store(state + 8, power);
    for (int k = start; k < end; k++) {
        store(a.voxel_gradient + 4 * int64(a.copies[k]), all4(0.f));
        store_halves(a.voxels + 4 * int64(a.copies[k]), value);
    }
}
