// The shader's lighting inputs. They are in world space, so the light stays fixed when the pet rotates.
#pragma once
#include "records.h"

// Each probe's occlusion of the sky and of the key light by the posed body. The body is a set of
// discs, given as seven rows: x, y, z, the normal's x, y, z, and area.
struct OccludeArgs {
    const float* probes;
    const float* discs;
    const float* key_light;
    int disc_count;
    float* occlusion;
};

FN void item(const OccludeArgs& a, int i) {
    const Point& probe = ((const Point*)a.probes)[i];
    F4 p = probe.position, n = probe.normal, light = load3(a.key_light);
    F8 zero = splat8(0.f), ambient = zero, overhead = zero, broad = zero, narrow = zero;
    for (int k = 0, row = a.disc_count; k < row; k += 8) {
        const float* disc = a.discs + k;
        F8 x = load8(disc) - p[0], y = load8(disc + row) - p[1], z = load8(disc + 2 * row) - p[2];
        F8 area = load8(disc + 6 * row);
        F8 inverse_distance = 1.f / vsqrt(x * x + y * y + z * z + area * 0.3183f + 1e-30f);
        x *= inverse_distance, y *= inverse_distance, z *= inverse_distance;
        F8 disc_cosine = x * load8(disc + 3 * row) + y * load8(disc + 4 * row) + z * load8(disc + 5 * row);
        F8 solid_angle = vmax(0.f - disc_cosine, zero) * area * inverse_distance * inverse_distance;
        F8 irradiance = solid_angle * vmax(x * n[0] + y * n[1] + z * n[2], zero);
        ambient += irradiance;
        overhead += irradiance * vmax(z, zero);
        F8 lobe = vmax(x * light[0] + y * light[1] + z * light[2], zero);
        lobe *= lobe, lobe *= lobe;
        broad += solid_angle * lobe;
        lobe *= lobe, lobe *= lobe;
        narrow += solid_angle * lobe;
    }
    F4 occluded = F4{reduce_add(ambient), reduce_add(overhead), reduce_add(broad), reduce_add(narrow)} *
                  F4{0.6f, 1.2f, 1.6f, 5.4f};
    store(a.occlusion + 4 * i, 2.f * occluded / (1.f + occluded));  // overlapping discs saturate
}

// The nine real spherical harmonics up to degree two, without their constant factors.
FN void harmonics(F4 d, float* basis) {
    float x = d[0], y = d[1], z = d[2];
    basis[0] = 1.f, basis[1] = x, basis[2] = y, basis[3] = z;
    basis[4] = x * y, basis[5] = y * z, basis[6] = z * x;
    basis[7] = 0.5f * (x * x - y * y), basis[8] = 0.75f * z * z - 0.25f;
}

FN void rest_harmonics(const ViewUniforms& view, const Point& corner, float* basis) {
    harmonics(mul(transpose(corner.rotation), direction_to(view, corner.position)), basis);
}

// A corner's features for one view. The learned ones are spherical harmonics of the view direction in rest
// space (Artemis, Eq. 2).
struct EvaluateCornersArgs {
    const float* view;
    const float* points;
    const float* coefficients;
    const float* occlusion;
    const int* probes;
    const float* probe_weights;
    float* features;
};

FN void item(const EvaluateCornersArgs& a, int i) {
    const ViewUniforms& view = *(const ViewUniforms*)a.view;
    const Point& corner = ((const Point*)a.points)[i];
    float basis[9];
    rest_harmonics(view, corner, basis);
    F4 learned = splat4(0.f), occlusion = splat4(0.f);
    UNROLL for (int k = 0; k < 9; k++) learned += load4(a.coefficients + 4 * (9 * i + k)) * basis[k];
    UNROLL for (int k = 0; k < PROBES_PER_CORNER; k++) {
        int slot = i * PROBES_PER_CORNER + k;
        occlusion += load4(a.occlusion + 4 * a.probes[slot]) * a.probe_weights[slot];
    }
    F4 d = direction_to(view, corner.position), n = corner.normal, t = corner.tangent;
    float* out = a.features + CHANNEL_CORNER_COUNT * i;
    store(out + CHANNEL_LEARNED, learned);
    UNROLL for (int axis = 0; axis < 3; axis++) out[CHANNEL_NORMAL + axis] = n[axis];
    out[CHANNEL_NORMAL_DOT_VIEW] = dot(n, d);
    out[CHANNEL_TANGENT_DOT_LIGHT] = dot(t, view.key_light);
    out[CHANNEL_TANGENT_DOT_VIEW] = dot(t, d);
    out[CHANNEL_TANGENT_DOT_UP] = t[2];
    out[CHANNEL_NORMAL_DOT_LIGHT] = dot(n, view.key_light);
    store(out + CHANNEL_OCCLUSION, occlusion);
}

struct EvaluateCornersBackwardArgs {
    const float* view;
    const float* points;
    const float* learned_gradient;
    float* coefficient_gradient;
};

FN void item(const EvaluateCornersBackwardArgs& a, int i) {
    float basis[9];
    rest_harmonics(*(const ViewUniforms*)a.view, ((const Point*)a.points)[i], basis);
    F4 gradient = load4(a.learned_gradient + 4 * i);
    UNROLL for (int k = 0; k < 9; k++) store(a.coefficient_gradient + 4 * (9 * i + k), gradient * basis[k]);
}
