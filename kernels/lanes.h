// Short vectors of floats: SIMD registers on the CPU, plain arrays in a CUDA thread.
// No standard header is included, so that NVRTC and a bare cross-compiler both take these sources.
// Lane-wise maths has a `v` prefix (vmin, vsqrt), because CUDA and C already declare the plain names.
#pragma once

typedef unsigned short half_bits;
typedef long long int64;

#ifdef TARGET_CUDA

#define FN __device__ __forceinline__
#define UNROLL _Pragma("unroll")

// Rows of every table are a multiple of 16 bytes, which lets a thread load four lanes at once.
template <int N> struct alignas(16) Lanes {
    float lane[N];
    FN float& operator[](int i) { return lane[i]; }
    FN float operator[](int i) const { return lane[i]; }
};
typedef Lanes<4> F4;
typedef Lanes<8> F8;

#define LANEWISE(expression)                                                                                 \
    Lanes<N> r;                                                                                              \
    UNROLL for (int i = 0; i < N; i++) r[i] = expression;                                                    \
    return r;
#define OPERATOR(op)                                                                                         \
    template <int N> FN Lanes<N> operator op(Lanes<N> a, Lanes<N> b) { LANEWISE(a[i] op b[i]) }              \
    template <int N> FN Lanes<N> operator op(Lanes<N> a, float b) { LANEWISE(a[i] op b) }                    \
    template <int N> FN Lanes<N> operator op(float a, Lanes<N> b) { LANEWISE(a op b[i]) }                    \
    template <int N> FN void operator op##=(Lanes<N>& a, Lanes<N> b) { a = a op b; }
OPERATOR(+) OPERATOR(-) OPERATOR(*) OPERATOR(/)

FN float vsqrt(float x) { return sqrtf(x); }
FN float vmin(float a, float b) { return fminf(a, b); }
FN float vmax(float a, float b) { return fmaxf(a, b); }
FN int float_bits(float x) { return __float_as_int(x); }
template <int N> FN Lanes<N> vmin(Lanes<N> a, Lanes<N> b) { LANEWISE(fminf(a[i], b[i])) }
template <int N> FN Lanes<N> vmax(Lanes<N> a, Lanes<N> b) { LANEWISE(fmaxf(a[i], b[i])) }
template <int N> FN Lanes<N> vsqrt(Lanes<N> a) { LANEWISE(sqrtf(a[i])) }
template <int N> FN Lanes<N> vtrunc(Lanes<N> a) { LANEWISE(float(int(a[i]))) }

#ifdef __CUDACC__
FN float from_half(half_bits h) {
    float x;
    asm("cvt.f32.f16 %0, %1;" : "=f"(x) : "h"(h));
    return x;
}
FN half_bits to_half(float x) {
    half_bits h;
    asm("cvt.rn.f16.f32 %0, %1;" : "=h"(h) : "f"(x));
    return h;
}
#endif

struct alignas(8) Half4 { half_bits lane[4]; };
FN F8 load_halves(const half_bits* p) {
    Half4 pair[2] = {*(const Half4*)p, *(const Half4*)(p + 4)};
    F8 r;
    UNROLL for (int i = 0; i < 8; i++) r[i] = from_half(pair[i / 4].lane[i % 4]);
    return r;
}
FN void store_halves(half_bits* p, F4 v) {
    *(Half4*)p = Half4{{to_half(v[0]), to_half(v[1]), to_half(v[2]), to_half(v[3])}};
}
FN F4 low(F8 v) { return F4{v[0], v[1], v[2], v[3]}; }
FN F4 high(F8 v) { return F4{v[4], v[5], v[6], v[7]}; }
FN F8 concat(F4 a, F4 b) { return F8{a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]}; }
FN float reduce_min(F4 v) { return fminf(fminf(v[0], v[1]), fminf(v[2], v[3])); }
FN float reduce_max(F4 v) { return fmaxf(fmaxf(v[0], v[1]), fmaxf(v[2], v[3])); }
FN float reduce_add(F4 v) { return (v[0] + v[2]) + (v[1] + v[3]); }
FN int atomic_increment(int* counter) { return atomicAdd(counter, 1); }

struct I8 {
    int lane[8];
    FN int operator[](int i) const { return lane[i]; }
};
FN I8 to_int(F8 v) {
    I8 r;
    UNROLL for (int i = 0; i < 8; i++) r.lane[i] = int(v[i]);
    return r;
}

// Adds to a gradient that other rays may be adding to.
FN void accumulate(float* p, F8 v) {
#if __CUDA_ARCH__ >= 900  // from Hopper on, one atomic takes four lanes
    UNROLL for (int i = 0; i < 8; i += 4)
        asm volatile("red.add.v4.f32 [%0], {%1, %2, %3, %4};"
                     ::"l"(p + i), "f"(v[i]), "f"(v[i + 1]), "f"(v[i + 2]), "f"(v[i + 3]));
#else
    UNROLL for (int i = 0; i < 8; i++) atomicAdd(p + i, v[i]);
#endif
}

#else

#define FN static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")

typedef float F4 __attribute__((vector_size(16), aligned(4), may_alias));
typedef float F8 __attribute__((vector_size(32), aligned(4), may_alias));
typedef int I4 __attribute__((vector_size(16)));
typedef int I8 __attribute__((vector_size(32), aligned(4), may_alias));

#ifdef __clang__
#define SHUFFLE(v, ...) __builtin_shufflevector(v, v, __VA_ARGS__)
#else
#define SHUFFLE(v, ...) __builtin_shuffle(v, I4{__VA_ARGS__})
#endif

// A NaN in `a` gives `b`, as fminf and fmaxf do: this is what keeps a clamped index in range.
template <class T> FN T vmin(T a, T b) { return a < b ? a : b; }
template <class T> FN T vmax(T a, T b) { return a > b ? a : b; }
FN float vsqrt(float x) { return __builtin_sqrtf(x); }
FN int float_bits(float x) {
    int bits;
    __builtin_memcpy(&bits, &x, 4);
    return bits;
}
FN F4 vsqrt(F4 v) { return F4{vsqrt(v[0]), vsqrt(v[1]), vsqrt(v[2]), vsqrt(v[3])}; }
FN F4 vtrunc(F4 v) { return __builtin_convertvector(__builtin_convertvector(v, I4), F4); }
FN I8 to_int(F8 v) { return __builtin_convertvector(v, I8); }
FN F8 vtrunc(F8 v) { return __builtin_convertvector(to_int(v), F8); }
FN F4 low(F8 v) { return F4{v[0], v[1], v[2], v[3]}; }
FN F4 high(F8 v) { return F4{v[4], v[5], v[6], v[7]}; }

#if defined(__AVX__) && !defined(__clang__)
FN F8 concat(F4 a, F4 b) { return __builtin_ia32_vinsertf128_ps256(__builtin_ia32_ps256_ps(a), b, 1); }
FN F8 vsqrt(F8 v) { return __builtin_ia32_sqrtps256(v); }
FN F4 vmin(F4 a, F4 b) { return __builtin_ia32_minps(a, b); }
FN F4 vmax(F4 a, F4 b) { return __builtin_ia32_maxps(a, b); }
FN F8 vmin(F8 a, F8 b) { return __builtin_ia32_minps256(a, b); }
FN F8 vmax(F8 a, F8 b) { return __builtin_ia32_maxps256(a, b); }
#else
FN F8 concat(F4 a, F4 b) { return F8{a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]}; }
FN F8 vsqrt(F8 v) { return concat(vsqrt(low(v)), vsqrt(high(v))); }
#endif

#if defined(__clang__) && (defined(__F16C__) || defined(__aarch64__))
typedef _Float16 H4 __attribute__((vector_size(8), aligned(2), may_alias));
typedef _Float16 H8 __attribute__((vector_size(16), aligned(2), may_alias));
FN F8 load_halves(const half_bits* p) { return __builtin_convertvector(*(const H8*)p, F8); }
FN void store_halves(half_bits* p, F4 v) { *(H4*)p = __builtin_convertvector(v, H4); }
#elif defined(__F16C__)
typedef short H8 __attribute__((vector_size(16), aligned(2), may_alias));
FN F8 load_halves(const half_bits* p) { return __builtin_ia32_vcvtph2ps256(*(const H8*)p); }
FN void store_halves(half_bits* p, F4 v) {
    H8 halves = __builtin_ia32_vcvtps2ph(v, 0);
    __builtin_memcpy(p, &halves, 8);
}
#else
// Without half instructions: shift the bits into place, and let a multiplication fix the exponent's bias.
typedef unsigned short H8 __attribute__((vector_size(16), aligned(2), may_alias));
typedef unsigned U8 __attribute__((vector_size(32)));
FN F8 load_halves(const half_bits* p) {
    U8 bits = __builtin_convertvector(*(const H8*)p, U8);
    return (F8)((bits & 0x7fff) << 13 | (bits & 0x8000) << 16) * 0x1p112f;
}
FN void store_halves(half_bits* p, F4 v) {
    I4 bits = (I4)(v * 0x1p-112f), size = bits & 0x7fffffff;
    I4 halves = (size + 0xfff + (size >> 13 & 1)) >> 13 | (bits >> 16 & 0x8000);
    for (int i = 0; i < 4; i++) p[i] = halves[i];
}
#endif

FN float reduce_min(F4 v) {
    v = vmin(v, SHUFFLE(v, 2, 3, 0, 1));
    return vmin(v, SHUFFLE(v, 1, 0, 3, 2))[0];
}
FN float reduce_max(F4 v) {
    v = vmax(v, SHUFFLE(v, 2, 3, 0, 1));
    return vmax(v, SHUFFLE(v, 1, 0, 3, 2))[0];
}
FN float reduce_add(F4 v) {
    v += SHUFFLE(v, 2, 3, 0, 1);
    return v[0] + v[1];
}
FN int atomic_increment(int* counter) { return __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED); }

// The CPU driver holds the brick's lock, so a plain addition is safe.
FN void accumulate(float* p, F8 v) { *(F8*)p += v; }

#endif

// A bit for each lane whose length is above zero and whose cell is set among the 256 bits of `set`.
FN int occupied_lanes(const int* set, I8 cells, F8 lengths) {
#if defined(__AVX2__) && !defined(TARGET_CUDA)
    I8 words = __builtin_ia32_permvarsi256(*(const I8*)set, cells >> 5);
    return __builtin_ia32_movmskps256((F8)(words << (~cells & 31) & (lengths > 0.f)));
#else
    int bits = 0;
    UNROLL for (int i = 0; i < 8; i++) bits |= (set[cells[i] >> 5] >> (cells[i] & 31) & int(lengths[i] > 0.f)) << i;
    return bits;
#endif
}

FN F4 splat4(float x) { return F4{x, x, x, x}; }
FN F8 splat8(float x) { return F8{x, x, x, x, x, x, x, x}; }
FN F4 load4(const float* p) { return *(const F4*)p; }
FN F8 load8(const float* p) { return *(const F8*)p; }
FN void store(float* p, F4 v) { *(F4*)p = v; }
FN void store(float* p, F8 v) { *(F8*)p = v; }
FN float reduce_add(F8 v) { return reduce_add(low(v) + high(v)); }
FN float clamp(float x, float lo, float hi) { return vmin(vmax(x, lo), hi); }
FN float vabs(float x) { return vmax(x, -x); }
FN F4 vabs(F4 v) { return vmax(v, 0.f - v); }

// Points and directions are F4 with a last lane of zero.
FN F4 load3(const float* p) { return F4{p[0], p[1], p[2], 0.f}; }
FN float dot(F4 a, F4 b) { return reduce_add(a * b); }
FN F4 cross(F4 a, F4 b) {
    return F4{a[1], a[2], a[0], 0.f} * F4{b[2], b[0], b[1], 0.f} -
           F4{a[2], a[0], a[1], 0.f} * F4{b[1], b[2], b[0], 0.f};
}
FN F4 normalize(F4 v) { return v * (1.f / vsqrt(dot(v, v) + 1e-30f)); }

struct Matrix { F4 x, y, z; };  // columns
FN F4 mul(const Matrix& m, F4 v) { return m.x * v[0] + m.y * v[1] + m.z * v[2]; }
FN Matrix transpose(const Matrix& m) {
    return {F4{m.x[0], m.y[0], m.z[0], 0.f}, F4{m.x[1], m.y[1], m.z[1], 0.f}, F4{m.x[2], m.y[2], m.z[2], 0.f}};
}
FN Matrix mul(const Matrix& a, const Matrix& b) { return {mul(a, b.x), mul(a, b.y), mul(a, b.z)}; }
