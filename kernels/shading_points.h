// The points at which a strand pet is shaded: four on each curve, and then the lattices of the skin.
#pragma once
#include "ambient.h"
#include "shadows.h"

// The tables that place a point. `roots` has a row for each curve, and then one for each point of the skin.
struct PointTables {
    const float *vertices, *normals;
    const int* roots;
    const float* posed;
    int curve_count;
};

template <class Args> FN PointTables tables_of(const Args& a) {
    return {a.vertices, a.normals, a.roots, a.posed, a.curve_count};
}

FN const Root& root_of(const PointTables& t, int point) {
    return ((const Root*)t.roots)[point < 4 * t.curve_count ? point >> 2 : point - 3 * t.curve_count];
}

// `along` runs along the strand, and is zero on the skin.
struct PointPlace {
    SurfaceFrame frame;
    F4 along;
};

FN PointPlace place_point(const PointTables& t, int point) {
    if (point >= 4 * t.curve_count) return {surface_frame(root_of(t, point), t.vertices, t.normals), splat4(0.f)};
    const PosedCurve& curve = ((const PosedCurve*)t.posed)[point >> 2];
    const float* x = (const float*)&curve + 2 * (point & 3);
    F4 from = {x[0], x[8], x[16], 0.f}, to = {x[1], x[9], x[17], 0.f};
    return {{(from + to) * 0.5f, curve.normal, curve.tangent}, to - from};
}

struct PlacedPoints {
    Wide3 position, along, normal, tangent;
    Wide is_skin;
};

FN PlacedPoints place_points(const PointTables& t, const int* points) {
    F8 first[WIDE], second[WIDE];
    for (int k = 0; k < WIDE; k++) {
        PointPlace place = place_point(t, points[k]);
        first[k] = concat(place.frame.position + F4{0.f, 0.f, 0.f, float(points[k] >= 4 * t.curve_count)}, place.along);
        second[k] = concat(place.frame.normal, place.frame.tangent);
    }
    Wide a[8], b[8];
    rows_to_lanes(first, a), rows_to_lanes(second, b);
    Wide3 along = {a[4], a[5], a[6]};
    return {{a[0], a[1], a[2]},
            along * (1.f / vsqrt(dot(along, along) + 1e-30f)),
            {b[0], b[1], b[2]},
            {b[4], b[5], b[6]},
            a[3]};
}

// Adds up how the fur nearby hides each point from the shadows' directions. A row of `sums` holds the
// mean open direction in the root's frame, three measures of openness, and the total weight.
struct BakeOcclusionArgs {
    const float* vertices;
    const float* normals;
    const int* roots;
    const float* posed;
    int curve_count;
    const int* shadows;
    const float* grids;
    int shadow_count;
    float reach;
    float* sums;
};

FN void shade(const BakeOcclusionArgs& a, const int* points, int count) {
    PlacedPoints p = place_points(tables_of(a), points);
    Wide3 bitangent = cross(p.normal, p.tangent);
    Wide sums[8];
    UNROLL for (int k = 0; k < 8; k++) sums[k] = splat_wide(0.f);
    for (int k = 0; k < a.shadow_count; k++) {
        const Shadow& s = ((const Shadow*)a.shadows)[k];
        F4 towards = s.z * (-1.f / s.cells_per_unit);
        Wide3 cell = shadow_cell(s, p.position),
              ahead = {cell.x, cell.y, vmax(cell.z - a.reach * s.cells_per_unit, 0.f)};
        Wide depth = vmax(optical_depth(s, a.grids, cell) - optical_depth(s, a.grids, ahead), 0.f);
        Wide rise = dot(p.normal, towards), weight = clamp(rise * 2.5f + 0.6f, 0.f, 1.f);
        Wide soft = fast_exp(depth * -0.25f), open = weight * soft * soft * soft * soft;
        sums[0] += open * dot(p.tangent, towards), sums[1] += open * dot(bitangent, towards), sums[2] += open * rise;
        sums[3] += open, sums[4] += weight * soft, sums[5] += weight / (1.f + depth * 0.06f), sums[7] += weight;
    }
    F8 rows[WIDE];
    lanes_to_rows(sums, rows);
    for (int k = 0; k < count; k++)
        store(a.sums + 8 * int64(points[k]), load8(a.sums + 8 * int64(points[k])) + rows[k]);
}

// The share of one light that the surroundings let through to each marked point.
struct TraceShadowsArgs {
    const float* vertices;
    const float* normals;
    const int* roots;
    const float* posed;
    int curve_count;
    const half_bits* marks;
    const int* light;
    const int* surroundings;
    const float* placement;
    float* unobstructed;
};

FN void item(const TraceShadowsArgs& a, int i) {
    if (!a.marks[i]) return;
    const Light& light = *(const Light*)a.light;
    F4 origin = place_point(tables_of(a), i).frame.position, first, second;
    Incidence<float> in = incidence(light, xyz(origin));
    F4 towards = {in.direction.x, in.direction.y, in.direction.z, 0.f};
    complete_basis(towards, first, second);
    // Rays follow a sunflower spiral over the light's disc, from the rim inwards. Each strand turns it by an
    // angle of its own, which hides the steps. If the first four agree, the point is not in a penumbra.
    float t = i < 4 * a.curve_count ? 2.f * hash_to_unit(unsigned(i)) - 1.f : 0.f;
    float x = (1.f - t * t) / (1.f + t * t), y = 2.f * t / (1.f + t * t), open = 0.f;
    int rays = 0, first_rays = in.size > 0.002f ? 4 : 1;
    while (rays < SHADOW_RAYS && (rays != first_rays || (open > 0.f && open < float(rays)))) {
        float radius = in.size * vsqrt(1.f - (float(rays) + 0.5f) / SHADOW_RAYS),
              turned = -0.7373689f * x - 0.6754903f * y;
        F4 direction = towards + (first * x + second * y) * radius;
        open += float(
            !intersect_placed(a.surroundings, load4(a.placement), origin, direction, Hit{in.distance, nullptr}, true)
                 .surface);
        y = 0.6754903f * x - 0.7373689f * y, x = turned, rays++;
    }
    a.unobstructed[i] = open / float(rays);
}
