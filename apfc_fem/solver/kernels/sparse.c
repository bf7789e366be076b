/* y = sum over k of (matrix k) x (coupling k), in one pass over matrices that share a pattern. */
#include <stdint.h>
#include <string.h>

enum { MATRICES = $matrices, FIELDS = $fields };

#ifdef __AVX512F__
#define WIDEST 8
#else
#define WIDEST 4
#endif
enum { LANES = FIELDS % WIDEST == 0 ? WIDEST : FIELDS % 4 == 0 ? 4 : FIELDS % 2 == 0 ? 2 : 1 };
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

/* Term t adds factor[t] times entry from[t] of the products [matrix][field] to field to[t]. */
double apply(int64_t rows, const int64_t *starts, const int32_t *columns, const double *entries, int64_t terms,
             const int32_t *from, const int32_t *to, const double *factor, const double *x, double *y) {
  for (int64_t row = 0; row < rows; row++) {
    double products[MATRICES * FIELDS], result[FIELDS] = {0};
    for (int f = 0; f < FIELDS; f += LANES) {
      lanes sum[MATRICES] = {0};
      for (int64_t at = starts[row]; at < starts[row + 1]; at++) {
        const lanes value = *(const lanes *)(x + (int64_t)columns[at] * FIELDS + f);
        for (int k = 0; k < MATRICES; k++) sum[k] += entries[at * MATRICES + k] * value;
      }
      for (int k = 0; k < MATRICES; k++) *(lanes *)(products + k * FIELDS + f) = sum[k];
    }
    for (int64_t t = 0; t < terms; t++) result[to[t]] += factor[t] * products[from[t]];
    memcpy(y + row * FIELDS, result, sizeof result);
  }
  return 0;
}
