// Draws curves into the samples of raster.h. Each segment is a strip that faces the camera, as in Cycles.
#pragma once
#include "raster.h"

template <class T> struct Projected {
    T x, y, nearness, radius;
};

template <class T> FN Projected<T> project(const RasterView& view, Vector<T> points, T radii, float widening) {
    T inverse = 1.f / vmax(affine(view.w, points), 1e-6f);
    return {affine(view.x, points) * inverse, affine(view.y, points) * inverse, affine(view.nearness, points),
            radii * inverse * (view.radius_scale * widening)};
}

// The rows of cells that a curve reaches, and a bit for each of its segments that may be seen.
struct alignas(16) CurveSpan {
    int top, bottom, segments;
    float widening;
};
constexpr int IN_FRINGE = 256;         // a further bit of `segments`
constexpr int OFF_SKIN_SHIFT = 9;      // then a bit for each segment that lies wholly in the fringe
constexpr int SPAN_COLUMN_SHIFT = 16;  // and then its middle column of cells

struct CullCurvesArgs {
    const int* view;
    const float* posed;
    const float* blocks;
    float fraction;
    int* spans;
    int* tiles;
};

FN void item(const CullCurvesArgs& a, int i) {
    const RasterView& view = *(const RasterView*)a.view;
    CurveSpan& span = ((CurveSpan*)a.spans)[i];
    span = {1 << 30, -1, 0, width_factor(((const PosedCurve*)a.posed)[i].normal[3], a.fraction)};
    if (!(span.widening > 0.f)) return;
    const PosedCurve& curve = ((const PosedCurve*)a.posed)[i];
    Projected<F8> c = project(view, curve.points, curve.radii, span.widening);
    float across = float((view.columns << view.shift_x) / BLOCK_SUBPIXELS),
          down = float((view.rows << view.shift_y) / BLOCK_SUBPIXELS);
    F8 x = clamp(c.x * (float(1 << view.shift_x) / (BLOCK_SUBPIXELS * view.cell_width)), 0.f, across - 1.f);
    F8 y = clamp(c.y * (float(1 << view.shift_y) / (BLOCK_SUBPIXELS * view.cell_height)), 0.f, down - 1.f), skin;
    I8 block = to_int(vtrunc(y) * across + vtrunc(x));
    UNROLL for (int k = 0; k < 8; k++) skin[k] = a.blocks[block[k]];
    int exposed = bits_less(skin, c.nearness), in_front = bits_less(c.nearness, splat8(view.max_nearness));
    span.segments = (exposed | exposed >> 1) & in_front & in_front >> 1;
    if (!span.segments) return;
    if (int off = bits_less(skin, splat8(1e-20f))) span.segments |= IN_FRINGE | (off & off >> 1) << OFF_SKIN_SHIFT;
    F8 reach = c.radius + 0.5f * view.spacing, left = c.x - reach, right = c.x + reach, top = c.y - reach,
       bottom = c.y + reach;
    CellBounds bounds =
        cells_within(view, reduce_min(vmin(low(left), high(left))), reduce_min(vmin(low(top), high(top))),
                     reduce_max(vmax(low(right), high(right))), reduce_max(vmax(low(bottom), high(bottom))));
    span.segments |= (bounds.left + bounds.right) / 2 << SPAN_COLUMN_SHIFT;
    span.top = bounds.top, span.bottom = bounds.bottom;
    touch_tiles(view, bounds, a.tiles);
}

struct RasterCurvesArgs {
    const int* view;
    const float* posed;
    const int* spans;
    int bands;
    int64* samples;
    float* fringe;
};

// A lane for each segment. `along` runs from -0.5 to 0.5 over it, and `across` is the distance from its axis.
// In a row of cells, it stays within `reach` columns of its axis.
struct Strips {
    Wide along_x, along_y, along, across_x, across_y, across, limit, least_radius;
    Wide radius, radius_step, nearness, nearness_step, id, id_step;  // at the middle, and from end to end
    Wide first_row, last_row, left, right, crossing, slope, reach;
    int segments, in_fringe;
};

// `index` counts the segments of the curve, which run from `c` to `end`.
FN Strips strips_of(const RasterView& view, CurveSpan span, Projected<Wide> c, Projected<Wide> end, Wide index, int top,
                    int bottom) {
    Wide dx = end.x - c.x + 1e-6f, dy = end.y - c.y, inverse = 1.f / vsqrt(dx * dx + dy * dy + 1e-20f);
    Wide x = c.x + 0.5f * dx, y = c.y + 0.5f * dy;
    // Segments 0, 2, 4 and 6 have a shading point at their middles. Playback uses the second and the last.
    float lowest = view.point_step > 1 ? 64.01f : 0.01f, highest = view.point_step > 1 ? 127.9f : 191.9f;
    Wide middle = view.point_step > 1 ? index * 16.f + 32.f : index * 32.f;
    float half = view.point_step > 1 ? 8.f : 16.f;
    Wide first_id = clamp(middle - half, lowest, highest), last_id = clamp(middle + half, lowest, highest);
    Strips s;
    s.across_x = dy * inverse, s.across_y = dx * (0.f - inverse), s.across = 0.f - x * s.across_x - y * s.across_y;
    s.along_x = s.across_y * (0.f - inverse), s.along_y = s.across_x * inverse,
    s.along = 0.f - x * s.along_x - y * s.along_y;
    s.radius_step = end.radius - c.radius, s.radius = c.radius + 0.5f * s.radius_step;
    s.nearness_step = end.nearness - c.nearness, s.nearness = c.nearness + 0.5f * s.nearness_step;
    s.id_step = last_id - first_id, s.id = first_id + 0.5f * s.id_step;
    s.limit = 0.5f + 0.4f * s.radius * inverse;  // strips overlap a little, which closes the bends
    // Alpha comes from the fringe, but colour from samples, so a whisker must be wide enough to meet some.
    Wide bits = vtrunc(power_of_two(to_int(0.f - index)) * float(span.segments >> OFF_SKIN_SHIFT & 127));
    s.least_radius = (bits - 2.f * vtrunc(0.5f * bits)) * vmin(20.f * s.radius, 0.15f * view.spacing);

    float per_column = 1.f / view.cell_width, per_row = 1.f / view.cell_height, columns = float(view.columns);
    // The boxes stay within those of the end points, which are what `cull_curves` flagged tiles for.
    float margin = span.segments & IN_FRINGE ? 0.5f * view.spacing : 0.f;
    Wide radius = c.radius + margin;
    Wide extent_x = radius * vmin(vabs(s.across_x) + 0.4f, 1.f), extent_y = radius * vmin(vabs(s.across_y) + 0.4f, 1.f);
    Wide next_radius = end.radius + margin, next_x = next_radius * vmin(vabs(s.across_x) + 0.4f, 1.f),
         next_y = next_radius * vmin(vabs(s.across_y) + 0.4f, 1.f);
    s.first_row = vtrunc(clamp(vmin(c.y - extent_y, end.y - next_y) * per_row, float(top), float(bottom) + 1.5f));
    s.last_row = vmin(vmax(c.y + extent_y, end.y + next_y) * per_row, float(bottom) + 0.5f);
    s.left = clamp(vmin(c.x - extent_x, end.x - next_x) * per_column, 0.f, columns);
    s.right = clamp(vmax(c.x + extent_x, end.x + next_x) * per_column, -1.f, columns - 0.5f);
    Wide steepness = 1.f / (dy * dy + 1e-8f), slope = dx * dy * steepness;
    // The last term is for a level segment, which has no slope to go by.
    s.reach = (vmax(radius, next_radius) * (vabs(dy) * steepness / inverse) + vabs(slope) * (0.5f * view.cell_height) +
               vabs(dx) * (steepness * 1e-6f)) *
              per_column;
    s.crossing = (c.x + slope * (0.5f * view.cell_height - c.y)) * per_column,
    s.slope = slope * (view.cell_height * per_column);
    s.segments = span.segments & 127 & bits_less(s.first_row, s.last_row), s.in_fringe = span.segments & IN_FRINGE;
    return s;
}

// The first column of each segment in its row of `rows`, and how many follow; 0 once it has ended.
FN void columns_in(const Strips& c, Wide rows, Wide& first, Wide& count) {
    Wide middle = c.crossing + c.slope * rows;
    first = vtrunc(vmin(vmax(middle - c.reach, c.left), 1e6f));
    count = vmax(vtrunc(vmax(vmin(middle + c.reach, c.right), -1.f) + 1.f) - first, 0.f) *
            clamp((c.last_row - rows) * 1e20f, 0.f, 1.f);
}

template <bool FRINGE> FN void draw_cell(const RasterCurvesArgs& a, const RasterView& view, const Strips& s, int i,
                                         int k, int column, int row) {
    F8 x = view.sample_x + lanes_from(column) * view.cell_width, y = view.sample_y + lanes_from(row) * view.cell_height;
    F8 along = x * lane(s.along_x, k) + (y * lane(s.along_y, k) + lane(s.along, k)),
       across = x * lane(s.across_x, k) + (y * lane(s.across_y, k) + lane(s.across, k));
    F8 t = clamp(along, -0.5f, 0.5f), radius = lane(s.radius, k) + t * lane(s.radius_step, k),
       inside = radius - vabs(across);
    int64* cell = cell_at(view, a.samples, column, row);
    F8 hit = FRINGE ? vmax(radius, lane(s.least_radius, k)) - vabs(across) : inside;
    depth_test(cell, vmin(hit, lane(s.limit, k) - vabs(along)), lane(s.nearness, k) + t * lane(s.nearness_step, k),
               256 * i, lane(s.id, k) + t * lane(s.id_step, k));
    if (FRINGE) {  // seen through a box filter, and with no overlap, so that no joint counts twice
        F8 cover = vmin(inside + 0.5f * view.spacing, radius + radius) * view.inverse_spacing;
        cover_fringe(a.fringe + (cell - a.samples), clamp(vmin(cover, 0.5e9f - vabs(along) * 1e9f), 0.f, 1.f));
    }
}
