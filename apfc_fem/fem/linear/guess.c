/* Passes over rows of STRIDE fields, of which the first EVOLVING have a rate. `last` is the correction before. */
enum { STRIDE = $stride, EVOLVING = $evolving };
#define FETCH(array, width) fetch((array) + r * (width), AHEAD, (width) * sizeof *(array))

/* The state and its rate, moved by `share` times the last correction. */
double move(int64_t rows, const float *last, double share, double shift, const double *u, const double *rate,
            double *restrict moved, double *restrict moved_rate) {
  for (int64_t r = 0; r < rows; r++) {
    FETCH(last, STRIDE), FETCH(u, STRIDE), FETCH(moved, STRIDE), FETCH(rate, EVOLVING), FETCH(moved_rate, EVOLVING);
    for (int f = 0; f < STRIDE; f++) moved[r * STRIDE + f] = u[r * STRIDE + f] + share * last[r * STRIDE + f];
    for (int f = 0; f < EVOLVING; f++) moved_rate[r * EVOLVING + f] = rate[r * EVOLVING + f] + shift * share * last[r * STRIDE + f];
  }
  return 0;
}

/* Adds that share to the `rest`, and makes the sum the last correction. For each field, `sums` gets its product with the
   one before, and the square of that. */
double complete(int64_t rows, float *restrict last, double share, double *restrict rest, double (*restrict sums)[STRIDE]) {
  double products[STRIDE] = {0}, squares[STRIDE] = {0};
  for (int64_t r = 0; r < rows; r++) {
    FETCH(last, STRIDE), FETCH(rest, STRIDE);
    _Pragma("GCC unroll 1") for (int f = 0; f < STRIDE; f++) {
      const double before = last[r * STRIDE + f], whole = rest[r * STRIDE + f] + share * before;
      last[r * STRIDE + f] = rest[r * STRIDE + f] = whole, products[f] += whole * before, squares[f] += before * before;
    }
  }
  memcpy(sums[0], products, sizeof products), memcpy(sums[1], squares, sizeof squares);
  return 0;
}
