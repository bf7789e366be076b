/* One exponential step of the Fourier coefficients. Computing its factors is cheaper than fetching them. */

/* exp(z), (exp(z) - 1)/z and (exp(z) - 1 - z)/z^2, to round-off, at z = 0 too. */
INLINE void factors(lanes z, lanes *exponential, lanes *first, lanes *second) {
  const lanes zero = {0}, bounded = choose(z < -100, zero - 100, choose(z > 100, zero + 100, z));
  const lanes rounded = bounded * 1.4426950408889634 + 0x1.8p52, n = rounded - 0x1.8p52; /* z / log 2 */
  const lanes r = bounded - n * 0.6931471805599453;
  const lanes r2 = r * r, r4 = r2 * r2; /* the series of the last function at r, in short chains */
#define FOUR(k, factorial) ((1 + r * (1.0 / (k + 1))) + r2 * (1.0 / (k + 1) / (k + 2) + r * (1.0 / (k + 1) / (k + 2) / (k + 3)))) * (1.0 / factorial)
  const lanes series = FOUR(2, 2) + r4 * (FOUR(6, 720) + r4 * FOUR(10, 3628800));
  const lanes near = 1 + r * series, inverse = 1 / z;
  *exponential = (lanes)((places)(1 + r * near) + ((places)rounded << 52));
  *first = choose(n == 0, near, (*exponential - 1) * inverse);
  *second = choose(n == 0, series, (*first - 1) * inverse);
}

/* Of the modes at `at`, whose linear rate is -decay. `term` is the local term, `old` that of the step before, and
   ratio this step over that one. It moves to `old`, and gives way to a copy of the new eta. Returns |eta|^2. */
INLINE lanes step(int64_t at, double *eta, double *term, double *old, lanes decay, double dt, double ratio) {
  lanes kept, constant, slope;
  factors(-dt * decay, &kept, &constant, &slope);
  const number u = load(eta + at), now = load(term + at), before = load(old + at);
  const lanes re = kept * u.re + dt * (constant * now.re + ratio * slope * (now.re - before.re));
  const lanes im = kept * u.im + dt * (constant * now.im + ratio * slope * (now.im - before.im));
  memcpy(old + at, term + at, 2 * sizeof(lanes));
  store(eta + at, re, im), store(term + at, re, im);
  return re * re + im * im;
}

/* For the rows from first to last of one amplitude. The symbol of its operator is a[row] + b[column] in
   the middle of the step, and a_end + b_end at its end. Returns the sum of |symbol eta|^2. */
double advance(int64_t columns, double *eta, double *term, double *old, const double *a, const double *b,
               const double *a_end, const double *b_end, double stiffness, double damping, double dt, double ratio,
               int64_t first, int64_t last) {
  lanes sum = {0};
  for (int64_t r = first; r < last; r++)
    for (int64_t c = 0; c < columns; c += LANES) {
      const lanes symbol = a[r] + load_real(b + c), ending = a_end[r] + load_real(b_end + c);
      sum += ending * ending * step(2 * (r * columns + c), eta, term, old, stiffness * symbol * symbol + damping, dt, ratio);
    }
  return total(sum);
}

/* The same with a table of each mode's decay. Returns the sum of energy |eta|^2. */
double advance_tabled(int64_t columns, double *eta, double *term, double *old, const double *decay, const double *energy,
                      double dt, double ratio, int64_t first, int64_t last) {
  lanes sum = {0};
  for (int64_t at = first * columns; at < last * columns; at += LANES)
    sum += load_real(energy + at) * step(2 * at, eta, term, old, load_real(decay + at), dt, ratio);
  return total(sum);
}
