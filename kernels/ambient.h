// Light from the sky, and light that bounces off the surroundings and the animal itself. It is traced from
// probes on a coarse copy of the animal, and fitted by a linear function of direction.
#pragma once
#include "bvh.h"
#include "strand_records.h"

// The radiance about the normal, and its change with x, y and z. The last lane of `mean` is the open share,
// and that of the first gradient is the crowding: how many times as dense as at rest the fur is.
struct Ambient {
    F4 mean, gradient[3];
};
struct ProbeFrame {
    F4 origin, tangent, bitangent, normal;
};  // with the crowding in the origin's last lane

// `sky` is an octahedral map with SKY_NODES by SKY_NODES nodes.
FN F4 sky_radiance(const float* sky, F4 direction) {
    F4 size = vabs(direction), p = direction / (reduce_add(size) + 1e-20f);
    float x = p[0], y = p[1];
    if (p[2] < 0.f) x = (1.f - vabs(p[1])) * (x < 0.f ? -1.f : 1.f), y = (1.f - vabs(p[0])) * (y < 0.f ? -1.f : 1.f);
    x = clamp(0.5f + 0.5f * x, 0.f, 0.9999f) * (SKY_NODES - 1),
    y = clamp(0.5f + 0.5f * y, 0.f, 0.9999f) * (SKY_NODES - 1);
    const F4* node = (const F4*)sky + int(y) * SKY_NODES + int(x);
    x -= float(int(x));
    return lerp(lerp(node[0], node[1], x), lerp(node[SKY_NODES], node[SKY_NODES + 1], x), y - float(int(y)));
}

// `rays` holds for each ray its direction in the probe's frame, and a random unit vector for its bounce.
struct TraceProbesArgs {
    const float* probes;
    const float* rays;
    const int* body;
    const int* surroundings;
    const float* placement;
    const int* lights;
    const float* sky;
    int light_count;
    int ray_count;
    float* radiance;
};

FN Hit trace(const TraceProbesArgs& a, F4 origin, F4 direction, float reach, bool any) {
    Hit hit = intersect_placed(a.surroundings, load4(a.placement), origin, direction, Hit{reach, nullptr}, any);
    return any && hit.surface ? hit : intersect(a.body, origin, direction, hit, any);
}

FN void item(const TraceProbesArgs& a, int i) {
    const ProbeFrame& probe = ((const ProbeFrame*)a.probes)[i / a.ray_count];
    const F4* ray = (const F4*)a.rays + 2 * (i % a.ray_count);
    Matrix frame = {probe.tangent, probe.bitangent, probe.normal};
    F4 direction = mul(frame, ray[0]), radiance;
    Hit hit = trace(a, probe.origin, direction, 1e15f, false);
    if (!hit.surface) {
        radiance = sky_radiance(a.sky, direction), radiance[3] = 1.f;
    } else {
        F4 normal = hit.surface->normal * (dot(hit.surface->normal, direction) > 0.f ? -1.f : 1.f);
        F4 at = probe.origin + direction * hit.distance + normal * (BOUNCE_OFFSET + 1e-4f * hit.distance),
           incoming = splat4(0.f);
        for (int k = 0; k <= a.light_count; k++) {  // the sky comes last, so that one call traces them all
            F4 towards = normalize(normal + mul(frame, ray[1])), light_there;
            float reach = 1e15f;
            if (k < a.light_count) {
                const Light& light = ((const Light*)a.lights)[k];
                Incidence<float> in = incidence(light, xyz(at));
                towards = F4{in.direction.x, in.direction.y, in.direction.z, 0.f},
                reach = in.distance * light.casts_shadow;
                light_there = light.colour * (in.falloff * vmax(dot(towards, normal), 0.f) * (1.f / 3.14159265f));
            } else {
                light_there = sky_radiance(a.sky, towards);
            }
            if (reduce_add(light_there) > 0.f && !trace(a, at, towards, reach, true).surface) incoming += light_there;
        }
        radiance = hit.surface->emission + hit.surface->albedo * incoming;
    }
    ((F4*)a.radiance)[i] = radiance;
}

// `fit` holds each ray's least-squares weights for the mean, and for the gradient in the probe's frame.
struct FitProbesArgs {
    const float* probes;
    const float* fit;
    const float* radiance;
    int ray_count;
    float* ambient;
};

FN void item(const FitProbesArgs& a, int i) {
    const ProbeFrame& probe = ((const ProbeFrame*)a.probes)[i];
    F4 sums[4] = {splat4(0.f), splat4(0.f), splat4(0.f), splat4(0.f)};
    for (int ray = 0; ray < a.ray_count; ray++) {
        F4 radiance = ((const F4*)a.radiance)[i * a.ray_count + ray], weights = ((const F4*)a.fit)[ray];
        UNROLL for (int k = 0; k < 4; k++) sums[k] += radiance * weights[k];
    }
    Ambient& ambient = ((Ambient*)a.ambient)[i];
    ambient.mean = sums[0];
    UNROLL for (int k = 0; k < 3; k++) ambient.gradient[k] =
        sums[1] * probe.tangent[k] + sums[2] * probe.bitangent[k] + sums[3] * probe.normal[k];
    ambient.gradient[0][3] = probe.origin[3];
}

// Each vertex of the skin blends four probes.
struct BlendProbesArgs {
    const int* vertex_probes;
    const float* weights;
    const float* probe_ambient;
    float* ambient;
};

FN void item(const BlendProbesArgs& a, int i) {
    UNROLL for (int half = 0; half < 16; half += 8) {
        F8 sum = splat8(0.f);
        UNROLL for (int k = 4 * i; k < 4 * i + 4; k++) sum +=
            load8(a.probe_ambient + 16 * a.vertex_probes[k] + half) * a.weights[k];
        store(a.ambient + int64(i) * 16 + half, sum);
    }
}
