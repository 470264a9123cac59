// Rays against triangles, in a complete tree with eight children a node and eight triangles a leaf.
#pragma once
#include "wide.h"

struct BvhNode {
    float low[24], high[24];
};
struct BvhLeaf {
    float corner[24], first_edge[24], second_edge[24];
};
struct BvhSurface {
    F4 albedo, emission, normal;
};

// The table begins with this. The nodes, the leaves and the surfaces follow.
struct alignas(16) BvhHeader {
    int node_count, leaf_count, one_sided, unused[5];
};

struct Hit {
    float distance;
    const BvhSurface* surface;  // null for a miss
};

// The nearest hit that is nearer than `hit`, or with `any`, the first one found.
FN Hit intersect(const int* table, F4 origin, F4 direction, Hit hit, bool any) {
    const BvhHeader& header = *(const BvhHeader*)table;
    if (!header.leaf_count) return hit;
    const BvhNode* nodes = (const BvhNode*)(&header + 1);
    const BvhLeaf* leaves = (const BvhLeaf*)(nodes + header.node_count);
    Wide3 from = splat_wide(origin), along = splat_wide(direction), inverse = splat_wide(1.f / (direction + 1e-20f));
    // The children that are still to be visited: a byte for each level, the deepest lowest.
    unsigned long long pending = 0;
    int node = 0;
    while (true) {
        int children = 0;
        if (node < header.node_count) {
            NO_UNROLL for (int first = 0; first < 8; first += WIDE) {
                Wide3 a = (load_wide3(nodes[node].low + first) - from) * inverse,
                      b = (load_wide3(nodes[node].high + first) - from) * inverse;
                Wide enter = vmax(vmax(vmin(a.x, b.x), vmin(a.y, b.y)), vmax(vmin(a.z, b.z), 0.f));
                Wide leave = vmin(vmin(vmax(a.x, b.x), vmax(a.y, b.y)), vmin(vmax(a.z, b.z), hit.distance));
                children |= bits_less(enter, leave * 1.00001f) << first;
            }
        } else if (int index = node - header.node_count; index < header.leaf_count) {
            NO_UNROLL for (int first = 0; first < 8; first += WIDE) {  // Moeller and Trumbore 1997
                Wide3 edge1 = load_wide3(leaves[index].first_edge + first),
                      edge2 = load_wide3(leaves[index].second_edge + first);
                Wide3 offset = from - load_wide3(leaves[index].corner + first), p = cross(along, edge2),
                      q = cross(offset, edge1);
                Wide scale = 1.f / (dot(edge1, p) + 1e-30f), u = dot(offset, p) * scale, v = dot(along, q) * scale,
                     t = dot(edge2, q) * scale;
                int inside =
                    bits_less(splat_wide(-1e-5f), vmin(vmin(u, v), 1.f - u - v)) & bits_less(splat_wide(0.f), t);
                if (header.one_sided) inside &= bits_less(splat_wide(0.f), scale);
                for (inside &= bits_less(t, splat_wide(hit.distance)); inside; inside &= inside - 1) {
                    int k = lowest_bit(inside);
                    if (lane(t, k) >= hit.distance) continue;
                    hit = {lane(t, k), (const BvhSurface*)(leaves + header.leaf_count) + 8 * index + first + k};
                    if (any) return hit;
                }
            }
        }
        pending = pending << 8 | unsigned(children);
        if (!pending) return hit;
        while (!(pending & 255)) pending >>= 8, node = (node - 1) >> 3;
        node = 8 * node + 1 + lowest_bit(int(pending & 255));
        pending &= pending - 1;
    }
}

// Two unit vectors at right angles to a unit one (Duff et al. 2017).
FN void complete_basis(F4 n, F4& first, F4& second) {
    float sign = n[2] < 0.f ? -1.f : 1.f, a = -1.f / (sign + n[2]), b = n[0] * n[1] * a;
    first = F4{1.f + sign * n[0] * n[0] * a, sign * b, -sign * n[0], 0.f};
    second = F4{b, sign + n[1] * n[1] * a, -n[1], 0.f};
}

// The surroundings keep their own space, so that their tree outlives a pose. `placement` holds where the
// animal's centre is in that space, and then its size.
FN Hit intersect_placed(const int* table, F4 placement, F4 origin, F4 direction, Hit hit, bool any) {
    float size = placement[3];
    placement[3] = 0.f;
    Hit found = intersect(table, origin * size + placement, direction, Hit{hit.distance * size, nullptr}, any);
    return found.surface ? Hit{found.distance / size, found.surface} : hit;
}
