// The CPU marches a tile brick by brick, so that a brick's voxels stay in cache for all of its rays. Each stage
// runs over the whole batch and compacts its results without a branch: one ray at a time, the processor would
// mostly wait on mispredicted branches and on long chains of dependent instructions.
#pragma once
#include "march.h"

constexpr int BATCH = 64;  // rays
constexpr int BATCH_RUNS = BATCH * MAX_STEPS / 8;

struct Batch {
    int brick, count;
    Segment segments[BATCH];
    int rays[BATCH];
    Absorbed sums[BATCH];
    int contributing[BATCH], contributing_count;  // the segments that add to their rays
};

// For each byte, the positions of its set bits.
struct SetBits {
    int positions[256][8] = {};
    int count[256] = {};
    constexpr SetBits() {
        for (int byte = 0; byte < 256; byte++)
            for (int bit = 0; bit < 8; bit++)
                if (byte >> bit & 1) positions[byte][count[byte]++] = bit;
    }
};
static constexpr SetBits SET_BITS;

// Fills the batch's `sums` and `contributing`, and calls `on_sample` with each sample and its segment, front to back.
template <class Args, class OnSample>
FN void absorb_batch(const Args& a, Batch& batch, const float* transmittance, OnSample on_sample) {
    const Placement placement = ((const Placement*)a.placements)[batch.brick];
    const half_bits* voxels = a.voxels + int64(batch.brick) * (4 * BRICK_NODES);
    Steps runs[BATCH_RUNS];
    int segment_of[BATCH_RUNS], steps[8 * BATCH_RUNS], run_count = 0, step_count = 0;
    for (int n = 0; n < batch.count; n++) {
        batch.sums[n] = {splat4(0.f), transmittance[batch.rays[n]], 0.f};
        each_run(placement, batch.segments[n], [&](float from) __attribute__((always_inline)) {
            locate(a.occupancy + 8 * batch.brick, placement, batch.segments[n], from, runs[run_count]);
            segment_of[run_count++] = n;
        });
    }
    for (int run = 0; run < run_count; run++) {
        *(I8*)(steps + step_count) = *(const I8*)SET_BITS.positions[runs[run].occupied] + 8 * run;
        step_count += SET_BITS.count[runs[run].occupied];
    }
    for (int s = 0; s < step_count; s++) {
        unsigned run = unsigned(steps[s]) / 8;
        on_sample(absorb(voxels, runs[run], steps[s] & 7, batch.sums[segment_of[run]]), segment_of[run]);
    }
    int contributing = 0;
    for (int n = 0; n < batch.count; n++) {
        batch.contributing[contributing] = n;
        contributing += is_significant(batch.sums[n], transmittance[batch.rays[n]]);
    }
    batch.contributing_count = contributing;
}

template <class Args, class Visit>
FN void each_batch(const Args& a, int first, const float* transmittance, Visit visit) {
    int tile = a.tiles[first / TILE_PIXELS];
    Pixel origin = pixel_of(a.tiles, a.tiles_across, first);
    unsigned active[TILE];  // a bit for each ray that has not stopped
    for (int y = 0; y < TILE; y++) active[y] = (1u << TILE) - 1;
    Batch batch;
    for (int k = a.starts[tile]; k < a.starts[tile + 1]; k++) {
        batch.brick = a.bricks[k];
        Rectangle r = ((const Rectangle*)a.rectangles)[batch.brick];
        const Placement& placement = ((const Placement*)a.placements)[batch.brick];
        unsigned columns = (1u << vmin(r.right - origin.x, TILE)) - (1u << vmax(r.left - origin.x, 0));
        int rays[TILE_PIXELS + 8], ray_count = 0;
        for (int y = vmax(r.top - origin.y, 0); y < vmin(r.bottom - origin.y, TILE); y++) {
            UNROLL for (int x = 0; x < TILE; x += 8) {
                unsigned byte = (active[y] & columns) >> x & 255;
                *(I8*)(rays + ray_count) = *(const I8*)SET_BITS.positions[byte] + (y * TILE + x);
                ray_count += SET_BITS.count[byte];
            }
        }
        for (int start = 0; start < ray_count; start += BATCH) {
            int count = 0;
            for (int n = start; n < vmin(start + BATCH, ray_count); n++) {
                unsigned ray = rays[n];
                Segment segment = intersect_box(placement, {origin.x + int(ray % TILE), origin.y + int(ray / TILE)});
                batch.segments[count] = segment, batch.rays[count] = ray;
                count += segment.enter < segment.leave;
            }
            if ((batch.count = count) == 0) continue;
            visit(batch);
            for (int n = 0; n < batch.contributing_count; n++) {
                unsigned ray = batch.rays[batch.contributing[n]];
                active[ray / TILE] &= ~(unsigned(transmittance[ray] < STOP_TRANSMITTANCE) << ray % TILE);
            }
        }
    }
}

FN void run(const MarchArgs a, int first, int) {
    Gathered* gathered = (Gathered*)a.gathered + first;
    float transmittance[TILE_PIXELS];
    for (int i = 0; i < TILE_PIXELS; i++) transmittance[i] = 1.f, gathered[i] = Gathered{};
    each_batch(a, first, transmittance, [&](Batch& batch) {
        absorb_batch(a, batch, transmittance, [](const Sample&, int) {});
        for (int k = 0; k < batch.contributing_count; k++) {
            int n = batch.contributing[k], ray = batch.rays[n];
            gather(a, batch.brick, batch.segments[n], batch.sums[n], transmittance[ray], gathered[ray]);
        }
    });
}

FN void run(const MarchBackwardArgs a, int first, int) {
    const Gathered* gradient = (const Gathered*)a.gathered_gradient + first;
    float transmittance[TILE_PIXELS], loss_behind[TILE_PIXELS];
    for (int i = 0; i < TILE_PIXELS; i++) {
        transmittance[i] = 1.f;
        loss_behind[i] = first_order_loss(((const Gathered*)a.gathered)[first + i], gradient[i]);
    }
    each_batch(a, first, transmittance, [&](Batch& batch) {
        Sample samples[BATCH * MAX_STEPS];
        int segment_of[BATCH * MAX_STEPS], count = 0;
        absorb_batch(a, batch, transmittance, [&](const Sample& sample, int n) {
            samples[count] = sample, segment_of[count] = n, count += sample.value[CHANNEL_NODE_DENSITY] > 0.f;
        });
        if (batch.contributing_count == 0) return;
        // The brick's `touched` flag doubles as its lock: 2 while a thread adds to its gradient.
        while (__atomic_exchange_n(a.touched + batch.brick, 2, __ATOMIC_ACQUIRE) == 2) {}
        for (int s = 0; s < count; s++) {
            const float* at = a.voxel_gradient + 4 * (int64(batch.brick) * BRICK_NODES + samples[s].node);
            UNROLL for (int row = 0; row < 4; row++)
                __builtin_prefetch(at + 4 * NODES * (row % 2 + row / 2 * NODES) + 4, 1);
        }
        float d_weight[BATCH];
        bool contributes[BATCH] = {};
        for (int k = 0; k < batch.contributing_count; k++) {
            int n = batch.contributing[k], ray = batch.rays[n];
            d_weight[n] =
                gather_backward(a, batch.brick, batch.segments[n], batch.sums[n], transmittance[ray], gradient[ray]);
            contributes[n] = true;
        }
        for (int s = 0; s < count; s++) {
            int n = segment_of[s], ray = batch.rays[n];
            if (!contributes[n]) continue;
            absorb_backward(a, batch.brick, samples[s], d_weight[n], gradient[ray], transmittance[ray],
                            loss_behind[ray]);
        }
        __atomic_store_n(a.touched + batch.brick, 1, __ATOMIC_RELEASE);
    });
}
