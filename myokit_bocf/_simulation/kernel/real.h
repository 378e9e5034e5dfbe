/* The number type, and an exp() that compilers can vectorize. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static __forceinline
#endif

#if DOUBLE_PRECISION
typedef double real;
#define real_abs fabs
#define real_sqrt sqrt
#define real_exp exp
#define TINY 1e-280 /* well clear of the denormal numbers */
#else
typedef float real;
#define real_abs fabsf
#define real_sqrt sqrtf
#define TINY 1e-25f

/* 2^n times a Taylor polynomial of the remainder. The relative error is below 4e-6. */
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
