// The GPU's loops: a thread per item. A block is one tile, so its rays read the same bricks together.
#pragma once
#include "light.h"
#include "march.h"
#include "optimise.h"
#include "shade.h"
#include "warp.h"

template <class Args, class Visit> FN void each_segment(const Args& a, int i, const float& transmittance, Visit visit) {
    int tile = a.tiles[i / TILE_PIXELS];
    Pixel pixel = pixel_of(a.tiles, a.tiles_across, i);
    for (int k = a.starts[tile]; k < a.starts[tile + 1] && transmittance >= STOP_TRANSMITTANCE; k++) {
        int brick = a.bricks[k];
        Rectangle r = ((const Rectangle*)a.rectangles)[brick];
        if (pixel.x < r.left || pixel.x >= r.right || pixel.y < r.top || pixel.y >= r.bottom) continue;
        Segment segment = cut_by_box(((const Placement*)a.placements)[brick], pixel);
        if (segment.enter < segment.leave) visit(brick, segment);
    }
}

FN void item(const MarchArgs& a, int i) {
    Gathered ray = {};
    float transmittance = 1.f;
    each_segment(a, i, transmittance,
                 [&](int brick, const Segment& segment) { march(a, brick, segment, transmittance, ray); });
    ((Gathered*)a.gathered)[i] = ray;
}

FN void item(const MarchBackwardArgs& a, int i) {
    Gathered gradient = ((const Gathered*)a.gathered_gradient)[i];
    float transmittance = 1.f, behind = ray_worth(((const Gathered*)a.gathered)[i], gradient);
    each_segment(a, i, transmittance, [&](int brick, const Segment& segment) {
        a.touched[brick] = 1;
        march_backward(a, brick, segment, gradient, transmittance, behind);
    });
}

template <class Args> FN void drive(const Args& a, int count) {
    int i = blockIdx.x * blockDim.x + threadIdx.x;
    if (i < count) item(a, i);
}
