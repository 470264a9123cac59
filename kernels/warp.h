// From a pose to the positions of brick corners. Fur rotates with the skin that it grows on, not with the bones.
#pragma once
#include "records.h"

// Linear blend skinning (Artemis, Eq. 4), for poses that come without a mesh.
struct SkinVerticesArgs {
    const float* rest;
    const int* bones;
    const float* weights;
    const float* world_from_rest;
    int influences;
    float* posed;
};

FN void item(const SkinVerticesArgs& a, int i) {
    F4 rest = load3(a.rest + 3 * i), posed = splat4(0.f);
    for (int k = i * a.influences; k < (i + 1) * a.influences; k++) {
        const Anchor& bone = ((const Anchor*)a.world_from_rest)[a.bones[k]];
        posed += (bone.position + mul(bone.rotation, rest)) * a.weights[k];
    }
    for (int axis = 0; axis < 3; axis++) a.posed[3 * i + axis] = posed[axis];
}

// The rotation of the skin round a vertex: the polar decomposition of its deformation along two tangents.
struct OrientAnchorsArgs {
    const float* vertices;
    const int* rings;
    const float* stencils;
    const float* frame_from_rest;
    float handedness;
    float* anchors;
};

FN void item(const OrientAnchorsArgs& a, int i) {
    F4 centre = load3(a.vertices + 3 * a.rings[i * RING_SIZE]), u = splat4(0.f), v = splat4(0.f);
    for (int k = i * RING_SIZE + 1; k < (i + 1) * RING_SIZE; k++) {
        F4 edge = load3(a.vertices + 3 * a.rings[k]) - centre;
        u += edge * a.stencils[2 * k];
        v += edge * a.stencils[2 * k + 1];
    }
    F4 normal = normalize(cross(u, v)), x = normalize(u + cross(v, normal));
    Matrix frame = {x, cross(normal, x), normal * a.handedness};
    ((Anchor*)a.anchors)[i] = {centre, mul(frame, ((const Matrix*)a.frame_from_rest)[i])};
}

// A point keeps its offset from the anchors at the roots of the fur around it, in their blended frame.
struct WarpPointsArgs {
    const float* anchors;
    const int* roots;
    const float* weights;
    const float* rest_vectors;
    float scale;
    float* points;
};

FN void item(const WarpPointsArgs& a, int i) {
    F8 first = splat8(0.f), second = splat8(0.f);
    UNROLL for (int k = 0; k < ANCHORS_PER_POINT; k++) {
        const float* anchor = a.anchors + 16 * a.roots[i * ANCHORS_PER_POINT + k];
        first += load8(anchor) * a.weights[i * ANCHORS_PER_POINT + k];
        second += load8(anchor + 8) * a.weights[i * ANCHORS_PER_POINT + k];
    }
    Matrix rotation = {high(first), low(second), high(second)};
    Matrix rotated = mul(rotation, ((const Matrix*)a.rest_vectors)[i]);  // offset, normal, tangent
    ((Point*)a.points)[i] = {low(first) + rotated.x * a.scale, rotated.y, rotated.z, rotation};
}
