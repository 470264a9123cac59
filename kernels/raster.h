// Visibility: which curve or triangle each sample sees.
//
// A cell holds 8 samples, and covers 2 to 8 subpixels, of which a pixel has 2 by 2. A sample holds its
// nearness, which is 0 where nothing is seen, and an id: ~triangle, or 64 * shading point + a fraction.
//
// Where the skin does not fill a block, thin strands would make alpha noisy. There, in the fringe, each sample
// also adds up how much of its surroundings the strands cover.
#pragma once
#include "strand_records.h"

struct alignas(16) RasterView {
    F4 x, y, w, nearness;   // affine rows; x / w and y / w are in square units, from the region's corner
    F8 sample_x, sample_y;  // within a cell, ordered by subpixel
    F4 eye;                 // with 1 in the last lane; if orthographic, the direction towards it and 0
    float cell_width, cell_height, radius_scale, max_nearness;
    int columns, rows, shift_x, shift_y;  // a cell is 1 << shift subpixels along a side
    int tiles_across, margin;             // the margin is the pixel filter's, in subpixels
    float spacing, inverse_spacing;       // the distance between samples
    int point_step;                       // between the shading points of a curve that are used
    float back_sign;                      // of the determinant of a back face that cannot be seen; 0 if all can
    int first_column, first_row;          // the region's corner, among the cells of the whole image
};

constexpr int TILE_SUBPIXELS = 2 * TILE;
constexpr int BLOCK_SUBPIXELS = 8;  // a block is the unit in which the skin hides curves
constexpr int TILE_BLOCKS = TILE_SUBPIXELS / BLOCK_SUBPIXELS;

FN int64* cell_at(const RasterView& view, const int64* samples, int column, int row) {
    return (int64*)samples + (int64(row) * view.columns + column) * 8;
}

FN int block_of(const RasterView& view, int column, int row) {
    return unsigned(row << view.shift_y) / BLOCK_SUBPIXELS * view.tiles_across * TILE_BLOCKS +
           unsigned(column << view.shift_x) / BLOCK_SUBPIXELS;
}

#ifdef TARGET_CUDA
// The GPU has an atomic sum but no atomic product, so it keeps the logarithm of what is left uncovered.
FN void start_fringe(float* fringe, F8 skin) { store(fringe, skin * -30.f); }
FN void cover_fringe(float* fringe, F8 cover) {
    UNROLL for (int k = 0; k < 8; k++) if (cover[k] > 0.f) atomicAdd(fringe + k, __logf(1.000001f - cover[k]));
}
FN F8 fringe_alpha(const float* fringe) {
    F8 alpha;
    UNROLL for (int k = 0; k < 8; k++) alpha[k] = vmax(1.f - __expf(fringe[k]), 0.f);
    return alpha;
}
FN F8 nearness_of(const int64* cell) {
    F8 nearness;
    UNROLL for (int k = 0; k < 8; k++) nearness[k] = __int_as_float(int(cell[k] >> 32));
    return nearness;
}
FN int id_of(const int64* cell, int k) { return int(cell[k]); }
FN void depth_test(int64* cell, F8 coverage, F8 nearness, int id, F8 id_offsets) {
    UNROLL for (int k = 0; k < 8; k++) if (coverage[k] > 0.f && nearness[k] > 0.f)
        atomicMax((unsigned long long*)cell + k,
                  (unsigned long long)float_bits(nearness[k]) << 32 | unsigned(id + int(id_offsets[k])));
}
#else
FN void start_fringe(float* fringe, F8 skin) { store(fringe, skin); }
FN void cover_fringe(float* fringe, F8 cover) { store(fringe, lerp(load8(fringe), splat8(1.f), cover)); }
FN F8 fringe_alpha(const float* fringe) { return load8(fringe); }
FN F8 nearness_of(const int64* cell) { return *(const F8*)cell; }
FN int id_of(const int64* cell, int k) { return ((const int*)cell)[8 + k]; }
FN void depth_test(int64* cell, F8 coverage, F8 nearness, int id, F8 id_offsets) {
    F8 before = nearness_of(cell);
    I8 wins = (coverage > 0.f) & (nearness > before), *ids = (I8*)cell + 1;
    *(F8*)cell = wins ? nearness : before;
    *ids = wins ? to_int(id_offsets) + id : *ids;
}
#endif

// Inclusive ranges of cells. It is empty if `top` is above `bottom`.
struct alignas(16) CellBounds {
    int left, top, right, bottom;
};

FN CellBounds cells_within(const RasterView& view, float left, float top, float right, float bottom) {
    F4 last = {float(view.columns - 1), float(view.rows - 1), float(view.columns - 1), float(view.rows - 1)};
    F4 box = F4{left, top, right, bottom} / F4{view.cell_width, view.cell_height, view.cell_width, view.cell_height};
    if (!(box[2] >= 0.f && box[3] >= 0.f && box[0] < last[0] + 1.f && box[1] < last[1] + 1.f))
        return {0, 1 << 30, 0, -1};
    box = vmin(vmax(box, splat4(0.f)), last);
    return {int(box[0]), int(box[1]), int(box[2]), int(box[3])};
}

FN int imin(int a, int b) { return a < b ? a : b; }
FN int imax(int a, int b) { return a > b ? a : b; }

// Flags the tiles whose pixels the cells can reach through the pixel filter.
FN void touch_tiles(const RasterView& view, CellBounds b, int* tiles) {
    if (b.top > b.bottom) return;
    unsigned left = imax((b.left << view.shift_x) - view.margin, 0),
             top = imax((b.top << view.shift_y) - view.margin, 0);
    unsigned right = imin((b.right + 1 << view.shift_x) + view.margin, view.columns << view.shift_x) - 1;
    unsigned bottom = imin((b.bottom + 1 << view.shift_y) + view.margin, view.rows << view.shift_y) - 1;
    for (unsigned y = top / TILE_SUBPIXELS; y <= bottom / TILE_SUBPIXELS; y++)
        for (unsigned x = left / TILE_SUBPIXELS; x <= right / TILE_SUBPIXELS; x++)
            if (!tiles[y * view.tiles_across + x]) tiles[y * view.tiles_across + x] = 1;
}

// Homogeneous edge functions (Olano and Greer 1997), so a triangle that crosses the camera's plane needs
// no clipping. They count from the first cell of the bounds, which keeps them precise.
struct ProjectedTriangle {
    F4 per_x, per_y, constant, nearness;
    CellBounds bounds;
};

FN F4 barycentrics(const RasterView& view, const ProjectedTriangle& t, int column, int row, int sample) {
    F4 edges = t.per_x * (float(column - t.bounds.left) * view.cell_width + view.sample_x[sample]) +
               t.per_y * (float(row - t.bounds.top) * view.cell_height + view.sample_y[sample]) + t.constant;
    return edges * (1.f / reduce_add(edges));
}

struct ProjectTrianglesArgs {
    const int* view;
    const float* vertices;
    const int* triangles;
    int* projected;
    int* tiles;
};

FN void item(const ProjectTrianglesArgs& a, int i) {
    const RasterView& view = *(const RasterView*)a.view;
    const Triangle& triangle = ((const Triangle*)a.triangles)[i];
    F4 p = ((const F4*)a.vertices)[triangle.vertices[0]], q = ((const F4*)a.vertices)[triangle.vertices[1]];
    F4 r = ((const F4*)a.vertices)[triangle.vertices[2]];
    Vector<F4> corners = {F4{p[0], q[0], r[0], r[0]}, F4{p[1], q[1], r[1], r[1]}, F4{p[2], q[2], r[2], r[2]}};
    F4 x = affine(view.x, corners), y = affine(view.y, corners), w = affine(view.w, corners);
    ProjectedTriangle& out = ((ProjectedTriangle*)a.projected)[i];
    out.nearness = affine(view.nearness, corners);
    CellBounds bounds = {0, 0, view.columns - 1, view.rows - 1};
    if (reduce_min(w) > 0.f) {
        float left = reduce_min(x / w), top = reduce_min(y / w), right = reduce_max(x / w), bottom = reduce_max(y / w);
        bounds = cells_within(view, left, top, right, bottom);
        // The edge functions of a mere point are rounding errors, which could cover its whole cell.
        if (right - left + bottom - top < 2e-3f) bounds = {0, 1 << 30, 0, -1};
    }
    x = x - w * (float(bounds.left) * view.cell_width), y = y - w * (float(bounds.top) * view.cell_height);
    x[3] = y[3] = w[3] = 0.f;
    F4 constant = cross(x, y);
    float determinant = dot(w, constant), sign = determinant < 0.f ? -1.f : 1.f;
    if (!(reduce_min(out.nearness) < view.max_nearness && determinant * sign > 0.f && triangle.opacity > 0.f) ||
        (triangle.opacity == CLOSED_OPACITY && sign == view.back_sign))
        bounds = {0, 1 << 30, 0, -1};
    out.per_x = cross(y, w) * sign, out.per_y = cross(w, x) * sign, out.constant = constant * sign, out.bounds = bounds;
    touch_tiles(view, bounds, a.tiles);
}

struct RasterTrianglesArgs {
    const int* view;
    const int* projected;
    const int* triangles;
    const int* textures;
    const int* texels;
    int bands;
    int64* samples;
};

// Draws the rows of cells from `top` to `bottom`.
FN void draw(const RasterTrianglesArgs& a, const RasterView& view, int i, int top, int bottom) {
    const ProjectedTriangle& t = ((const ProjectedTriangle*)a.projected)[i];
    const Triangle& triangle = ((const Triangle*)a.triangles)[i];
    for (int row = imax(top, t.bounds.top); row <= imin(bottom, t.bounds.bottom); row++) {
        F8 y = view.sample_y + float(row - t.bounds.top) * view.cell_height;
        for (int column = t.bounds.left; column <= t.bounds.right; column++) {
            F8 x = view.sample_x + float(column - t.bounds.left) * view.cell_width, e[3];
            UNROLL for (int k = 0; k < 3; k++) e[k] = x * t.per_x[k] + y * t.per_y[k] + t.constant[k];
            F8 inverse = 1.f / vmax(e[0] + e[1] + e[2], 1e-30f);
            F8 nearness = (e[0] * t.nearness[0] + e[1] * t.nearness[1] + e[2] * t.nearness[2]) * inverse;
            F8 coverage = vmin(vmin(vmin(e[0], e[1]), e[2]) * inverse + 1e-5f, view.max_nearness - nearness);
            int64* cell = cell_at(view, a.samples, column, row);
            if (triangle.opacity < 1.f) {  // stochastic transparency, stratified within the cell
                float shift = hash_to_unit(unsigned(i) * 0x9e3779b9u + unsigned(view.first_row + row) * 40503u +
                                           unsigned(view.first_column + column));
                int left = bits_less(splat8(0.f), coverage) & bits_less(nearness_of(cell), nearness);
                for (; left; left &= left - 1) {
                    int k = lowest_bit(left);
                    float alpha =
                        sample_texture(triangle, e[1][k] * inverse[k], e[2][k] * inverse[k], a.textures, a.texels)[3];
                    float threshold = shift + 0.375f * float(k);
                    if (alpha <= threshold - float(int(threshold))) coverage[k] = 0.f;
                }
            }
            depth_test(cell, coverage, nearness, ~i, splat8(0.f));
        }
    }
}

// The least nearness in each block of the tiles in use. An item is one block, tile by tile.
struct ReduceBlocksArgs {
    const int* view;
    const int* tiles;
    const int64* samples;
    float* blocks;
};

FN void item(const ReduceBlocksArgs& a, int i) {
    const RasterView& view = *(const RasterView*)a.view;
    int tile = i / (TILE_BLOCKS * TILE_BLOCKS), x = tile % view.tiles_across * TILE_BLOCKS + i % TILE_BLOCKS;
    int y = tile / view.tiles_across * TILE_BLOCKS + i / TILE_BLOCKS % TILE_BLOCKS;
    int columns = BLOCK_SUBPIXELS >> view.shift_x, rows = BLOCK_SUBPIXELS >> view.shift_y;
    F8 least = splat8(a.tiles[tile] ? 1e30f : 0.f);
    if (a.tiles[tile])
        for (int row = y * rows; row < (y + 1) * rows; row++)
            for (int column = x * columns; column < (x + 1) * columns; column++)
                least = vmin(least, nearness_of(cell_at(view, a.samples, column, row)));
    a.blocks[y * view.tiles_across * TILE_BLOCKS + x] = reduce_min(vmin(low(least), high(least)));
}
