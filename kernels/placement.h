// Fits an affine map to each posed brick, and lists the bricks of each screen tile from front to back.
#pragma once
#include "records.h"

struct Rectangle { int left, top, right, bottom; };  // pixels; right and bottom are past the end

// The pixels whose centres a box may cover, given its centre and half edges in camera space.
FN Rectangle covered_pixels(const ViewUniforms& view, F4 centre, const Matrix& half_axes) {
    F4 extent = vabs(half_axes.x) + vabs(half_axes.y) + vabs(half_axes.z);
    if (!(centre[2] + extent[2] > view.near)) return {0, 0, 0, 0};
    F4 lowest = centre - extent, highest = centre + extent;
    if (!view.orthographic) {
        Matrix edges = half_axes;
        if (lowest[2] < view.near) {  // cut by the near plane: bound what is left of it
            float depth = 0.5f * (highest[2] - view.near);
            centre[2] = highest[2] - depth;
            edges = {F4{extent[0], 0.f, 0.f, 0.f}, F4{0.f, extent[1], 0.f, 0.f}, F4{0.f, 0.f, depth, 0.f}};
        }
        lowest = splat4(1e30f), highest = splat4(-1e30f);
        UNROLL for (int k = 0; k < 8; k++) {
            F4 p = centre + mul(edges, F4{k & 1 ? 1.f : -1.f, k & 2 ? 1.f : -1.f, k & 4 ? 1.f : -1.f, 0.f});
            p = p / vmax(p[2], view.near);
            lowest = vmin(p, lowest), highest = vmax(p, highest);
        }
    }
    F4 sides = F4{lowest[0], lowest[1], highest[0], highest[1]} *
                   F4{view.focal_x, view.focal_y, view.focal_x, view.focal_y} +
               F4{view.centre_x, view.centre_y, view.centre_x, view.centre_y} + 0.5f;
    sides = vmin(vmax(sides, splat4(0.f)), F4{view.width, view.height, view.width, view.height});
    Rectangle r = {int(sides[0]), int(sides[1]), int(sides[2]), int(sides[3])};
    return r.left < r.right && r.top < r.bottom ? r : Rectangle{0, 0, 0, 0};
}

struct PlaceBricksArgs {
    const float* view;
    const float* points;
    const int* corners;
    const float* bounds;
    const float* orientation;
    float voxel;
    float* placements;
    int* rectangles;
};

FN void item(const PlaceBricksArgs& a, int i) {
    const ViewUniforms& view = *(const ViewUniforms*)a.view;
    // The Walsh transform of the corners: term 0 is the centre, 1, 2 and 4 the axes, the rest non-affine.
    F4 term[8];
    UNROLL for (int k = 0; k < 8; k++)
        term[k] = (((const Point*)a.points)[a.corners[8 * i + k]].position - view.eye) * (0.125f / a.voxel);
    UNROLL for (int bit = 1; bit < 8; bit *= 2) {
        UNROLL for (int k = 0; k < 8; k++) {
            if (k & bit) continue;
            F4 difference = term[k + bit] - term[k];
            term[k] += term[k + bit], term[k + bit] = difference;
        }
    }
    Matrix axes = {term[1] * (2.f / BRICK), term[2] * (2.f / BRICK), term[4] * (2.f / BRICK)};
    float signed_volume = dot(axes.x, cross(axes.y, axes.z)), volume = vabs(signed_volume);
    float inverse = 1.f / signed_volume;
    Matrix brick_from_world = transpose(
        {cross(axes.y, axes.z) * inverse, cross(axes.z, axes.x) * inverse, cross(axes.x, axes.y) * inverse});

    // Each brick grows by the residual of its affine fit, so that no crack opens between neighbours.
    F4 residual = vabs(mul(brick_from_world, term[3])) + vabs(mul(brick_from_world, term[5])) +
                  vabs(mul(brick_from_world, term[6])) + vabs(mul(brick_from_world, term[7]));
    residual = vmin(residual * SEAM_OVERLAP, splat4(MAX_OVERLAP));
    F4 lo = load4(a.bounds + 8 * i), hi = load4(a.bounds + 8 * i + 4);
    bool visible = volume > 0.01f && hi[0] > lo[0];
    lo -= residual, hi += residual;

    F4 middle = F4{0.5f, 0.5f, 0.5f, 0.f} * float(BRICK), size = (hi - lo) * (0.5f * a.voxel);
    Matrix camera_from_world = transpose(view.world_from_camera);
    Matrix camera_axes = mul(camera_from_world, axes);
    F4 centre = mul(camera_from_world, term[0]) * a.voxel;
    F4 box_centre = centre + mul(camera_axes, (lo + hi) * 0.5f - middle) * a.voxel;
    Matrix half_axes = {camera_axes.x * size[0], camera_axes.y * size[1], camera_axes.z * size[2]};
    Rectangle covered = visible ? covered_pixels(view, box_centre, half_axes) : Rectangle{0, 0, 0, 0};
    ((Rectangle*)a.rectangles)[i] = covered;
    if (covered.right == 0) return;

    Matrix brick_from_camera = mul(brick_from_world, view.world_from_camera);
    F4 zero = splat4(0.f), origin = middle - mul(brick_from_world, term[0]);
    F4 forward = brick_from_camera.z / a.voxel;
    F4 per_x = brick_from_camera.x / (a.voxel * view.focal_x);
    F4 per_y = brick_from_camera.y / (a.voxel * view.focal_y);
    F4 first = per_x * (0.5f - view.centre_x) + per_y * (0.5f - view.centre_y);
    forward[3] = 1.f, lo[3] = view.near, hi[3] = 1e30f;

    F4 view_direction = view.orthographic ? F4{0.f, 0.f, 1.f, 0.f} : normalize(centre);
    float length_per_z = 1.f / (vmax(view_direction[2], 0.2f) * a.voxel);
    F4 local = mul(brick_from_camera, view_direction);
    float alignment = dot(local, mul(((const Matrix*)a.orientation)[i], local)) / dot(local, local);
    Placement& placement = ((Placement*)a.placements)[i];
    placement.ray = view.orthographic ? concat(origin + first, forward) : concat(origin, forward + first);
    placement.ray_per_x = view.orthographic ? concat(per_x, zero) : concat(zero, per_x);
    placement.ray_per_y = view.orthographic ? concat(per_y, zero) : concat(zero, per_y);
    placement.box_low = lo, placement.box_high = hi;
    placement.step = STEP_LENGTH / (vsqrt(dot(local, local)) * length_per_z);
    // Strands occlude less when seen end on, and stretched skin spreads the same fur over more volume.
    placement.optical_scale = length_per_z * vsqrt(vmax(1.f - alignment, 0.05f)) / clamp(volume, 0.3f, 1.6f);
    placement.distance = view.orthographic ? centre[2] : dot(centre, centre);
    placement.unused = 0.f;
}

#define EACH_TILE(r)                                                                                         \
    for (int y = r.top / TILE; y * TILE < r.bottom; y++)                                                     \
        for (int x = r.left / TILE; x * TILE < r.right; x++)

struct CountTilesArgs {
    const int* rectangles;
    int tiles_across;
    int* counts;
};

FN void item(const CountTilesArgs& a, int i) {
    Rectangle r = ((const Rectangle*)a.rectangles)[i];
    EACH_TILE(r) atomic_increment(a.counts + y * a.tiles_across + x);
}

// A key orders by distance, then by brick, so the picture does not depend on which thread came first.
struct FillTilesArgs {
    const int* rectangles;
    const float* placements;
    int tiles_across;
    int* cursors;
    int64* keys;
    int* key_tiles;
};

FN void item(const FillTilesArgs& a, int i) {
    Rectangle r = ((const Rectangle*)a.rectangles)[i];
    EACH_TILE(r) {
        int bits = float_bits(((const Placement*)a.placements)[i].distance);
        int tile = y * a.tiles_across + x, slot = atomic_increment(a.cursors + tile);
        a.keys[slot] = int64(bits < 0 ? bits ^ 0x7fffffff : bits) * 0x100000000LL + i;
        a.key_tiles[slot] = tile;
    }
}

// Lists are short, so counting the smaller keys beats a sort: it has no branches and no dependencies.
struct RankTilesArgs {
    const int64* keys;
    const int* key_tiles;
    const int* starts;
    int* bricks;
};

FN void item(const RankTilesArgs& a, int i) {
    int start = a.starts[a.key_tiles[i]], end = a.starts[a.key_tiles[i] + 1];
    int64 key = a.keys[i], rank = 0;
    for (int k = start; k < end; k++) rank += a.keys[k] < key;
    a.bricks[start + rank] = int(key & 0x7fffffff);
}
