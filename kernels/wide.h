// Code for several points at once. A `Wide` holds one value of each: eight on the CPU, one in a CUDA thread.
#pragma once
#include "lanes.h"

#ifdef TARGET_CUDA

#define WIDE 1
#define NO_UNROLL _Pragma("unroll 1")
typedef float Wide;
typedef int WideInt;
FN Wide splat_wide(float x) { return x; }
FN float lane(Wide v, int) { return v; }
FN float vtrunc(float x) { return float(int(x)); }
FN int to_int(float x) { return int(x); }
FN Wide power_of_two(WideInt n) { return __int_as_float((n + 127) << 23); }
FN Wide gather(const float* p, WideInt index) { return p[index]; }
FN void rows_to_lanes(const F8* rows, Wide* out) { UNROLL for (int k = 0; k < 8; k++) out[k] = rows[0][k]; }
FN void lanes_to_rows(const Wide* in, F8* rows) { UNROLL for (int k = 0; k < 8; k++) rows[0][k] = in[k]; }
FN Wide load_wide(const float* p) { return *p; }
FN int bits_less(float a, float b) { return a < b; }
FN int bits_less(F8 a, F8 b) {
    int bits = 0;
    UNROLL for (int i = 0; i < 8; i++) bits |= int(a[i] < b[i]) << i;
    return bits;
}
FN F8 vabs(F8 v) { return vmax(v, 0.f - v); }
FN F8 lanes_from(int x) { return splat8(float(x)); }
FN int lowest_bit(int bits) { return (float_bits(float(bits & -bits)) >> 23) - 127; }
FN void add_to(float* p, float x) { atomicAdd(p, x); }

#else

#define WIDE 8
#define NO_UNROLL
typedef F8 Wide;
typedef I8 WideInt;
FN Wide splat_wide(float x) { return splat8(x); }
FN Wide load_wide(const float* p) { return load8(p); }
FN float lane(const Wide& v, int i) { return v[i]; }
FN Wide power_of_two(WideInt n) { return (F8)((n + 127) << 23); }
FN Wide gather(const float* p, WideInt i) {
    return F8{p[i[0]], p[i[1]], p[i[2]], p[i[3]], p[i[4]], p[i[5]], p[i[6]], p[i[7]]};
}
#ifdef __clang__
#define SHUFFLE_PAIR(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE_PAIR(a, b, ...) __builtin_shuffle(a, b, I8{__VA_ARGS__})
#endif
FN void rows_to_lanes(const F8* rows, Wide* out) {
    F8 a[8], b[8];
    UNROLL for (int k = 0; k < 8; k += 2) {
        a[k] = SHUFFLE_PAIR(rows[k], rows[k + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        a[k + 1] = SHUFFLE_PAIR(rows[k], rows[k + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    UNROLL for (int k = 0; k < 4; k++) {
        int from = k / 2 * 4 + k % 2;
        b[2 * k] = SHUFFLE_PAIR(a[from], a[from + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        b[2 * k + 1] = SHUFFLE_PAIR(a[from], a[from + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
    UNROLL for (int k = 0; k < 4; k++) {
        out[k] = SHUFFLE_PAIR(b[k], b[k + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        out[k + 4] = SHUFFLE_PAIR(b[k], b[k + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}
FN void lanes_to_rows(const Wide* in, F8* rows) { rows_to_lanes(in, rows); }
FN int bits_less(F8 a, F8 b) {
#ifdef __AVX__
    return __builtin_ia32_movmskps256((F8)(a < b));
#else
    int bits = 0;
    UNROLL for (int i = 0; i < 8; i++) bits |= int(a[i] < b[i]) << i;
    return bits;
#endif
}
FN F8 vabs(F8 v) { return (F8)((I8)v & 0x7fffffff); }
FN F8 lanes_from(int x) { return __builtin_convertvector(I8{} + x, F8); }
FN int lowest_bit(int bits) { return __builtin_ctz(bits); }
// The CPU driver gives each target to one thread, so a plain addition is safe.
FN void add_to(float* p, float x) { *p += x; }

#endif

FN F8 vmin(F8 a, float b) { return vmin(a, splat8(b)); }
FN F8 vmax(F8 a, float b) { return vmax(a, splat8(b)); }
FN F4 vmax(F4 a, float b) { return vmax(a, splat4(b)); }
FN F4 clamp(F4 v, float low, float high) { return vmin(vmax(v, low), splat4(high)); }
FN F8 clamp(F8 v, float low, float high) { return vmin(vmax(v, low), high); }
template <class T, class S> FN T lerp(T a, T b, S t) { return a + (b - a) * t; }

// Within 0.01% of the exponential, for x from -60 to 60.
FN Wide fast_exp(Wide x) {
    Wide shifted = clamp(x, -60.f, 60.f) * 1.44269504f + 100.f, whole = vtrunc(shifted), f = shifted - whole;
    return power_of_two(to_int(whole) - 100) * (1.f + f * (0.6951166f + f * (0.2276449f + f * 0.0770671f)));
}

// A vector for each lane of T.
template <class T> struct Vector {
    T x, y, z;
};
typedef Vector<Wide> Wide3;
template <class T> FN Vector<T> operator+(Vector<T> a, Vector<T> b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
template <class T> FN Vector<T> operator-(Vector<T> a, Vector<T> b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
template <class T> FN Vector<T> operator*(Vector<T> a, Vector<T> b) { return {a.x * b.x, a.y * b.y, a.z * b.z}; }
template <class T> FN Vector<T> operator*(Vector<T> a, T b) { return {a.x * b, a.y * b, a.z * b}; }
template <class T> FN T dot(Vector<T> a, Vector<T> b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
template <class T> FN T dot(Vector<T> a, F4 b) { return a.x * b[0] + a.y * b[1] + a.z * b[2]; }
template <class T> FN Vector<T> cross(Vector<T> a, Vector<T> b) {
    return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
// An affine function of a point: `row` holds three coefficients and a constant.
template <class T> FN T affine(F4 row, Vector<T> p) { return dot(p, row) + row[3]; }
FN Wide3 splat_wide(F4 v) { return {splat_wide(v[0]), splat_wide(v[1]), splat_wide(v[2])}; }
// From tables that hold x, y and z in rows of 8.
FN Wide3 load_wide3(const float* p) { return {load_wide(p), load_wide(p + 8), load_wide(p + 16)}; }
FN Vector<F8> splat8(F4 v) { return {splat8(v[0]), splat8(v[1]), splat8(v[2])}; }
FN Vector<float> xyz(F4 v) { return {v[0], v[1], v[2]}; }

// A number from 0 to 1 that looks random.
FN float hash_to_unit(unsigned x) {
    x = (x ^ x >> 16) * 0x45d9f3bu;
    x = (x ^ x >> 15) * 0x2c1b3c6du;
    return float(int((x ^ x >> 14) >> 8)) * 0x1p-24f;
}
