// Adam on the voxel table, for the nodes that this step's rays reached and no others.
#pragma once
#include "records.h"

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
