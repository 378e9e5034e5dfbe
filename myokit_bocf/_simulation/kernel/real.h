/* The number type, and an exp() that compilers can vectorize. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static __forceinline
#endif

/* Marks a loop whose rounds are independent. Left to itself, Clang for ARM would not vectorize it. */
#if defined(__clang__)
#pragma clang diagnostic ignored "-Wpass-failed" /* as when the equations call pow() */
#define VECTORIZED _Pragma("clang loop vectorize(assume_safety)")
#else
#define VECTORIZED
#endif

#if DOUBLE_PRECISION
typedef double real;
#define real_abs fabs
#define real_sqrt sqrt
#define TINY 1e-280 /* well clear of the denormal numbers */

/* 2^n times a Taylor polynomial of the remainder. It is exact to the last digit or two, as
 * x / (exp(x) - 1) needs, and overflows, underflows and passes on NaN as the library's does. */
INLINE double real_exp(double x)
{
    const double rounder = 0x1.8p52; /* adding it leaves an integer in the lowest bits */
    const double shifted = x * 1.4426950408889634 + rounder, n = shifted - rounder;
    const double r = (x - n * 0x1.62e42feep-1) - n * 0x1.a39ef35793c76p-33; /* ln 2, in two parts */
    const double r2 = r * r;
    const double high = (1.0 / 40320 + r * (1.0 / 362880))
        + r2 * ((1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600));
    const double tail = (0.5 + r * (1.0 / 6))
        + r2 * ((1.0 / 24 + r * (1.0 / 120)) + r2 * ((1.0 / 720 + r * (1.0 / 5040)) + r2 * high));
    uint64_t bits;
    double half_power; /* 2^n itself overflows a little before the result does */
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 1022) << 52;
    memcpy(&half_power, &bits, sizeof bits);
    const double result = (1 + (r + r2 * tail)) * 2 * half_power;
    return x > 710 ? INFINITY : x < -707 ? 0 : result;
}

/* n ln 2, and the series of 2 artanh for the remaining factor, which lies about 1. */
INLINE double real_log(double x)
{
    const uint64_t root_of_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000;
    uint64_t bits;
    double n, factor;
    memcpy(&bits, &x, sizeof bits);
    bits += one - root_of_half;
    const uint64_t exponent = bits >> 52 | 0x4330000000000000; /* as a double, 2^52 more */
    const uint64_t mantissa = (bits & 0x000fffffffffffff) + root_of_half;
    memcpy(&n, &exponent, sizeof n), memcpy(&factor, &mantissa, sizeof factor);
    const double s = (factor - 1) / (factor + 1), z = s * s, z2 = z * z;
    const double series = (1 + z * (1.0 / 3)) + z2 * ((1.0 / 5 + z * (1.0 / 7))
        + z2 * ((1.0 / 9 + z * (1.0 / 11)) + z2 * ((1.0 / 13 + z * (1.0 / 15)) + z2 * (1.0 / 17))));
    const double result = (n - (0x1p52 + 1023)) * 0.6931471805599453 + 2 * s * series;
    const double special = x == 0 ? -INFINITY : x < 0 ? NAN : x;
    return (x > 0) & (x < INFINITY) ? result : special;
}
#else
typedef float real;
#define real_abs fabsf
#define real_sqrt sqrtf
#define TINY 1e-25f

/* The same, to 4e-6. It levels off at e^80, which BOCF's 1 / (1 + exp(x)) does not notice. */
INLINE float real_exp(float x)
{
    x = x < -80.0f ? -80.0f : x;
    x = x > 80.0f ? 80.0f : x;
    const int32_t exponent = (int32_t)(x * 1.44269504f + 127.5f);
    const float r = x - (float)(exponent - 127) * 0.693147181f, r2 = r * r;
    const int32_t bits = exponent << 23;
    float power;
    memcpy(&power, &bits, sizeof power);
    return power * ((1 + r) + r2 * ((0.5f + r * (1.0f / 6)) + r2 * (1.0f / 24 + r * (1.0f / 120))));
}
#endif

INLINE real smaller(real a, real b) { return a < b ? a : b; }
INLINE real larger(real a, real b) { return a > b ? a : b; }
