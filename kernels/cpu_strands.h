// The CPU's loops for strand pets. Threads divide the targets between them, so they need no atomics.
#pragma once
#include "fur_shader.h"
#include "records.h"
#include "resolve.h"
#include "strand_pose.h"

FN void prefetch_curve(const float* posed, int i) {
    UNROLL for (int k = 0; k < 3; k++) __builtin_prefetch((const char*)((const PosedCurve*)posed + i) + 64 * k);
}

FN void drive(const CastShadowsArgs& a, int, int* cursor) {
    for (int index; (index = atomic_increment(cursor)) < a.shadow_count;) {
        const Shadow s = ((const Shadow*)a.shadows)[index];
        for (int i = 0; i < a.triangle_count; i++) cast_triangle(a, s, i);
        for (int i = s.first_curve; i < s.curve_count; i += s.curve_stride) {
            prefetch_curve(a.posed, i + 4 * s.curve_stride);
            cast_curve(a, s, i);
        }
    }
}

// Slice by slice, so that memory is read in order.
FN void drive(const IntegrateShadowsArgs& a, int count, int* cursor) {
    constexpr int RUN = 256;
    int runs = (a.items_per_shadow + RUN - 1) / RUN;
    for (int run; (run = atomic_increment(cursor)) < count / a.items_per_shadow * runs;) {
        const Shadow s = ((const Shadow*)a.shadows)[run / runs];
        int plane = s.width * s.height, first = run % runs * RUN * 8, length = imin(RUN, (plane - first) / 8);
        F8 sums[RUN] = {};
        for (int slice = 0; slice < s.depth; slice++) {
            F8* cells = (F8*)(a.grids + s.first_cell + slice * plane + first);
            for (int k = 0; k < length; k++) {
                F8 density = cells[k];
                cells[k] = sums[k], sums[k] += density;
            }
        }
    }
}

// Segments cover a few cells each, so loops over their rows and columns would be mispredicted all the time.
// The cells of a whole curve are listed first, without branches, and then drawn in one loop.
template <bool FRINGE>
FN void draw_strips(const RasterCurvesArgs& a, const RasterView& view, const Strips& c, int i, int top) {
    constexpr int CAPACITY = 512;
    const I8 lanes = {0, 1, 2, 3, 4, 5, 6, 7}, wanted = -(c.segments >> lanes & 1);
    int cells[CAPACITY + 64], length = 0;  // the segment in 3 bits, the column in 15, and then the row
    auto flush = [&]() __attribute__((always_inline)) {
        for (int j = 0; j < length; j++)
            draw_cell<FRINGE>(a, view, c, i, cells[j] & 7, cells[j] >> 3 & 0x7fff, top + (cells[j] >> 18));
        length = 0;
    };
    for (F8 rows = c.first_row; c.segments & bits_less(rows, c.last_row); rows += 1.f) {
        F8 first, count;
        columns_in(c, rows, first, count);
        I8 entries = to_int(rows) - top << 18 | to_int(first) << 3 | lanes, left = to_int(count) & wanted;
        do {
            I8 taken = vmin(left, lanes * 0 + 8);
            UNROLL for (int k = 0; k < 7; k++) * (I8*)(cells + length) = entries[k] + 8 * lanes, length += taken[k];
            left -= taken, entries += 64;
            if (length > CAPACITY) flush();
        } while (bits_less(splat8(0.f), __builtin_convertvector(left, F8)));
    }
    flush();
}

FN F8 next_lanes(F8 v) { return F8{v[1], v[2], v[3], v[4], v[5], v[6], v[7], v[7]}; }

FN void draw(const RasterCurvesArgs& a, const RasterView& view, int i, int top, int bottom) {
    CurveSpan span = ((const CurveSpan*)a.spans)[i];
    const PosedCurve& curve = ((const PosedCurve*)a.posed)[i];
    Projected<F8> from = project(view, curve.points, curve.radii, span.widening);
    Projected<F8> to = {next_lanes(from.x), next_lanes(from.y), next_lanes(from.nearness), next_lanes(from.radius)};
    Strips c =
        strips_of(view, span, from, to, F8{0.f, 1.f, 2.f, 3.f, 4.f, 5.f, 6.f, 7.f}, top, imin(bottom, view.rows - 1));
    if (c.in_fringe) draw_strips<true>(a, view, c, i, top);
    else draw_strips<false>(a, view, c, i, top);
}

FN bool reaches(const RasterTrianglesArgs& a, int i, int top, int bottom) {
    const CellBounds& bounds = ((const ProjectedTriangle*)a.projected)[i].bounds;
    return (bounds.top <= bottom) & (bounds.bottom >= top);
}
FN bool reaches(const RasterCurvesArgs& a, int i, int top, int bottom) {
    const CurveSpan& span = ((const CurveSpan*)a.spans)[i];
    return (span.top <= bottom) & (span.bottom >= top);
}
FN void prefetch(const RasterTrianglesArgs& a, int i) {
    __builtin_prefetch((const ProjectedTriangle*)a.projected + i);
    __builtin_prefetch(&((const Triangle*)a.triangles)[i].opacity);
}
FN void prefetch(const RasterCurvesArgs& a, int i) {
    prefetch_curve(a.posed, i);
    __builtin_prefetch((const CurveSpan*)a.spans + i);
}

FN int clamp_band(int rows) { return imin(imax(rows, 16), 4096); }  // `draw_strips` has 13 bits for a row

FN int column_of(const RasterTrianglesArgs& a, int i) { return ((const ProjectedTriangle*)a.projected)[i].bounds.left; }
FN int column_of(const RasterCurvesArgs& a, int i) {
    return ((const CurveSpan*)a.spans)[i].segments >> SPAN_COLUMN_SHIFT;
}

// Each thread takes a band of rows at a time, and draws all that reaches it. It goes from left to right, so
// that the samples stay in its cache.
template <class Args> FN void draw_bands(const Args a, int count, int* cursor) {
    constexpr int CAPACITY = 16384, BUCKETS = 64;
    const RasterView view = *(const RasterView*)a.view;
    int height = clamp_band(view.rows / a.bands + 1), shift = 3, found[CAPACITY], sorted[CAPACITY];
    while (view.columns >> shift >= BUCKETS) shift++;
    for (int top; (top = atomic_increment(cursor) * height) < view.rows;) {
        for (int i = 0; i < count;) {
            int length = 0, starts[BUCKETS + 1] = {};
            for (; i < count && length < CAPACITY; i++)
                found[length] = i, length += reaches(a, i, top, top + height - 1);
            for (int k = 0; k < length; k++) starts[(column_of(a, found[k]) >> shift) + 1]++;
            for (int k = 0; k < BUCKETS; k++) starts[k + 1] += starts[k];
            for (int k = 0; k < length; k++) sorted[starts[column_of(a, found[k]) >> shift]++] = found[k];
            for (int k = 0; k < length; k++) {
                prefetch(a, sorted[imin(k + 3, length - 1)]);
                draw(a, view, sorted[k], top, top + height - 1);
            }
        }
    }
}
FN void drive(const RasterTrianglesArgs& a, int count, int* cursor) { draw_bands(a, count, cursor); }
FN void drive(const RasterCurvesArgs& a, int count, int* cursor) { draw_bands(a, count, cursor); }

template <class Args> FN void visit_cells(const Args a, int count, int* cursor) {
    const RasterView view = *(const RasterView*)a.view;
    int columns = TILE_SUBPIXELS >> view.shift_x, rows = TILE_SUBPIXELS >> view.shift_y, down = view.rows / rows;
    for (int y; (y = atomic_increment(cursor)) < down;)
        for (int row = y * rows; row < (y + 1) * rows; row++)
            for (int x = 0; x < view.tiles_across; x++)
                if (a.tiles[y * view.tiles_across + x])
                    for (int column = x * columns; column < (x + 1) * columns; column++) visit(a, view, column, row);
}
FN void drive(const StartFringeArgs& a, int count, int* cursor) { visit_cells(a, count, cursor); }
FN void drive(const MarkPointsArgs& a, int count, int* cursor) { visit_cells(a, count, cursor); }
FN void drive(const ListSamplesArgs& a, int count, int* cursor) { visit_cells(a, count, cursor); }
FN void drive(const ResolveSamplesArgs& a, int count, int* cursor) { visit_cells(a, count, cursor); }

FN void drive(const FilterPixelsArgs& shared, int count, int* cursor) {
    const FilterPixelsArgs a = shared;
    const RasterView view = *(const RasterView*)a.view;
    int across = view.tiles_across, down = count / TILE_PIXELS / across;
    for (int y; (y = atomic_increment(cursor)) < down;) {
        for (int x = 0; x < across; x++) {
            if (!a.tiles[y * across + x]) continue;
            bool surrounded = x > 0 && y > 0 && x + 1 < across && y + 1 < down;
            for (int k = 0; k < 9 && surrounded; k++) surrounded = a.tiles[(y + k / 3 - 1) * across + x + k % 3 - 1];
            for (int k = 0; k < TILE_PIXELS; k++)
                filter_pixel(a, view, x * TILE + k % TILE, y * TILE + k / TILE, surrounded);
        }
    }
}

FN void prefetch(const ListShaderInputsArgs&, int) {}
FN void prefetch(const BakeOcclusionArgs&, int) {}
FN void prefetch(const ShadePointsArgs& a, int point) {
    __builtin_prefetch(a.points + int64(point) * 32);
    __builtin_prefetch(&root_of(tables_of(a), point).v);
    __builtin_prefetch(a.colours + 4 * int64(point));
    if (point < 4 * a.curve_count) prefetch_curve(a.posed, point >> 2);
}

// Gathers the wanted points into full sets of lanes. The last set repeats a point to fill itself.
template <class Args> FN void shade_in_lanes(const Args a, int count, int* cursor) {
    constexpr int RUN = 4096;
    for (int64 first; (first = int64(atomic_increment(cursor)) * RUN) < count;) {
        int points[RUN + WIDE], length = 0;
        for (int i = int(first); i < vmin(first + RUN, int64(count)); i++)
            points[length] = i, length += is_wanted(a, i);
        for (int k = length; k < length + WIDE && length; k++) points[k] = points[length - 1];
        for (int k = 0; k < length; k += WIDE) {
            for (int next = k + WIDE; next < imin(k + 2 * WIDE, length); next++) prefetch(a, points[next]);
            shade(a, points + k, imin(length - k, WIDE));
        }
    }
}
FN void drive(const ShadePointsArgs& a, int count, int* cursor) { shade_in_lanes(a, count, cursor); }
FN void drive(const ListShaderInputsArgs& a, int count, int* cursor) { shade_in_lanes(a, count, cursor); }
FN void drive(const BakeOcclusionArgs& a, int count, int* cursor) { shade_in_lanes(a, count, cursor); }
