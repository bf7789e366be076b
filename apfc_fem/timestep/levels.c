/* Passes over the time levels, which have STRIDE fields in a row. The first FIELDS of them evolve. */
#include <math.h>
enum { STRIDE = $stride, FIELDS = $fields };

INLINE void blend(int width, int64_t rows, double keep, const double *base, double wa, const double *a, double wb,
                  const double *b, double *restrict out) {
  for (int64_t r = 0; r < rows; r++)
    for (int f = 0; f < width; f++) {
      const int64_t at = r * STRIDE + f;
      out[r * width + f] = keep * base[at] + (wa * (a[at] - base[at]) + wb * (b[at] - base[at]));
    }
}

/* In differences from the base, so that a state at rest stays so to the last digit. */
#define TERMS int64_t rows, const double *base, double wa, const double *a, double wb, const double *b, double *out
double extrapolate(TERMS) { return blend(STRIDE, rows, 1, base, wa, a, wb, b, out), 0; }
double differentiate(TERMS) { return blend(FIELDS, rows, 0, base, wa, a, wb, b, out), 0; }

/* Adds the correction to new. Of the evolving fields, sizes gets the largest correction and the largest
   change from old, and then the sums of their squares. A NaN shows in the sums. */
double correct(int64_t rows, double *restrict new, const double *correction, const double *old, double *sizes) {
  double most[2][FIELDS] = {0}, squares[2][FIELDS] = {0};
  for (int64_t r = 0; r < rows; r++, new += STRIDE, correction += STRIDE, old += STRIDE) {
    for (int f = 0; f < STRIDE; f++) new[f] += correction[f];
    _Pragma("GCC unroll 1") for (int f = 0; f < FIELDS; f++) {
      const double a = fabs(correction[f]), b = fabs(new[f] - old[f]);
      most[0][f] = a > most[0][f] ? a : most[0][f], squares[0][f] += a * a;
      most[1][f] = b > most[1][f] ? b : most[1][f], squares[1][f] += b * b;
    }
  }
  for (int i = 0; i < 2; i++)
    for (int f = 0; f < FIELDS; f++) sizes[i] = fmax(sizes[i], most[i][f]), sizes[2 + i] += squares[i][f];
  return 0;
}
