/* Integrals of the local energy and its derivatives, over as many cells at once as a register holds. */
enum { POINTS = $points, PARAMETERS = $parameters, VARYING = $varying, EARLY = (NODES * LANES + POINTS - 1) / POINTS };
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

/* For every field, `body` takes the values in a column of `from` to those in a column of `to`. */
#define COLUMNS(from, count, to, results, body) \
  _Pragma("GCC unroll 1") for (int f = 0; f < FIELDS; f++) { \
    lanes in[count], out[results]; \
    UNROLL for (int i = 0; i < count; i++) in[i] = from[i][f]; \
    body(in, out); \
    UNROLL for (int i = 0; i < results; i++) to[i][f] = out[i]; \
  }

#define CELLS int64_t cells, const int32_t *nodes, const double *volumes, const double *parameters, const double *varying

/* Order 0 returns the energy. Order 1 adds its gradient to y, and order 2 its Hessian times x. */
INLINE double integrate(int order, CELLS, const real *state, const real *x, real *y) {
  FLUSH;
  lanes p[PARAMETERS + VARYING];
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
    /* The flux takes the place of the state, so that all this fits the first cache. */
    lanes nodal[NODES][PADDED], u[POINTS][FIELDS], v[POINTS][FIELDS], energy = {0};
    gather(FIELDS, state, at, nodal);
    COLUMNS(nodal, NODES, u, POINTS, interpolate);
    if (order == 2) {
      gather(FIELDS, x, at, nodal);
      COLUMNS(nodal, NODES, v, POINTS, interpolate);
    }

    _Pragma("GCC unroll 1") for (int q = 0; q < POINTS; q++) {
      load_varying(varying, first, POINTS, q, VARYING, p + PARAMETERS);
      /* The rows of the next cells arrive meanwhile. */
      const int64_t next = (first + LANES) * NODES + q * EARLY, end = cells * NODES;
      UNROLL for (int i = 0; i < EARLY; i++) {
        const int64_t offset = sizeof(real[STRIDE]) * nodes[next + i < end ? next + i : 0];
        fetch(state, offset, sizeof(real[FIELDS]));
        if (order == 2) fetch(x, offset, sizeof(real[FIELDS]));
        if (order > 0) fetch(y, offset, sizeof(real[FIELDS]));
      }
      lanes flux[FIELDS];
      if (order == 0) density(u[q], p, flux), energy += weight[q] * flux[0];
      if (order == 1) gradient(u[q], p, flux);
      if (order == 2) hessian_times(u[q], v[q], p, flux);
      if (order > 0) UNROLL for (int f = 0; f < FIELDS; f++) u[q][f] = flux[f];
    }

    if (order == 0) {
      for (int l = 0; l < LANES; l++) total += energy[l] * volume[l];
      continue;
    }
    COLUMNS(u, POINTS, nodal, NODES, weigh);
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
  return integrate(2, cells, nodes, volumes, parameters, varying, state, x, y);
}
#else
double energy(CELLS, const real *state) { return integrate(0, cells, nodes, volumes, parameters, varying, state, 0, 0); }

double add_gradient(CELLS, const real *state, real *y) {
  return integrate(1, cells, nodes, volumes, parameters, varying, state, 0, y);
}
#endif
