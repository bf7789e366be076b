/* Passes over the time levels, which have STRIDE fields in a row. The first FIELDS of them evolve. */
#include <math.h>
enum { STRIDE = $stride, FIELDS = $fields };

#define TERMS int64_t rows, const double *base, double wa, const double *a, double wb, const double *b, double *restrict out

/* In differences from the base, so that a state at rest stays so to the last digit. */
INLINE double blend(const int width, double keep, TERMS) {
  for (int64_t r = 0; r < rows; r++) {
    const double *read[] = {base, a, b};
    UNROLL for (int i = 0; i < 3; i++) fetch(read[i] + r * STRIDE, AHEAD, width * sizeof(double));
    fetch(out + r * width, AHEAD, width * sizeof(double));
    for (int f = 0; f < width; f++) {
      const int64_t at = r * STRIDE + f;
      out[r * width + f] = keep * base[at] + (wa * (a[at] - base[at]) + wb * (b[at] - base[at]));
    }
  }
  return 0;
}

double extrapolate(TERMS) { return blend(STRIDE, 1, rows, base, wa, a, wb, b, out); }
double differentiate(TERMS) { return blend(FIELDS, 0, rows, base, wa, a, wb, b, out); }

/* Adds the correction to new. Of the evolving fields, sizes gets the largest correction and the largest
   change from old, and then the sums of their squares. A NaN shows in the sums. */
double correct(int64_t rows, double *restrict new, const double *correction, const double *old, double *sizes) {
  double most[2][FIELDS] = {0}, squares[2][FIELDS] = {0};
  for (int64_t r = 0; r < rows; r++, new += STRIDE, correction += STRIDE, old += STRIDE) {
    fetch(new, AHEAD, sizeof(double[STRIDE])), fetch(correction, AHEAD, sizeof(double[STRIDE])), fetch(old, AHEAD, sizeof(double[STRIDE]));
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
