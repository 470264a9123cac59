// The GPU's loops: a thread per item. A block is one tile, so its rays read the same bricks together.
#pragma once
#include "cuda_strands.cuh"
#include "light.h"
#include "march.h"
#include "optimise.h"
#include "shade.h"
#include "warp.h"

// A warp takes 8 x 4 pixels of its tile, not 16 x 2, so that more of its rays meet the same bricks.
FN int ray_of_thread(int thread) {
    constexpr int WARP_SIZE = 32, WIDTH = 8, HEIGHT = WARP_SIZE / WIDTH, ACROSS = TILE / WIDTH;
    int inside = thread % TILE_PIXELS, warp = inside / WARP_SIZE, lane = inside % WARP_SIZE;
    int x = warp % ACROSS * WIDTH + lane % WIDTH, y = warp / ACROSS * HEIGHT + lane / WIDTH;
    return thread - inside + y * TILE + x;
}

template <class Args, class Visit> FN void each_segment(const Args& a, int i, const float& transmittance, Visit visit) {
    int tile = a.tiles[i / TILE_PIXELS];
    Pixel pixel = pixel_of(a.tiles, a.tiles_across, i);
    for (int k = a.starts[tile]; k < a.starts[tile + 1] && transmittance >= STOP_TRANSMITTANCE; k++) {
        int brick = a.bricks[k];
        Rectangle r = ((const Rectangle*)a.rectangles)[brick];
        if (pixel.x < r.left || pixel.x >= r.right || pixel.y < r.top || pixel.y >= r.bottom) continue;
        Segment segment = intersect_box(((const Placement*)a.placements)[brick], pixel);
        if (segment.enter < segment.leave) visit(brick, segment);
    }
}

template <class Args, class OnSample>
FN Absorbed absorb_segment(const Args& a, int brick, const Segment& segment, float transmittance, OnSample on_sample) {
    const Placement& placement = ((const Placement*)a.placements)[brick];
    Absorbed sums = {splat4(0.f), transmittance, 0.f};
    each_run(placement, segment, [&](float from) {
        Steps steps;
        locate(a.occupancy + 8 * brick, placement, segment, from, steps);
        UNROLL for (int k = 0; k < 8; k++)  // unrolled, so that the lanes stay in registers
            if (steps.occupied >> k & 1) on_sample(absorb(a.voxels + int64(brick) * (4 * BRICK_NODES), steps, k, sums));
    });
    return sums;
}

FN void item(const MarchArgs& a, int thread) {
    int i = ray_of_thread(thread);
    Gathered ray = {};
    float transmittance = 1.f;
    each_segment(a, i, transmittance, [&](int brick, const Segment& segment) {
        Absorbed sums = absorb_segment(a, brick, segment, transmittance, [](const Sample&) {});
        if (is_significant(sums, transmittance)) gather(a, brick, segment, sums, transmittance, ray);
    });
    ((Gathered*)a.gathered)[i] = ray;
}

FN void item(const MarchBackwardArgs& a, int thread) {
    int i = ray_of_thread(thread);
    Gathered gradient = ((const Gathered*)a.gathered_gradient)[i];
    float transmittance = 1.f, loss_behind = first_order_loss(((const Gathered*)a.gathered)[i], gradient);
    each_segment(a, i, transmittance, [&](int brick, const Segment& segment) {
        Sample samples[MAX_STEPS];
        int count = 0;
        Absorbed sums = absorb_segment(a, brick, segment, transmittance, [&](const Sample& sample) {
            if (sample.value[CHANNEL_NODE_DENSITY] > 0.f) samples[count++] = sample;
        });
        if (!is_significant(sums, transmittance)) return;
        a.touched[brick] = 1;
        float d_weight = gather_backward(a, brick, segment, sums, transmittance, gradient);
        for (int k = 0; k < count; k++)
            absorb_backward(a, brick, samples[k], d_weight, gradient, transmittance, loss_behind);
    });
}

template <class Args> FN void drive(const Args& a, int count) {
    int i = blockIdx.x * blockDim.x + threadIdx.x;
    if (i < count) item(a, i);
}
