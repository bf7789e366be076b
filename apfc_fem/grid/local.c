/* The local term of the equations, point by point. */
enum { COUNT = $count, PARAMETERS = $parameters, VARYING = $varying, RUN = 64 * LANES };

/* The gradient of the density, and then the density. */
INLINE void derive(const lanes *u, const lanes *p, lanes *out) {
$derive
}

/* Amplitude m starts at m * stride. For the points from first to last, `other` holds the amplitudes of the
   step before, and is overwritten with keep[m] eta - mobility[m] gradient. Returns the sum of the
   densities, and leaves the square of the largest change in `change`. `used` is 0 in the columns that only
   pad a row, and 1 in the others. */
double evaluate(int64_t stride, int64_t columns, const double *used, const double *parameters, const double *varying,
                const double *mobility, const double *keep, const double *eta, double *other, int64_t first, int64_t last, double *change) {
  lanes p[PARAMETERS + VARYING], most = {0};
  for (int i = 0; i < PARAMETERS; i++) p[i] = (lanes){0} + parameters[i];
  long double energy = 0; /* a defect's energy can be a millionth of the bulk's */
  int64_t column = 0;
  for (int64_t run = first; run < last; run += RUN) {
    lanes sum = {0};
    for (int64_t at = run; at < last && at < run + RUN; at += LANES) {
      lanes u[2 * COUNT], out[2 * COUNT + 1];
      UNROLL for (int m = 0; m < COUNT; m++) {
        const number now = load(eta + 2 * (m * stride + at)), old = load(other + 2 * (m * stride + at));
        const lanes square = (now.re - old.re) * (now.re - old.re) + (now.im - old.im) * (now.im - old.im);
        u[2 * m] = now.re, u[2 * m + 1] = now.im, most = choose(square > most, square, most);
      }
      for (int k = 0; k < VARYING; k++) p[PARAMETERS + k] = load_real(varying + k * stride + at);
      derive(u, p, out);
      const places counts = load_real(used + column) > 0;
      column = column + LANES < columns ? column + LANES : 0;
      UNROLL for (int i = 0; i <= 2 * COUNT; i++) out[i] = (lanes)((places)out[i] & counts);
      UNROLL for (int m = 0; m < COUNT; m++)
        store(other + 2 * (m * stride + at), keep[m] * u[2 * m] - mobility[m] * out[2 * m],
              keep[m] * u[2 * m + 1] - mobility[m] * out[2 * m + 1]);
      sum += out[2 * COUNT];
    }
    energy += total(sum);
  }
  *change = 0;
  for (int l = 0; l < LANES; l++) *change = most[l] > *change ? most[l] : *change;
  return energy;
}
