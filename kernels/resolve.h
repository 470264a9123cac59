// From samples to pixels: which shading points are seen, their colours in subpixels, and the pixel filter.
#pragma once
#include "raster_curves.h"

// The kernels that visit cells or pixels number their items tile by tile, and skip tiles that are not in use.
struct CellPlace {
    int tile, column, row;
};
FN CellPlace place_of_cell(const RasterView& view, int i) {
    static_assert(TILE_SUBPIXELS == 32, "the shifts below count on it");
    int across = 5 - view.shift_x, down = 5 - view.shift_y, tile = i >> (across + down),
        tile_row = tile / view.tiles_across;
    return {tile, (tile - tile_row * view.tiles_across << across) + (i & (1 << across) - 1),
            (tile_row << down) + (i >> across & (1 << down) - 1)};
}

// The shading points that a sample of the skin blends, counted among the skin's.
FN LatticeCell skin_points(const Triangle& triangle, const int* node_points, F4 weights) {
    LatticeCell cell = lattice_cell(triangle.level, weights[1], weights[2]);
    UNROLL for (int k = 0; k < 3; k++) cell.points[k] = node_points[triangle.first_node + cell.points[k]];
    return cell;
}

FN float fraction_of(int id) { return (float(id & 63) + 0.5f) * (1.f / 64.f); }

// Starts the fringe with the skin that has been drawn.
struct StartFringeArgs {
    const int* view;
    const int* tiles;
    const int64* samples;
    const float* blocks;
    float* fringe;
};

FN void visit(const StartFringeArgs& a, const RasterView& view, int column, int row) {
    if (a.blocks[block_of(view, column, row)] > 0.f) return;
    const int64* cell = cell_at(view, a.samples, column, row);
    start_fringe(a.fringe + (cell - a.samples), vmin(nearness_of(cell) * 1e20f, 1.f));
}

struct MarkPointsArgs {
    const int* view;
    const int* tiles;
    const int64* samples;
    const int* projected;
    const int* triangles;
    const int* node_points;
    int first_skin_point;
    half_bits* marks;
};

FN void visit(const MarkPointsArgs& a, const RasterView& view, int column, int row) {
    const int64* cell = cell_at(view, a.samples, column, row);
    for (int seen = bits_less(splat8(0.f), nearness_of(cell)); seen; seen &= seen - 1) {
        int sample = lowest_bit(seen), id = id_of(cell, sample);
        if (id >= 0) {
            a.marks[id >> 6] = a.marks[(id >> 6) + view.point_step] = MARK;
            continue;
        }
        F4 weights = barycentrics(view, ((const ProjectedTriangle*)a.projected)[~id], column, row, sample);
        LatticeCell points = skin_points(((const Triangle*)a.triangles)[~id], a.node_points, weights);
        UNROLL for (int k = 0; k < 3; k++) a.marks[a.first_skin_point + points.points[k]] = MARK;
    }
}

// For training: the three shading points of each sample and their weights, which are 0 where nothing is seen.
struct ListSamplesArgs {
    const int* view;
    const int* tiles;
    const int64* samples;
    const int* projected;
    const int* triangles;
    const int* node_points;
    int first_skin_point;
    int* points;
    float* weights;
};

FN void visit(const ListSamplesArgs& a, const RasterView& view, int column, int row) {
    const int64* cell = cell_at(view, a.samples, column, row);
    for (int seen = bits_less(splat8(0.f), nearness_of(cell)); seen; seen &= seen - 1) {
        int sample = lowest_bit(seen), id = id_of(cell, sample), first = id < 0 ? a.first_skin_point : id >> 6;
        LatticeCell blend = {{0, view.point_step, 0}, {1.f - fraction_of(id), fraction_of(id), 0.f}};
        if (id < 0)
            blend = skin_points(((const Triangle*)a.triangles)[~id], a.node_points,
                                barycentrics(view, ((const ProjectedTriangle*)a.projected)[~id], column, row, sample));
        int64 at = 3 * (cell - a.samples + sample);
        UNROLL for (int k = 0; k < 3; k++) a.points[at + k] = first + blend.points[k],
                                                         a.weights[at + k] = blend.weights[k];
    }
}

// A point of the skin has two colours: one that the texture multiplies, and one that is added.
// A subpixel gets 8 halves: colour, the share of samples that see something, nearness times that share, and
// alpha. The samples are left empty.
struct ResolveSamplesArgs {
    const int* view;
    const int* tiles;
    int64* samples;
    const int* projected;
    const int* triangles;
    const int* node_points;
    const int* textures;
    const int* texels;
    const float* blocks;
    const float* fringe;
    const float* colours;
    int first_skin_point;
    half_bits* subpixels;
};

FN F4 skin_colour(const ResolveSamplesArgs& a, const RasterView& view, int index, int column, int row, int sample) {
    const Triangle& triangle = ((const Triangle*)a.triangles)[index];
    F4 weights = barycentrics(view, ((const ProjectedTriangle*)a.projected)[index], column, row, sample);
    LatticeCell points = skin_points(triangle, a.node_points, weights);
    F8 light = splat8(0.f);
    UNROLL for (int k = 0; k < 3; k++) light +=
        load8(a.colours + 4 * int64(a.first_skin_point) + 8 * int64(points.points[k])) * points.weights[k];
    return low(light) * sample_texture(triangle, weights[1], weights[2], a.textures, a.texels) + high(light);
}

template <int SHIFT_X, int SHIFT_Y>
FN void resolve_cell(const ResolveSamplesArgs& a, const RasterView& view, int column, int row) {
    int64* cell = cell_at(view, a.samples, column, row);
    F8 nearness = nearness_of(cell), alpha = splat8(1.f);
    int seen = bits_less(splat8(0.f), nearness);
    if (!(a.blocks[block_of(view, column, row)] > 0.f)) {
        alpha = fringe_alpha(a.fringe + (cell - a.samples));
        // A sample that sees something which the fringe has no trace of is simply covered.
        alpha += vmin(nearness * 1e20f, 1.f) * vmax(1.f - alpha * 1e20f, 0.f);
    }
    F4 colours[8];
    int on_skin = 0;
    UNROLL for (int k = 0; k < 8; k++) {  // without branches, which would be mispredicted
        int id = id_of(cell, k);
        const F4* pair = (const F4*)a.colours + (id < 0 ? 0 : id >> 6);
        colours[k] = lerp(pair[0], pair[view.point_step], fraction_of(id)) * float(seen >> k & 1), on_skin |= (id < 0)
                                                                                                              << k;
    }
    for (; on_skin; on_skin &= on_skin - 1) {
        int k = lowest_bit(on_skin);
        colours[k] = skin_colour(a, view, ~id_of(cell, k), column, row, k);
    }
    constexpr int EACH = 8 >> (SHIFT_X + SHIFT_Y);
    int stride = view.columns << SHIFT_X;
    half_bits* first = a.subpixels + (int64(row << SHIFT_Y) * stride + (column << SHIFT_X)) * 8;
    UNROLL for (int subpixel = 0; subpixel < 8 / EACH; subpixel++) {
        F4 colour = splat4(0.f), rest = colour;
        UNROLL for (int k = subpixel * EACH; k < (subpixel + 1) * EACH; k++) colour += colours[k],
            rest += F4{nearness[k], alpha[k], 0.f, 0.f};
        half_bits* out = first + ((subpixel >> SHIFT_X) * stride + (subpixel & (1 << SHIFT_X) - 1)) * 8;
        store_halves(out, colour * (1.f / EACH)), store_halves(out + 4, rest * (1.f / EACH));
    }
    store((float*)cell, splat8(0.f)), store((float*)cell + 8, splat8(0.f));
}

FN void visit(const ResolveSamplesArgs& a, const RasterView& view, int column, int row) {
    if (view.shift_x == 2) resolve_cell<2, 1>(a, view, column, row);
    else if (view.shift_y) resolve_cell<1, 1>(a, view, column, row);
    else resolve_cell<1, 0>(a, view, column, row);
}

// The region's corner is at (left, top) of the output, of which the rows from `first_row` up to `height` are
// written. `taps` has 2 + 2 * margin weights. Depth is `far - size * nearness`.
struct FilterPixelsArgs {
    const int* view;
    const int* tiles;
    const half_bits* subpixels;
    const float* taps;
    int left;
    int top;
    int first_row;
    int width;
    int height;
    float brightness;
    float far;
    float size;
    float* rgba;
    float* depth;
};

template <int MARGIN> FN F8 filter_inside(const FilterPixelsArgs& a, const half_bits* corner, int stride) {
    F8 sum = splat8(0.f);
    UNROLL for (int j = 0; j < 2 + 2 * MARGIN; j++) {
        F8 row = splat8(0.f);
        UNROLL for (int i = 0; i < 2 + 2 * MARGIN; i++) row += load_halves(corner + (j * stride + i) * 8) * a.taps[i];
        sum += row * a.taps[j];
    }
    return sum;
}

// `surrounded` says that the tiles all around are in use too.
FN void filter_pixel(const FilterPixelsArgs& a, const RasterView& view, int x, int y, bool surrounded) {
    if (unsigned(x + a.left) >= unsigned(a.width) || y + a.top < a.first_row || y + a.top >= a.height) return;
    int stride = view.columns << view.shift_x, left = 2 * x - view.margin, top = 2 * y - view.margin;
    F8 sum = splat8(0.f);
    if (view.margin == 1 && (surrounded || (unsigned(x % TILE - 1) < TILE - 2 && unsigned(y % TILE - 1) < TILE - 2))) {
        sum = filter_inside<1>(a, a.subpixels + (int64(top) * stride + left) * 8, stride);
    } else {
        for (int v = imax(top, 0); v < imin(2 * y + 2 + view.margin, view.rows << view.shift_y); v++)
            for (int u = imax(left, 0); u < imin(2 * x + 2 + view.margin, stride); u++)
                if (a.tiles[v / TILE_SUBPIXELS * view.tiles_across + u / TILE_SUBPIXELS])
                    sum +=
                        load_halves(a.subpixels + (int64(v) * stride + u) * 8) * (a.taps[v - top] * a.taps[u - left]);
    }
    if (!(sum[3] > 0.f && sum[5] > 0.f)) return;
    int64 at = int64(y + a.top) * a.width + x + a.left;
    F4 straight = low(sum) * F4{a.brightness, a.brightness, a.brightness, 1.f} / sum[3];
    store(a.rgba + 4 * at, straight * (sum[5] > 0.999f ? 1.f : sum[5]));
    a.depth[at] = a.far - a.size * sum[4] / sum[3];
}
