/* Integrals of the local energy and its derivatives, over as many cells at once as a register holds. */
enum { NODES = $nodes, POINTS = $points, FIELDS = $fields, STRIDE = $stride, PARAMETERS = $parameters };
enum { PADDED = (FIELDS + 3) / 4 * 4 }; /* fields move four at a time */
#define FIRST(f) ((f) + 4 <= STRIDE ? (f) : STRIDE - 4) /* the last four must not jut out of the row */
static const real weight[POINTS] = $weights; /* they add up to 1 */

INLINE void density(const lanes *u, const lanes *p, lanes *out) {
$density
}

INLINE void gradient(const lanes *u, const lanes *p, lanes *out) {
$gradient
}

INLINE void hessian_times(const lanes *u, const lanes *v, const lanes *p, lanes *out) {
$hessian_times
}

/* From the nodes to the quadrature points. */
INLINE void interpolate(const lanes *in, lanes *out) {
$interpolate
}

/* From the quadrature points to the integral against each shape function, per volume. */
INLINE void weigh(const lanes *in, lanes *out) {
$weigh
}

typedef VECTOR(real, 4) four;
typedef VECTOR(whole, LANES) places;

/* Of four registers, the transpose of each 4 x 4 block. */
INLINE void transpose(const lanes *in, lanes *out) {
#if SINGLE
#define MIX(a, b, i, j, k, l) PICK(places, a, b, i + i / 4 * 4, j + j / 4 * 4, k + k / 4 * 4, l + l / 4 * 4, \
                                   i + i / 4 * 4 + 4, j + j / 4 * 4 + 4, k + k / 4 * 4 + 4, l + l / 4 * 4 + 4)
  const lanes a = MIX(in[0], in[1], 0, 4, 1, 5), b = MIX(in[0], in[1], 2, 6, 3, 7);
  const lanes c = MIX(in[2], in[3], 0, 4, 1, 5), d = MIX(in[2], in[3], 2, 6, 3, 7);
  out[0] = MIX(a, c, 0, 1, 4, 5), out[1] = MIX(a, c, 2, 3, 6, 7), out[2] = MIX(b, d, 0, 1, 4, 5), out[3] = MIX(b, d, 2, 3, 6, 7);
#else
#define MIX(a, b, ...) PICK(places, a, b, __VA_ARGS__)
  const lanes a = MIX(in[0], in[1], 0, 4, 2, 6), b = MIX(in[0], in[1], 1, 5, 3, 7);
  const lanes c = MIX(in[2], in[3], 0, 4, 2, 6), d = MIX(in[2], in[3], 1, 5, 3, 7);
  out[0] = MIX(a, c, 0, 1, 4, 5), out[1] = MIX(b, d, 0, 1, 4, 5), out[2] = MIX(a, c, 2, 3, 6, 7), out[3] = MIX(b, d, 2, 3, 6, 7);
#endif
}

/* Four fields of the rows at[l] and, if they fit too, at[l + 4]. */
INLINE lanes load(const real *rows, const int64_t *at, int l) {
#if SINGLE && defined(__AVX__) && !defined(__clang__)
  return __builtin_ia32_vinsertf128_ps256(__builtin_ia32_ps256_ps(*(four *)(rows + at[l])), *(four *)(rows + at[l + 4]), 1);
#else
  lanes value;
  UNROLL for (int i = 0; i < LANES; i++) value[i] = rows[at[l + i / 4 * 4] + i % 4];
  return value;
#endif
}

INLINE void gather(const real *rows, int64_t at[NODES][LANES], lanes out[NODES][PADDED]) {
  for (int n = 0; n < NODES; n++)
#if $stride < 4
    UNROLL for (int f = 0; f < FIELDS; f++) UNROLL for (int l = 0; l < LANES; l++) out[n][f][l] = rows[at[n][l] + f];
#else
    UNROLL for (int f = 0; f < FIELDS; f += 4) {
      lanes cells[4];
      UNROLL for (int l = 0; l < 4; l++) cells[l] = load(rows + FIRST(f), at[n], l);
      transpose(cells, out[n] + FIRST(f));
    }
#endif
}

INLINE void scatter(const lanes *values, const int64_t *at, real *rows) {
#if $stride < 4
  UNROLL for (int f = 0; f < FIELDS; f++) UNROLL for (int l = 0; l < LANES; l++) rows[at[l] + f] += values[f][l];
#else
  UNROLL for (int f = 0; f < FIELDS; f += 4) {
    lanes fresh[4], cells[4];
    UNROLL for (int i = 0; i < 4; i++) fresh[i] = FIRST(f) + i < f ? (lanes){0} : values[FIRST(f) + i];
    transpose(fresh, cells);
    UNROLL for (int l = 0; l < LANES; l++) {
      const lanes c = cells[l % 4];
      const int i = l / 4 * 4;
      *(four *)(rows + at[l] + FIRST(f)) += (four){c[i], c[i + 1], c[i + 2], c[i + 3]};
    }
  }
#endif
}

/* For every field, `body` takes the values in a column of `from` to those in a column of `to`. */
#define COLUMNS(from, count, to, results, body) \
  _Pragma("GCC unroll 1") for (int f = 0; f < FIELDS; f++) { \
    lanes in[count], out[results]; \
    UNROLL for (int i = 0; i < count; i++) in[i] = from[i][f]; \
    body(in, out); \
    UNROLL for (int i = 0; i < results; i++) to[i][f] = out[i]; \
  }

#define CELLS int64_t cells, const int32_t *nodes, const double *volumes, const double *parameters

/* Order 0 returns the energy. Order 1 adds its gradient to y, and order 2 its Hessian times x. */
INLINE double integrate(int order, CELLS, const real *state, const real *x, real *y) {
  FLUSH;
  lanes p[PARAMETERS];
  for (int i = 0; i < PARAMETERS; i++) p[i] = (lanes){0} + (real)parameters[i];
  long double total = 0; /* a defect's energy can be a millionth of the bulk's */

  for (int64_t first = 0; first < cells; first += LANES) {
    int64_t at[NODES][LANES];
    lanes volume;
    for (int l = 0; l < LANES; l++) { /* spare lanes repeat a cell, with no volume */
      const int used = first + l < cells;
      for (int n = 0; n < NODES; n++) at[n][l] = (int64_t)nodes[(first + (used ? l : 0)) * NODES + n] * STRIDE;
      volume[l] = used ? volumes[first + l] : 0;
    }
    lanes nodal[NODES][PADDED], u[POINTS][FIELDS], v[POINTS][FIELDS], flux[POINTS][FIELDS], energy = {0};
    gather(state, at, nodal);
    COLUMNS(nodal, NODES, u, POINTS, interpolate);
    if (order == 2) {
      gather(x, at, nodal);
      COLUMNS(nodal, NODES, v, POINTS, interpolate);
    }

    _Pragma("GCC unroll 1") for (int q = 0; q < POINTS; q++) {
      if (order == 0) density(u[q], p, flux[q]), energy += weight[q] * flux[q][0];
      if (order == 1) gradient(u[q], p, flux[q]);
      if (order == 2) hessian_times(u[q], v[q], p, flux[q]);
    }

    if (order == 0) {
      for (int l = 0; l < LANES; l++) total += energy[l] * volume[l];
      continue;
    }
    COLUMNS(flux, POINTS, nodal, NODES, weigh);
    _Pragma("GCC unroll 1") for (int n = 0; n < NODES; n++) {
      lanes sum[PADDED] = {0};
      UNROLL for (int f = 0; f < FIELDS; f++) sum[f] = nodal[n][f] * volume;
      scatter(sum, at[n], y);
    }
  }
  return total;
}

#if $jacobian
double add_hessian_times(CELLS, const real *state, const real *x, real *y) {
  return integrate(2, cells, nodes, volumes, parameters, state, x, y);
}
#else
double energy(CELLS, const real *state) { return integrate(0, cells, nodes, volumes, parameters, state, 0, 0); }

double add_gradient(CELLS, const real *state, real *y) {
  return integrate(1, cells, nodes, volumes, parameters, state, 0, y);
}
#endif
