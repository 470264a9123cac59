// The CPU's loops. Every thread calls the same entry point and takes runs of items from a shared cursor.
#pragma once
#include "light.h"
#include "march.h"
#include "optimise.h"
#include "shade.h"
#include "warp.h"

// A copy of the arguments on the stack lets the compiler keep them in registers across stores.
template <class Args> FN void run(const Args a, int first, int end) {
    for (int i = first; i < end; i++) item(a, i);
}

// Takes a tile brick by brick, so that a brick's voxels stay in cache for all of its rays. Rays are first
// cut by the box without a branch, which leaves the processor fewer to mispredict.
template <class Args, class Visit> FN void each_brick(const Args& a, int first, const float* transmittance, Visit visit) {
    int tile = a.tiles[first / TILE_PIXELS];
    Pixel origin = pixel_of(a.tiles, a.tiles_across, first);
    Segment segments[TILE_PIXELS + 1];
    int rays[TILE_PIXELS + 1];
    unsigned open[TILE];  // a bit for each ray that has not stopped
    for (int y = 0; y < TILE; y++) open[y] = (1ull << TILE) - 1;
    for (int k = a.starts[tile]; k < a.starts[tile + 1]; k++) {
        int brick = a.bricks[k], count = 0;
        Rectangle r = ((const Rectangle*)a.rectangles)[brick];
        const Placement& placed = ((const Placement*)a.placements)[brick];
        unsigned columns = (1ull << least(r.right - origin.x, TILE)) - (1ull << most(r.left - origin.x, 0));
        for (int y = most(r.top - origin.y, 0); y < least(r.bottom - origin.y, TILE); y++) {
            for (unsigned bits = open[y] & columns; bits; bits &= bits - 1) {
                int x = __builtin_ctz(bits);
                Segment segment = cut_by_box(placed, {origin.x + x, origin.y + y});
                segments[count] = segment, rays[count] = y * TILE + x;
                count += segment.enter < segment.leave;
            }
        }
        if (count == 0) continue;
        visit(brick, segments, rays, count);
        for (int n = 0; n < count; n++) {
            unsigned ray = rays[n];
            open[ray / TILE] &= ~(unsigned(transmittance[ray] < STOP_TRANSMITTANCE) << ray % TILE);
        }
    }
}

FN void run(const MarchArgs a, int first, int) {
    Gathered* gathered = (Gathered*)a.gathered + first;
    float transmittance[TILE_PIXELS];
    for (int i = 0; i < TILE_PIXELS; i++) transmittance[i] = 1.f, gathered[i] = Gathered{};
    each_brick(a, first, transmittance, [&](int brick, const Segment* segments, const int* rays, int count) {
        for (int n = 0; n < count; n++) march(a, brick, segments[n], transmittance[rays[n]], gathered[rays[n]]);
    });
}

FN void run(const MarchBackwardArgs a, int first, int) {
    const Gathered* gradient = (const Gathered*)a.gathered_gradient + first;
    float transmittance[TILE_PIXELS], behind[TILE_PIXELS];
    for (int i = 0; i < TILE_PIXELS; i++)
        transmittance[i] = 1.f, behind[i] = ray_worth(((const Gathered*)a.gathered)[first + i], gradient[i]);
    each_brick(a, first, transmittance, [&](int brick, const Segment* segments, const int* rays, int count) {
        // The brick's `touched` flag doubles as its lock: 2 while a thread adds to its gradient.
        while (__atomic_exchange_n(a.touched + brick, 2, __ATOMIC_ACQUIRE) == 2) {}
        for (int n = 0; n < count; n++)
            march_backward(a, brick, segments[n], gradient[rays[n]], transmittance[rays[n]], behind[rays[n]]);
        __atomic_store_n(a.touched + brick, 1, __ATOMIC_RELEASE);
    });
}

template <class Args> constexpr int RUN_LENGTH = TILE_PIXELS;
template <> constexpr int RUN_LENGTH<OccludeArgs> = 32;
template <> constexpr int RUN_LENGTH<StepNodesArgs> = 8192;

template <class Args> FN void drive(const Args& a, int count, int* cursor) {
    for (int64 first; (first = int64(take_ticket(cursor)) * RUN_LENGTH<Args>) < count;)
        run(a, int(first), int(least(first + RUN_LENGTH<Args>, int64(count))));
}
