// The CPU's loops. Every thread calls the same entry point and takes runs of items from a shared cursor.
#pragma once
#include "cpu_march.h"
#include "cpu_strands.h"
#include "light.h"
#include "optimise.h"
#include "shade.h"
#include "warp.h"

// A copy of the arguments on the stack lets the compiler keep them in registers across stores.
template <class Args> FN void run(const Args a, int first, int end) {
    for (int i = first; i < end; i++) item(a, i);
}

template <class Args> constexpr int RUN_LENGTH = TILE_PIXELS;
template <> constexpr int RUN_LENGTH<OccludeArgs> = 32;
template <> constexpr int RUN_LENGTH<StepNodesArgs> = 8192;

template <class Args> FN void drive(const Args& a, int count, int* cursor) {
    for (int64 first; (first = int64(atomic_increment(cursor)) * RUN_LENGTH<Args>) < count;)
        run(a, int(first), int(vmin(first + RUN_LENGTH<Args>, int64(count))));
}
