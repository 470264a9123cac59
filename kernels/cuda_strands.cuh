// The GPU's items for strand pets: a thread takes one primitive, cell, pixel or point.
#pragma once
#include "fur_shader.h"
#include "records.h"
#include "resolve.h"
#include "strand_pose.h"

// The items of each shadow are the triangles, and then the curves.
FN void item(const CastShadowsArgs& a, int i) {
    const Shadow& s = ((const Shadow*)a.shadows)[i / (a.triangle_count + a.most_curves)];
    int index = i % (a.triangle_count + a.most_curves);
    if (index < a.triangle_count) return cast_triangle(a, s, index);
    index = s.first_curve + (index - a.triangle_count) * s.curve_stride;
    if (index < s.curve_count) cast_curve(a, s, index);
}

FN void item(const RasterTrianglesArgs& a, int i) { draw(a, *(const RasterView*)a.view, i, 0, 1 << 29); }

FN void item(const RasterCurvesArgs& a, int i) {
    const RasterView& view = *(const RasterView*)a.view;
    CurveSpan span = ((const CurveSpan*)a.spans)[i];
    const float* curve = (const float*)((const PosedCurve*)a.posed + i);
    for (int k = 0; k < 7 && span.bottom >= 0; k++) {
        if (!(span.segments >> k & 1)) continue;
        Projected<float> from = project(view, load_wide3(curve + k), curve[24 + k], span.widening);
        Projected<float> to = project(view, load_wide3(curve + k + 1), curve[25 + k], span.widening);
        Strips s = strips_of(view, span, from, to, float(k), 0, view.rows - 1);
        for (float row = s.first_row; row < s.last_row; row += 1.f) {
            float first, count;
            columns_in(s, row, first, count);
            for (int column = int(first); column < int(first + count); column++)
                if (s.in_fringe) draw_cell<true>(a, view, s, i, 0, column, int(row));
                else draw_cell<false>(a, view, s, i, 0, column, int(row));
        }
    }
}

template <class Args> FN void visit_cell(const Args& a, int i) {
    const RasterView& view = *(const RasterView*)a.view;
    CellPlace place = place_of_cell(view, i);
    if (a.tiles[place.tile]) visit(a, view, place.column, place.row);
}
FN void item(const StartFringeArgs& a, int i) { visit_cell(a, i); }
FN void item(const MarkPointsArgs& a, int i) { visit_cell(a, i); }
FN void item(const ListSamplesArgs& a, int i) { visit_cell(a, i); }
FN void item(const ResolveSamplesArgs& a, int i) { visit_cell(a, i); }

FN void item(const FilterPixelsArgs& a, int i) {
    const RasterView& view = *(const RasterView*)a.view;
    int tile = i / TILE_PIXELS;
    if (a.tiles[tile])
        filter_pixel(a, view, tile % view.tiles_across * TILE + i % TILE,
                     tile / view.tiles_across * TILE + i / TILE % TILE, false);
}

FN void item(const ShadePointsArgs& a, int i) {
    if (is_wanted(a, i)) shade(a, &i, 1);
}
FN void item(const ListShaderInputsArgs& a, int i) { shade(a, &i, 1); }
FN void item(const BakeOcclusionArgs& a, int i) { shade(a, &i, 1); }
