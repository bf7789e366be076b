/* What the size criterion reads off amplitudes on a grid, from the differences to the next points. */
#include <math.h>
enum { DIM = $dimension, COUNT = $count };

/* For the rows from first to last, point by point. strides[0] is that of the amplitudes. */
double measure(const int64_t *counts, const int64_t *strides, const int64_t *periodic, const double *steps, double faint,
               const double (*eta)[2], int64_t first, int64_t last, double *steepness, double *wavenumber) {
  for (int64_t r = first; r < last; r++)
    for (int64_t line = 0; line < (DIM == 3 ? counts[1] : 1); line++)
      for (int64_t i = 0; i < counts[DIM - 1]; i++) {
        const int64_t index[3] = {r, DIM == 3 ? line : i, i};
        int64_t here = 0, next[DIM];
        UNROLL for (int d = 0; d < DIM; d++) {
          here += index[d] * strides[1 + d];
          next[d] = strides[1 + d] * (index[d] + 1 < counts[d] ? 1 : periodic[d] ? -index[d] : 0);
        }
        double rise[DIM] = {0}, fastest = 0, square = 0;
        for (int m = 0; m < COUNT; m++, here += strides[0]) {
          const double a = eta[here][0], b = eta[here][1], weight = a * a + b * b + faint * faint;
          double sum = 0;
          UNROLL for (int d = 0; d < DIM; d++) {
            const double c = eta[here + next[d]][0], e = eta[here + next[d]][1], current = (a * e - b * c) * (1 / steps[d]);
            rise[d] += 2 * (c * c + e * e - a * a - b * b), sum += current * current;
          }
          sum /= weight * weight;
          fastest = sum > fastest ? sum : fastest;
        }
        UNROLL for (int d = 0; d < DIM; d++) square += rise[d] * rise[d] * (1 / (steps[d] * steps[d]));
        *steepness++ = sqrt(square), *wavenumber++ = sqrt(fastest);
      }
  return 0;
}
