// The animal's shadows on itself. For one direction of light, a grid holds the optical depth of the fur
// in front of each cell, and a map holds how near to the light the skin is.
#pragma once
#include "strand_records.h"

struct alignas(16) Shadow {
    F4 x, y, z;  // affine rows that give cells; z runs away from the light, and x and y are divided by w
    F4 w;
    int width, height, depth, first_cell;  // the width is a multiple of 8
    int first_texel, first_curve, curve_stride;
    float cells_per_unit, fraction;
    int curve_count, unused[2];
};

template <class T> FN Vector<T> shadow_cell(const Shadow& s, Vector<T> p) {
    T inverse = 1.f / vmax(affine(s.w, p), 0.05f);
    return {clamp(affine(s.x, p) * inverse, 0.f, float(s.width) - 1.01f),
            clamp(affine(s.y, p) * inverse, 0.f, float(s.height) - 1.01f),
            clamp(affine(s.z, p), 0.f, float(s.depth) - 1.01f)};
}

FN void splat_density(const Shadow& s, float* grid, float x, float y, float z, float amount) {
    int column = int(x), row = int(y), slice = int(z), plane = s.width * s.height;
    x -= float(column), y -= float(row), z -= float(slice);
    F4 near = F4{1.f - x, x, 1.f - x, x} * F4{1.f - y, 1.f - y, y, y} * amount, far = near * z;
    near = near - far;
    float* cell = grid + slice * plane + row * s.width + column;
    UNROLL for (int k = 0; k < 4; k++) {
        add_to(cell + k / 2 * s.width + k % 2, near[k]);
        add_to(cell + plane + k / 2 * s.width + k % 2, far[k]);
    }
}

// The shadows of a broad light share the curves between them: each takes every `curve_stride`th one.
struct CastShadowsArgs {
    const int* shadows;
    const float* vertices;
    const int* triangles;
    const float* posed;
    int shadow_count;
    int triangle_count;
    int most_curves;
    float* grids;
    float* maps;
};

FN void cast_curve(const CastShadowsArgs& a, const Shadow& s, int index) {
    float widening = width_factor(((const PosedCurve*)a.posed)[index].normal[3], s.fraction) * float(s.curve_stride);
    if (!(widening > 0.f)) return;
    const PosedCurve& curve = ((const PosedCurve*)a.posed)[index];
    Vector<F8> cell = shadow_cell(s, curve.points);
    F8 radii = curve.radii * (widening * s.cells_per_unit) / vmax(affine(s.w, curve.points), 0.05f);
    for (int k = 0; k < 7; k++) {
        F4 from = {cell.x[k], cell.y[k], cell.z[k], radii[k]};
        F4 step = F4{cell.x[k + 1], cell.y[k + 1], cell.z[k + 1], radii[k + 1]} - from;
        float across = vsqrt(step[0] * step[0] + step[1] * step[1]);
        if (across < 2.f) {
            F4 at = from + step * 0.5f;
            splat_density(s, a.grids + s.first_cell, at[0], at[1], at[2], 2.f * at[3] * across);
            continue;
        }
        float parts = float(int(0.5f * across) + 1);
        for (float part = 0.5f; part < parts; part += 1.f) {
            F4 at = from + step * (part / parts);
            splat_density(s, a.grids + s.first_cell, at[0], at[1], at[2], 2.f * at[3] * across / parts);
        }
    }
}

FN void raise_to(float* p, float x) {
#ifdef TARGET_CUDA
    atomicMax((int*)p, float_bits(x));  // positive floats are ordered as their bits are
#else
    *p = vmax(x, *p);
#endif
}

// An opaque triangle goes into the map. A see-through one, such as a hair card, adds density.
FN void cast_triangle(const CastShadowsArgs& a, const Shadow& s, int index) {
    const Triangle& triangle = ((const Triangle*)a.triangles)[index];
    const F4* vertices = (const F4*)a.vertices;
    F4 p = vertices[triangle.vertices[0]], q = vertices[triangle.vertices[1]], r = vertices[triangle.vertices[2]];
    Vector<F4> c = shadow_cell(s, Vector<F4>{F4{p[0], q[0], r[0]}, F4{p[1], q[1], r[1]}, F4{p[2], q[2], r[2]}});
    int left = int(vmin(vmin(c.x[0], c.x[1]), c.x[2])) + 1, right = int(vmax(vmax(c.x[0], c.x[1]), c.x[2]));
    int top = int(vmin(vmin(c.y[0], c.y[1]), c.y[2])) + 1, bottom = int(vmax(vmax(c.y[0], c.y[1]), c.y[2]));
    float x1 = c.x[1] - c.x[0], y1 = c.y[1] - c.y[0], x2 = c.x[2] - c.x[0], y2 = c.y[2] - c.y[0],
          area = x1 * y2 - x2 * y1;
    if ((left > right) | (top > bottom) | (area == 0.f)) return;
    float inverse = 1.f / area, density = triangle.opacity * (1.f + triangle.opacity);
    for (int row = top; row <= bottom; row++) {
        for (int first = left; first <= right; first += 8) {
            F8 x = F8{0.f, 1.f, 2.f, 3.f, 4.f, 5.f, 6.f, 7.f} + (float(first) - c.x[0]);
            float y = float(row) - c.y[0];
            F8 u = (x * y2 - x2 * y) * inverse, v = (x1 * y - x * y1) * inverse;
            F8 z = clamp(c.z[0] + u * (c.z[1] - c.z[0]) + v * (c.z[2] - c.z[0]), 0.f, float(s.depth) - 1.01f);
            int inside = bits_less(splat8(-1e-5f), vmin(vmin(u, v), 1.f - u - v)) &
                         ((2 << (right - first < 7 ? right - first : 7)) - 1);
            for (; inside; inside &= inside - 1) {
                int k = lowest_bit(inside);
                if (triangle.opacity >= 1.f)
                    raise_to(a.maps + s.first_texel + row * s.width + first + k,
                             float(s.depth) + SKIN_MAP_OFFSET - z[k]);
                else splat_density(s, a.grids + s.first_cell, float(first + k), float(row), z[k], density);
            }
        }
    }
}

// Turns density into the optical depth in front of each cell. An item is 8 columns of one grid.
struct IntegrateShadowsArgs {
    const int* shadows;
    int items_per_shadow;
    float* grids;
};

FN void item(const IntegrateShadowsArgs& a, int i) {
    const Shadow& s = ((const Shadow*)a.shadows)[i / a.items_per_shadow];
    int plane = s.width * s.height, first = i % a.items_per_shadow * 8;
    if (first >= plane) return;
    F8 sum = splat8(0.f);
    for (int slice = 0; slice < s.depth; slice++) {
        float* cells = a.grids + s.first_cell + slice * plane + first;
        F8 density = load8(cells);
        store(cells, sum);
        sum += density;
    }
}

FN Wide optical_depth(const Shadow& s, const float* grids, Wide3 cell) {
    Wide3 whole = {vtrunc(cell.x), vtrunc(cell.y), vtrunc(cell.z)}, part = cell - whole;
    int plane = s.width * s.height;
    WideInt index = to_int(whole.z) * plane + to_int(whole.y * float(s.width) + whole.x);
    Wide rows[4];
    UNROLL for (int k = 0; k < 4; k++) {
        const float* row = grids + s.first_cell + k / 2 * plane + k % 2 * s.width;
        rows[k] = lerp(gather(row, index), gather(row + 1, index), part.x);
    }
    return lerp(lerp(rows[0], rows[1], part.y), lerp(rows[2], rows[3], part.y), part.z);
}

// Percentage-closer filtering. `behind` gets how far the point is behind the skin, from 0 to 1.
FN Wide skin_visibility(const Shadow& s, const float* maps, Wide3 cell, Wide& behind) {
    Wide column = vtrunc(cell.x), row = vtrunc(cell.y), nearness = (float(s.depth) + SKIN_MAP_OFFSET) - cell.z, lit[4];
    WideInt index = to_int(row * float(s.width) + column);
    behind = splat_wide(0.f);
    UNROLL for (int k = 0; k < 4; k++) {
        Wide gap = gather(maps + s.first_texel + k / 2 * s.width + k % 2, index) - nearness;
        lit[k] = clamp(1.5f - 0.6f * gap, 0.f, 1.f);
        behind += clamp(gap * (1.25f / s.cells_per_unit), 0.f, 0.25f);
    }
    return lerp(lerp(lit[0], lit[1], cell.x - column), lerp(lit[2], lit[3], cell.x - column), cell.y - row);
}
