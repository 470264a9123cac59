// Posing: the skin's smooth normals, and the curves that ride on it.
#pragma once
#include "strand_records.h"

// `members` lists the triangles of each polygon.
struct PolygonNormalsArgs {
    const float* vertices;
    const int* triangles;
    const int* starts;
    const int* members;
    float* polygon_normals;
};

FN void item(const PolygonNormalsArgs& a, int i) {
    const F4* vertices = (const F4*)a.vertices;
    F4 sum = splat4(0.f);
    for (int k = a.starts[i]; k < a.starts[i + 1]; k++) {
        const int* ids = ((const Triangle*)a.triangles)[a.members[k]].vertices;
        sum += cross(vertices[ids[1]] - vertices[ids[0]], vertices[ids[2]] - vertices[ids[0]]);
    }
    ((F4*)a.polygon_normals)[i] = normalize(sum);
}

// For each normal, the polygons' corners that share it: the vertex, the next, the last, and the polygon.
struct SmoothNormalsArgs {
    const float* vertices;
    const float* polygon_normals;
    const int* starts;
    const int* corners;
    float handedness;
    float* normals;
};

// Weighted by the corners' angles, as in Blender. Four corners are taken at a time.
FN void item(const SmoothNormalsArgs& a, int i) {
    const F4* vertices = (const F4*)a.vertices;
    F4 sum = splat4(0.f);
    for (int first = a.starts[i], end = a.starts[i + 1]; first < end; first += 4) {
        F4 across, next_length, last_length, normals[4];
        UNROLL for (int k = 0; k < 4; k++) {
            const int* corner = a.corners + 4 * int64(first + k < end ? first + k : first);
            F4 next = vertices[corner[1]] - vertices[corner[0]], last = vertices[corner[2]] - vertices[corner[0]];
            across[k] = dot(next, last), next_length[k] = dot(next, next), last_length[k] = dot(last, last);
            normals[k] = ((const F4*)a.polygon_normals)[corner[3]] * float(first + k < end);
        }
        F4 cosine = across / vsqrt(next_length * last_length + 1e-36f), x = vmin(vabs(cosine), splat4(1.f));
        // The arc cosine of Abramowitz and Stegun, 4.4.45.
        F4 acute = vsqrt(1.f - x) * (1.5707288f + x * (-0.2121144f + x * (0.074261f - 0.0187293f * x)));
        F4 angles = 1.5707963f + (acute - 1.5707963f) * cosine / (x + 1e-12f);
        UNROLL for (int k = 0; k < 4; k++) sum += normals[k] * angles[k];
    }
    ((F4*)a.normals)[i] = normalize(sum) * a.handedness;
}

// `curves` holds x, y, z and radius of 8 points each, in the frame of the root.
struct PoseCurvesArgs {
    const float* vertices;
    const float* normals;
    const int* roots;
    const half_bits* curves;
    float handedness;
    float* posed;
};

FN void item(const PoseCurvesArgs& a, int i) {
    const Root& root = ((const Root*)a.roots)[i];
    SurfaceFrame frame = surface_frame(root, a.vertices, a.normals);
    const half_bits* local = a.curves + int64(i) * 32;
    F4 bitangent = cross(frame.normal, frame.tangent) * a.handedness;
    PosedCurve& posed = ((PosedCurve*)a.posed)[i];
    posed.points = splat8(frame.position) + splat8(frame.tangent) * load_halves(local) +
                   splat8(bitangent) * load_halves(local + 8) + splat8(frame.normal) * load_halves(local + 16);
    posed.radii = load_halves(local + 24), posed.tangent = frame.tangent;
    posed.normal = frame.normal + F4{0.f, 0.f, 0.f, root.rank};
}
