// The fur shader. Two small networks, one for ambient light and one for each lamp, weigh 16 terms that are
// products of colours. The networks never see a colour or a light's strength, so the result is linear in the
// light. `strands/shader.py` is the twin that trains, and says what each term stands for.
#pragma once
#include "raster.h"
#include "shading_points.h"

// Weights are laid out input by output, with the bias as the last row.
template <int IN, int OUT, bool RELU>
FN void dense(const float* weights, const Wide* in, const Wide* start, Wide* out) {
    for (int first = 0; first < OUT; first += 8) {
        Wide sums[8];
        UNROLL for (int o = 0; o < 8; o++) sums[o] =
            start ? start[first + o] : splat_wide(weights[IN * OUT + first + o]);
        for (int k = 0; k < IN; k++) {
            Wide value = in[k];
            UNROLL for (int o = 0; o < 8; o++) sums[o] += value * weights[k * OUT + first + o];
        }
        UNROLL for (int o = 0; o < 8; o++) out[first + o] = RELU ? vmax(sums[o], 0.f) : sums[o];
    }
}

struct alignas(16) FurShaderWeights {
    float ambient_first[POINT_INPUTS + 1][FUR_HIDDEN], ambient_second[FUR_HIDDEN + 1][FUR_HIDDEN],
        ambient_last[FUR_HIDDEN + 1][TERMS];
    float point_first[POINT_INPUTS + 1][FUR_HIDDEN], light_first[LIGHT_INPUTS][FUR_HIDDEN];
    float light_second[FUR_HIDDEN + 1][FUR_HIDDEN], light_last[FUR_HIDDEN + 1][TERMS];
};

// A row of the table of points. `strands/columns.py` names the same columns.
struct PointRow {
    Wide3 colour;
    Wide opaque;
    Wide3 fur_nearby;
    Wide along;
    Wide3 skin_nearby;
    Wide height;
    Wide3 bent;
    Wide open[3], roughness[2], features[4];
    Wide3 gain;
    Wide specular;
    Wide3 emission;
    Wide metallic;
};

struct ShadingPoints {
    PointRow row;
    Wide3 position, along, normal, view, bent;
    Wide is_skin, inputs[POINT_INPUTS];
    Wide3 ambient[4];  // the mean radiance, and its change towards the normal, the view and `bent`
};

template <class Args> FN void load_points(const Args& a, const int* points, ShadingPoints& p) {
    PointTables tables = tables_of(a);
    F8 rows[6][WIDE];
    for (int k = 0; k < WIDE; k++) {
        const Root& root = root_of(tables, points[k]);
        const int* corners = root.vertices;
        UNROLL for (int part = 0; part < 4; part++) rows[part][k] =
            load_halves(a.points + int64(points[k]) * 32 + 8 * part);
        UNROLL for (int part = 0; part < 2; part++) {
            const F8* ambient = (const F8*)a.ambient + part;
            rows[4 + part][k] = ambient[2 * corners[0]] * (1.f - root.u - root.v) + ambient[2 * corners[1]] * root.u +
                                ambient[2 * corners[2]] * root.v;
        }
    }
    Wide light[16];
    UNROLL for (int part = 0; part < 6; part++)
        rows_to_lanes(rows[part], part < 4 ? (Wide*)&p.row + 8 * part : light + 8 * (part - 4));
    PlacedPoints placed = place_points(tables, points);
    F4 eye = ((const RasterView*)a.view)->eye;
    const PointRow& row = p.row;
    p.position = placed.position, p.along = placed.along, p.is_skin = placed.is_skin;
    p.view = splat_wide(eye) - p.position * splat_wide(eye[3]);
    p.view = p.view * (1.f / vsqrt(dot(p.view, p.view) + 1e-30f));
    p.bent = placed.tangent * row.bent.x + cross(placed.normal, placed.tangent) * (row.bent.y * a.handedness) +
             placed.normal * row.bent.z;
    // Skin that is seen from behind shades as its other side. A smooth normal alone may lean a little away.
    p.normal = placed.normal * (1.f - p.is_skin * clamp((dot(placed.normal, p.view) + 0.3f) * -1e6f, 0.f, 2.f));
    p.ambient[0] = {light[0], light[1], light[2]};
    UNROLL for (int k = 1; k < 4; k++) {
        Wide3 d = k == 1 ? p.normal : k == 2 ? p.view : p.bent;
        p.ambient[k] = Wide3{light[4], light[5], light[6]} * d.x + Wide3{light[8], light[9], light[10]} * d.y +
                       Wide3{light[12], light[13], light[14]} * d.z;
    }
    // The openness was measured at rest. Crowding scales the optical depth, of which 1 / open - 1 is a measure.
    Wide open[3];
    UNROLL for (int k = 0; k < 3; k++) open[k] = row.open[k] / (lerp(light[7], splat_wide(1.f), row.open[k]) + 1e-6f);
    Wide along_view = dot(p.along, p.view);
    Wide inputs[POINT_INPUTS] = {p.is_skin,
                                 row.opaque,
                                 vmax(row.roughness[0], 0.15f + 0.15f * p.is_skin),
                                 row.roughness[1],
                                 row.along,
                                 row.height,
                                 open[0],
                                 open[1],
                                 open[2],
                                 light[3],
                                 dot(p.normal, p.view),
                                 along_view,
                                 along_view * along_view,
                                 dot(p.along, p.normal),
                                 dot(p.bent, p.view),
                                 row.bent.z,
                                 row.features[0],
                                 row.features[1],
                                 row.features[2],
                                 row.features[3]};
    UNROLL for (int k = 0; k < POINT_INPUTS; k++) p.inputs[k] = inputs[k];
}

// What one light gives. `gates` scale the three lobes of direct light, and the light that the skin lets by.
struct LitPoints {
    Wide inputs[LIGHT_INPUTS], gates[4];
    Wide3 irradiance;
    Wide metal_highlight;
};

template <class Args>
FN void light_points(const Args& a, const ShadingPoints& p, const int* points, int index, LitPoints& out) {
    const Light& light = ((const Light*)a.lights)[index];
    Incidence<Wide> in = incidence(light, p.position);
    Wide3 l = in.direction;
    Wide visible = splat_wide(0.f), depth = visible, soft = visible, behind = visible, weights = visible;
    for (int k = 0; k < light.shadow_count; k++) {
        const Shadow& s = ((const Shadow*)a.shadows)[light.first_shadow + k];
        Wide gap, lit = skin_visibility(
                      s, a.maps, shadow_cell(s, p.position + p.normal * splat_wide(0.8f / s.cells_per_unit)), gap);
        Wide here = vmax(optical_depth(s, a.grids, shadow_cell(s, p.position)), 0.f);
        visible += lit, behind += gap, soft += lit * fast_exp(here * -0.25f), depth += (lit + 0.05f) * here,
            weights += lit + 0.05f;
    }
    if (light.shadow_count) {
        float share = 1.f / float(light.shadow_count);
        visible = visible * share, behind = behind * share, soft = soft * share, depth = depth / weights;
    } else {
        visible = soft = splat_wide(1.f);
    }
    Wide falloff = in.falloff;
    if (light.is_obstructed)
        falloff =
            falloff * gather(a.unobstructed + int64(light.is_obstructed - 1) * a.point_count, *(const WideInt*)points);
    out.irradiance = splat_wide(light.colour) * falloff;

    // Chiang et al. 2016: the lobes R, TT and TRT along the strand, widened by the light's size.
    Wide sin_in = dot(p.along, l), sin_out = dot(p.along, p.view), light_view = dot(l, p.view), size = in.size;
    Wide cos_in = vsqrt(vmax(1.f - sin_in * sin_in, 1e-4f)), cos_out = vsqrt(vmax(1.f - sin_out * sin_out, 1e-4f));
    Wide azimuth = clamp((light_view - sin_in * sin_out) / (cos_in * cos_out), -1.f, 1.f),
         off_cone = cos_in * cos_out - sin_in * sin_out - 1.f;
    Wide beta = vmax(p.row.roughness[0], 0.05f), deviation = beta * (0.726f + 0.812f * beta),
         variance = deviation * deviation, lobes[3];
    UNROLL for (int k = 0; k < 3; k++) {
        Wide inverse = 1.f / (variance * (k == 0   ? 1.f
                                          : k == 1 ? 0.25f
                                                   : 4.f) +
                              0.25f * size * size + (k == 1 ? 4.f : 0.f) * p.row.opaque);
        lobes[k] = fast_exp(vmin(off_cone, 0.f) * inverse) * vsqrt(inverse);
    }
    // On the skin: GGX with Schlick's Fresnel term, and Lambert.
    Wide rise = dot(p.normal, l), facing = vmax(dot(p.normal, p.view), 0.02f), wrap = 0.5f * size + 1e-3f;
    Wide edge = clamp(rise + wrap, 0.f, 2.f), lambert = vmax(rise, vmin(edge * edge / (4.f * wrap), wrap));
    Wide half_length = vsqrt(vmax(2.f + 2.f * light_view, 1e-6f)),
         half_rise = clamp((rise + dot(p.normal, p.view)) / half_length, 0.f, 1.f);
    Wide alpha = p.row.roughness[0] * p.row.roughness[0],
         alpha2 = vmin(vmax(alpha * alpha, 4e-4f) + 0.12f * size * size, 1.f);
    Wide peak = half_rise * half_rise * (alpha2 - 1.f) + 1.f, grazing = 1.f - 0.5f * half_length,
         grazing2 = grazing * grazing;
    Wide highlight =
        alpha2 / (peak * peak) * lambert * 0.159155f / (lerp(2.f * lambert * facing, lambert + facing, alpha) + 1e-4f);
    Wide fresnel =
        p.row.specular + vmin(25.f * p.row.specular, 1.f) * (1.f - p.row.specular) * grazing2 * grazing2 * grazing;

    Wide third = fast_exp(depth * -0.3f), direct = visible * third * third;
    out.gates[0] = direct * lerp(0.02f * lobes[0], highlight * fresnel, p.is_skin);
    out.gates[1] = direct * lerp(0.05f * lobes[1], lambert * 0.31831f, p.is_skin);
    out.gates[2] = direct * 0.02f * lobes[2] * (1.f - p.is_skin);
    out.gates[3] = visible;
    out.metal_highlight = direct * highlight;
    Wide inputs[LIGHT_INPUTS] = {sin_in * sin_in,
                                 sin_in,
                                 rise,
                                 light_view,
                                 dot(p.bent, l),
                                 azimuth,
                                 fast_exp(-4.f - 4.f * azimuth),
                                 sin_in * cos_out + cos_in * sin_out,
                                 lobes[0] * deviation,
                                 size,
                                 visible,
                                 behind,
                                 vmin(0.3f * vsqrt(depth), 2.f),
                                 direct * third,
                                 soft,
                                 visible * third};
    UNROLL for (int k = 0; k < LIGHT_INPUTS; k++) out.inputs[k] = inputs[k];
}

// For one colour channel, the terms that the point's own colour multiplies, and those that it does not.
FN void weigh_terms(const Wide* w, Wide own, Wide fur, Wide skin, Wide& tinted, Wide& plain) {
    // The floor keeps the high powers from being denormal, which is slow.
    Wide fur2 = fur * fur, fur4 = vmax(fur2 * fur2, 1e-4f), fur8 = fur4 * fur4, fur20 = fur8 * fur8 * fur4;
    plain = w[0] + w[3] + fur2 * (w[4] + w[5] * skin);
    tinted = w[1] + w[2] * own + w[6] + fur * (w[7] + w[10] * skin) + fur2 * fur * w[8] + fur8 * (w[9] + w[13]) +
             skin * fur4 * (w[11] + w[14] + w[15] * skin * fur4) + fur20 * w[12];
}

FN void add_terms(const Wide* weights, const PointRow& row, Wide3 light, Wide3& tinted, Wide3& plain) {
    Wide3 t, p;
    weigh_terms(weights, row.colour.x, row.fur_nearby.x, row.skin_nearby.x, t.x, p.x);
    weigh_terms(weights, row.colour.y, row.fur_nearby.y, row.skin_nearby.y, t.y, p.y);
    weigh_terms(weights, row.colour.z, row.fur_nearby.z, row.skin_nearby.z, t.z, p.z);
    tinted = tinted + t * light, plain = plain + p * light;
}

// `colours` gets one row for each point of a curve, and two for each point of the skin.
struct ShadePointsArgs {
    const float* vertices;
    const float* normals;
    const int* roots;
    const float* posed;
    int curve_count;
    const half_bits* points;
    const int* view;
    const float* ambient;
    const int* lights;
    const int* shadows;
    const float* grids;
    const float* maps;
    const float* unobstructed;
    int light_count;
    int point_count;
    float handedness;
    const half_bits* marks;
    const float* weights;
    float exposure;
    float* colours;
};

FN void shade(const ShadePointsArgs& a, const int* points, int count) {
    const FurShaderWeights& net = *(const FurShaderWeights*)a.weights;
    ShadingPoints p;
    load_points(a, points, p);
    Wide first[FUR_HIDDEN], second[FUR_HIDDEN], of_point[FUR_HIDDEN], terms[TERMS], zero = splat_wide(0.f);
    Wide3 tinted = {zero, zero, zero}, plain = tinted;

    dense<POINT_INPUTS, FUR_HIDDEN, true>(net.ambient_first[0], p.inputs, nullptr, first);
    dense<FUR_HIDDEN, FUR_HIDDEN, true>(net.ambient_second[0], first, nullptr, second);
    dense<FUR_HIDDEN, TERMS, false>(net.ambient_last[0], second, nullptr, terms);
    // Ambient light has no lobes, so the first three outputs say instead which direction it is taken from.
    Wide3 radiance = p.ambient[0] + p.ambient[1] * terms[0] + p.ambient[2] * terms[1] + p.ambient[3] * terms[2];
    Wide3 least = p.ambient[0] * splat_wide(0.1f);
    radiance = {vmax(radiance.x, least.x), vmax(radiance.y, least.y), vmax(radiance.z, least.z)};
    for (int k = 0; k < TERMS; k++) terms[k] = k < 3 ? zero : fast_exp(vmin(terms[k], MAX_LOG_WEIGHT));
    add_terms(terms, p.row, radiance, tinted, plain);

    if (a.light_count) dense<POINT_INPUTS, FUR_HIDDEN, false>(net.point_first[0], p.inputs, nullptr, of_point);
    for (int index = 0; index < a.light_count; index++) {
        LitPoints lit;
        light_points(a, p, points, index, lit);
        dense<LIGHT_INPUTS, FUR_HIDDEN, true>(net.light_first[0], lit.inputs, of_point, first);
        dense<FUR_HIDDEN, FUR_HIDDEN, true>(net.light_second[0], first, nullptr, second);
        dense<FUR_HIDDEN, TERMS, false>(net.light_last[0], second, nullptr, terms);
        for (int k = 0; k < TERMS; k++) terms[k] = fast_exp(vmin(terms[k], MAX_LOG_WEIGHT));
        for (int k = 0; k < SHADOWED_TERMS; k++) terms[k] = terms[k] * lit.gates[k < 3 ? k : 3];
        terms[1] = lerp(terms[1], lit.metal_highlight, p.row.metallic);
        add_terms(terms, p.row, lit.irradiance, tinted, plain);
    }

    tinted = tinted * p.row.gain * splat_wide(a.exposure),
    plain = (plain * p.row.gain + p.row.emission) * splat_wide(a.exposure);
    Wide3 whole = tinted * p.row.colour + plain, lead = whole + (tinted - whole) * p.is_skin;
    Wide out[8] = {lead.x, lead.y, lead.z, 1.f - p.is_skin, plain.x, plain.y, plain.z, zero + 1.f};
    UNROLL for (int k = 0; k < 8; k++) out[k] = clamp(out[k], 0.f, 2e4f);  // subpixels are halves
    F8 rows[WIDE];
    lanes_to_rows(out, rows);
    for (int k = 0; k < count; k++) {
        int of_skin = points[k] - 4 * a.curve_count;
        if (of_skin < 0) store(a.colours + 4 * int64(points[k]), low(rows[k]));
        else store(a.colours + 4 * (int64(points[k]) + of_skin), rows[k]);
    }
}

// For training: what the shader is given, for the listed points. `strands/shader.py` names the columns.
struct ListShaderInputsArgs {
    const float* vertices;
    const float* normals;
    const int* roots;
    const float* posed;
    int curve_count;
    const half_bits* points;
    const int* view;
    const float* ambient;
    const int* lights;
    const int* shadows;
    const float* grids;
    const float* maps;
    const float* unobstructed;
    int light_count;
    int point_count;
    float handedness;
    const int* listed;
    float* of_points;
    float* of_lights;
};

FN void shade(const ListShaderInputsArgs& a, const int* rows, int count) {
    alignas(32) int points[WIDE];
    for (int k = 0; k < WIDE; k++) points[k] = a.listed[rows[k]];
    ShadingPoints p;
    load_points(a, points, p);
    for (int k = 0; k < count; k++) {
        float* out = a.of_points + int64(rows[k]) * (POINT_INPUTS + 12);
        for (int j = 0; j < POINT_INPUTS; j++) out[j] = lane(p.inputs[j], k);
        for (int j = 0; j < 12; j++) out[POINT_INPUTS + j] = lane(((const Wide*)p.ambient)[j], k);
    }
    for (int index = 0; index < a.light_count; index++) {
        LitPoints lit;
        light_points(a, p, points, index, lit);
        for (int k = 0; k < count; k++)
            for (int j = 0; j < LIGHT_INPUTS + 8; j++)
                a.of_lights[(int64(rows[k]) * a.light_count + index) * (LIGHT_INPUTS + 8) + j] =
                    lane(((const Wide*)&lit)[j], k);
    }
}

FN bool is_wanted(const ShadePointsArgs& a, int i) { return a.marks[i]; }
FN bool is_wanted(const ListShaderInputsArgs&, int) { return true; }
FN bool is_wanted(const BakeOcclusionArgs&, int) { return true; }
