// The rows of the tables that kernels share. Macros come from kernels/layout.py and kernels/channels.py.
#pragma once
#include "lanes.h"

constexpr int NODES = BRICK + 1;  // along an edge: a brick holds its own copy of the nodes on its faces
constexpr int BRICK_NODES = NODES * NODES * NODES;
static_assert(BRICK * BRICK * BRICK <= 256, "a brick's occupancy is 256 bits");
constexpr int TILE_PIXELS = TILE * TILE;

// The camera and the key light.
struct ViewUniforms {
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

// A brick as one view sees it. A ray is origin | direction in the brick's voxel space, with camera z as its
// parameter. The fourth lane holds that z, so the near plane is one more slab in the ray-box test.
struct Placement {
    F8 ray, ray_per_x, ray_per_y;
    F4 box_low, box_high;
    float step, optical_scale, distance, unused;
};

// A ray's features: the sum of its samples, each weighted by what it adds to alpha.
struct Gathered {
    F8 corner_low, corner_high;
    F4 voxel;  // colour, then alpha
    F4 depth;  // first lane
};

// The kernels move channels in whole vectors, so they depend on this order.
constexpr int ALPHA_LANE = CHANNEL_ALPHA - CHANNEL_VOXEL_COLOUR;
static_assert(sizeof(Gathered) == CHANNEL_RAY_COUNT * sizeof(float), "Gathered is a ray's channels");
static_assert(CHANNEL_LEARNED == 0 && CHANNEL_CORNER_COUNT == 16, "corner_low and corner_high");
static_assert(CHANNEL_VOXEL_COLOUR == 16 && ALPHA_LANE == 3 && CHANNEL_DEPTH == 20, "voxel and depth");
static_assert(CHANNEL_NODE_COLOUR == 0 && CHANNEL_NODE_DENSITY == 3, "a node is colour, then density");

FN F4 ray_direction(const ViewUniforms& view, float x, float y) {
    if (view.orthographic) return view.world_from_camera.z;
    F4 local = {(x - view.centre_x) / view.focal_x, (y - view.centre_y) / view.focal_y, 1.f, 0.f};
    return normalize(mul(view.world_from_camera, local));
}

FN F4 direction_to(const ViewUniforms& view, F4 position) {
    return view.orthographic ? view.world_from_camera.z : normalize(position - view.eye);
}

struct Pixel { int x, y; };

// Per-pixel work items are numbered tile by tile, over the tiles that hold a brick.
FN Pixel pixel_of(const int* tiles, int tiles_across, int i) {
    int tile = tiles[i / TILE_PIXELS], inside = i % TILE_PIXELS;
    return {tile % tiles_across * TILE + inside % TILE, tile / tiles_across * TILE + inside / TILE};
}
