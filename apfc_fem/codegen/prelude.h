/* What every kernel starts with. `real` is float or double, and `lanes` is a register of them. */
#include <stdint.h>
#include <string.h>

#define SINGLE $single
#define LANES $lanes
#if SINGLE
typedef float real;
#else
typedef double real;
#endif

#define VECTOR(type, count) type __attribute__((vector_size(sizeof(type) * (count)), aligned(sizeof(type)), may_alias))
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 32")

typedef VECTOR(real, LANES) lanes;

/* A processor's own prefetching stops at each page. So a pass over a long array asks for the `bytes` that lie this
   far ahead of where it reads, or behind in a pass backwards. That may lie outside the array. */
enum { LINE = 64, AHEAD = 4096 };
INLINE void fetch(const void *at, int64_t offset, const int bytes) {
  UNROLL for (int i = 0; i < bytes; i += LINE) __builtin_prefetch((const void *)((uintptr_t)at + offset + i));
}

/* The functions of codegen/functions.py. */
#define IN_EACH_LANE(name, value, ...) \
  INLINE lanes lanes_##name(lanes x __VA_ARGS__) { \
    for (int l = 0; l < LANES; l++) x[l] = value; \
    return x; \
  }
#define ELEMENTARY(name) IN_EACH_LANE(name, __builtin_##name(x[l]))
#define EXPONENT , double exponent
/* Floats serve the Jacobian alone. That of a steep step, such as 1/(1 + exp(x)), must not overflow in its tails. */
#define GROWING(name, least) \
  IN_EACH_LANE(name, __builtin_##name(SINGLE && x[l] > 30 ? 30 : SINGLE && x[l] < least ? least : x[l]))
GROWING(exp, -200) GROWING(sinh, -30) GROWING(cosh, -30)
ELEMENTARY(log) ELEMENTARY(sin) ELEMENTARY(cos) ELEMENTARY(tan)
ELEMENTARY(tanh) ELEMENTARY(asin) ELEMENTARY(acos) ELEMENTARY(atan)
IN_EACH_LANE(step, x[l] > 0)
IN_EACH_LANE(pow, __builtin_pow(x[l] + $tiny, exponent), EXPONENT)

/* For a quadrature point of the cells in the lanes, `count` of the values [cell][point][which] that vary with
   position and time alone. */
INLINE void load_varying(const double *values, int64_t first, int points, int point, int count, lanes *out) {
  for (int k = 0; k < count; k++)
    for (int l = 0; l < LANES; l++) out[k][l] = values[((first + l) * points + point) * count + k];
}

/* The lanes of a and then of b, picked by their numbers. `places` is a vector of integers like a. */
#ifdef __clang__
#define PICK(places, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define PICK(places, a, b, ...) __builtin_shuffle(a, b, (places){__VA_ARGS__})
#endif
#if SINGLE
typedef int32_t whole;
#else
typedef int64_t whole;
#endif

/* Amplitudes in the liquid fall below the range of a float, where some processors are a hundred times
   slower. A function that starts with FLUSH takes such numbers for zero, until it returns. */
#if SINGLE && defined(__SSE2__)
INLINE void restore(const unsigned *mode) { __builtin_ia32_ldmxcsr(*mode); }
#define FLUSH \
  const unsigned mode __attribute__((cleanup(restore))) = __builtin_ia32_stmxcsr(); \
  __builtin_ia32_ldmxcsr(mode | 0x8040)
#else
#define FLUSH (void)0
#endif
