// The tables of a strand pet. Lengths are in units of the animal's size, from its centre.
#pragma once
#include "wide.h"

// A triangle is shaded at the nodes of a lattice with `level` steps along each edge. Neighbours share points.
struct alignas(16) Triangle {
    int vertices[3], first_node, normals[3], level;
    float uvs[3][2], opacity;  // an opacity of CLOSED_OPACITY also says that the back cannot be seen
    int texture;
};

// Where a curve or a point of the skin is attached. Curves with a higher rank are left out first.
struct alignas(16) Root {
    float u, v, rank;
    int triangle, vertices[3], normals[3], edge[2];  // the triangle's corners, and the vertices that give its tangent
};

struct PosedCurve {
    Vector<F8> points;
    F8 radii;
    F4 normal, tangent;  // the frame of its root, with its rank in the normal's last lane
};

// A level of detail keeps a fraction of the curves, and widens them so that they cover as much.
// Curves near the limit fade by their width, so none pops.
FN float width_factor(float rank, float fraction) {
    float fade = vmax(vmin(0.25f * fraction, 1.f - fraction), 1e-6f);
    return fraction >= 1.f ? 1.f : clamp((fraction + fade - rank) / (2.f * fade), 0.f, 1.f) / fraction;
}

FN F4 interpolate(const float* table, const int* corners, float u, float v) {
    const F4* rows = (const F4*)table;
    return rows[corners[0]] * (1.f - u - v) + rows[corners[1]] * u + rows[corners[2]] * v;
}

struct SurfaceFrame {
    F4 position, normal, tangent;
};

// The frame that Blender's Deform Curves on Surface uses: the smooth normal, and an edge.
FN SurfaceFrame surface_frame(const Root& root, const float* vertices, const float* normals) {
    F4 normal = normalize(interpolate(normals, root.normals, root.u, root.v));
    F4 edge = ((const F4*)vertices)[root.edge[1]] - ((const F4*)vertices)[root.edge[0]];
    return {interpolate(vertices, root.vertices, root.u, root.v), normal, normalize(edge - normal * dot(edge, normal))};
}

// The three points of a triangle's lattice around (u, v), counted from its first, and their weights.
struct LatticeCell {
    int points[3];
    float weights[3];
};
FN LatticeCell lattice_cell(int level, float u, float v) {
    float n = float(level), y = clamp(v * n, 0.f, n - 1e-3f), x = clamp(u * n, 0.f, n - 5e-4f - y);
    int column = int(x), row = int(y), at = row * (2 * level + 3 - row) / 2 + column, above = at + level + 1 - row;
    x -= float(column), y -= float(row);
    if (x + y <= 1.f) return {{at, at + 1, above}, {1.f - x - y, x, y}};
    return {{above + 1, at + 1, above}, {x + y - 1.f, 1.f - y, 1.f - x}};
}

struct alignas(16) Texture {
    int first_texel, width, height, unused;
};

FN F4 unpack_texel(int texel) {
    return F4{float(texel & 255), float(texel >> 8 & 255), float(texel >> 16 & 255), float(texel >> 24 & 255)};
}

// Albedo and alpha. Texels hold the square root of the albedo, a byte for each channel.
FN F4 sample_texture(const Triangle& triangle, float u, float v, const int* textures, const int* texels) {
    Texture texture = ((const Texture*)textures)[triangle.texture];
    const int* first = texels + texture.first_texel;
    F4 value = unpack_texel(first[0]);
    if (texture.width * texture.height > 1) {
        int before[2], after[2];
        float part[2];
        UNROLL for (int axis = 0; axis < 2; axis++) {
            int size = axis ? texture.height : texture.width;
            float uv = triangle.uvs[0][axis] * (1.f - u - v) + triangle.uvs[1][axis] * u + triangle.uvs[2][axis] * v;
            uv = clamp(uv, 0.f, 1e6f);  // the host shifts each triangle's coordinates above zero
            float at = (uv - float(int(uv))) * float(size) + 0.5f;
            int next = int(at);
            part[axis] = at - float(next), before[axis] = next ? next - 1 : size - 1,
            after[axis] = next < size ? next : 0;
        }
        const int *lower = first + before[1] * texture.width, *upper = first + after[1] * texture.width;
        value = lerp(lerp(unpack_texel(lower[before[0]]), unpack_texel(lower[after[0]]), part[0]),
                     lerp(unpack_texel(upper[before[0]]), unpack_texel(upper[after[0]]), part[0]), part[1]);
    }
    value = value * (1.f / 255.f);
    return value * F4{value[0], value[1], value[2], 1.f};
}

struct alignas(16) Light {
    F4 colour;
    F4 position;  // with 1 in the last lane; for a sun, the direction towards it and 0
    F4 axis;      // with 1 in the last lane for an area lamp
    float radius, cone_start, cone_scale, casts_shadow;
    int first_shadow, shadow_count, is_obstructed, unused;
};

// What a light gives at a point, shadows aside. `size` is the tangent of its angular radius.
template <class T> struct Incidence {
    Vector<T> direction;
    T distance, falloff, size;
};
template <class T> FN Incidence<T> incidence(const Light& light, Vector<T> p) {
    float is_lamp = light.position[3];
    Vector<T> to = {light.position[0] - p.x * is_lamp, light.position[1] - p.y * is_lamp,
                    light.position[2] - p.z * is_lamp};
    T squared = dot(to, to) + 1e-12f, distance = vsqrt(squared), inverse = 1.f / distance;
    Vector<T> direction = to * inverse;
    T facing = 0.f - dot(direction, light.axis), cone = clamp((facing - light.cone_start) * light.cone_scale, 0.f, 1.f);
    T cosine = vmax(facing, 0.f) * light.axis[3] + (1.f - light.axis[3]);
    // The radius makes the falloff exact on the axis of a disc, and finite inside a ball.
    T softened = vmax(squared + light.radius * light.radius * light.axis[3], light.radius * light.radius * is_lamp);
    return {direction, distance + (1.f - is_lamp) * 1e15f, cone * cone * (3.f - 2.f * cone) * cosine / softened,
            vmin(light.radius * inverse, 0.7f)};
}
