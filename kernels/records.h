// The rows of the tables that kernels hand to each other. Upper-case sizes come from kernels/layout.py.
#pragma once
#include "lanes.h"

constexpr int NODES = BRICK + 1;  // along an edge: a brick holds its own copy of the nodes on its faces
constexpr int BRICK_NODES = NODES * NODES * NODES;
static_assert(BRICK * BRICK * BRICK <= 256, "a brick's occupancy is 256 bits");
constexpr int TILE_PIXELS = TILE * TILE;

struct View {
    Matrix world_from_camera;
    F4 eye, key_light;
    float focal_x, focal_y, centre_x, centre_y;
    float orthographic, near, width, height;
};

// A vertex of the skin, with the rotation that takes its surroundings from rest to the pose.
struct Anchor {
    F4 position;
    Matrix rotation;
};

// A brick corner or a light probe, in the pose.
struct Point {
    F4 position, normal, tangent;
    Matrix rotation;
};

// A brick as one view sees it. A ray is origin | direction in the brick's voxels, with the camera's z as its
// parameter. The fourth lane carries that z itself, so the near plane is just one more slab of the box.
struct Placement {
    F8 ray, ray_per_x, ray_per_y;
    F4 box_low, box_high;
    float step, optical_scale, distance, unused;
};

// What a ray gathers, each sample weighted by what it adds to alpha.
struct Gathered {
    F8 corner_low, corner_high;
    F4 voxel;  // three features, then alpha
    F4 depth;  // first lane
};

FN F4 ray_direction(const View& view, float x, float y) {
    if (view.orthographic) return view.world_from_camera.z;
    F4 local = {(x - view.centre_x) / view.focal_x, (y - view.centre_y) / view.focal_y, 1.f, 0.f};
    return unit(times(view.world_from_camera, local));
}

FN F4 direction_to(const View& view, F4 position) {
    return view.orthographic ? view.world_from_camera.z : unit(position - view.eye);
}

struct Pixel { int x, y; };

// Work on pixels is numbered tile by tile, over the tiles that hold a brick.
FN Pixel pixel_of(const int* tiles, int tiles_across, int i) {
    int tile = tiles[i / TILE_PIXELS], inside = i % TILE_PIXELS;
    return {tile % tiles_across * TILE + inside % TILE, tile / tiles_across * TILE + inside / TILE};
}
