/* Adds a weak form to y, over as many cells at once as a register holds. Its integrand may hold the fields and
   two orders of their derivatives, and is a sum of outputs that each multiply a test function or a derivative of it. */
enum { DIM = $dimension, POINTS = $points, RATES = $rates, PARAMETERS = $parameters, VARYING = $varying };
enum { SOURCES = $source_count, INPUTS = $inputs, TARGETS = $target_count, OUTPUTS = $outputs };

/* Fields move in groups of FIELDS. */
static const int source[SOURCES][2] = $sources; /* the array, and the first field */
static const int target[TARGETS] = $targets;    /* the first field of y */
/* The order of the derivatives, the group, the field within it, and where they start among the inputs or outputs. */
static const int trial[$trial_count][4] = $trials, test[$test_count][4] = $tests;

INLINE void integrand(const lanes *u, const lanes *p, lanes *out) {
$integrand
}

/* By order: from the nodes to the derivatives at the points, and from those to the integrals for each node, per volume. */
$shapes

#define ALIGNED __attribute__((aligned(sizeof(lanes))))
#define COMPONENTS(order) (order == 0 ? 1 : order == 1 ? DIM : DIM * (DIM + 1) / 2)
#define AT_POINTS(order) UNROLL for (int q = 0; q < POINTS; q++) UNROLL for (int k = 0; k < COMPONENTS(order); k++)

#define INTERPOLATE(order) \
  if (trial[i][0] == order) { \
    lanes in[NODES], out[POINTS * COMPONENTS(order)]; \
    UNROLL for (int n = 0; n < NODES; n++) in[n] = nodal[trial[i][1]][n][trial[i][2]]; \
    interpolate_##order(in, map, out); \
    lanes *to = u[0] + trial[i][3]; \
    AT_POINTS(order) to[q * INPUTS + k] = out[q * COMPONENTS(order) + k]; \
  }

#define WEIGH(order) \
  if (test[i][0] == order) { \
    lanes in[POINTS * COMPONENTS(order)], out[NODES]; \
    const lanes *from = flux[0] + test[i][3]; \
    AT_POINTS(order) in[q * COMPONENTS(order) + k] = from[q * OUTPUTS + k]; \
    weigh_##order(in, map, out); \
    lanes *to = sum[test[i][1]][0] + test[i][2]; \
    UNROLL for (int n = 0; n < NODES; n++) to[n * PADDED] += volume * out[n]; \
  }

double add(int64_t cells, const int32_t *nodes, const double *volumes, const double *maps, const double *parameters,
           const double *varying, const real *state, const real *rate, const real *x, real *y) {
  FLUSH;
  const real *arrays[] = {state, rate, x};
  lanes p[PARAMETERS + VARYING];
  for (int i = 0; i < PARAMETERS; i++) p[i] = (lanes){0} + (real)parameters[i];

  for (int64_t first = 0; first < cells; first += LANES) {
    int64_t at[2][NODES][LANES]; /* in the rows of all fields, and in those of the rate */
    lanes volume, map[DIM * DIM];
    for (int l = 0; l < LANES; l++) { /* spare lanes repeat a cell, with no volume */
      const int64_t cell = first + l < cells ? first + l : first;
      for (int n = 0; n < NODES; n++) at[0][n][l] = nodes[cell * NODES + n];
      for (int i = 0; i < DIM * DIM; i++) map[i][l] = maps[cell * DIM * DIM + i];
      volume[l] = first + l < cells ? volumes[cell] : 0;
    }
    for (int n = 0; n < NODES; n++)
      for (int l = 0; l < LANES; l++) at[1][n][l] = at[0][n][l] * RATES, at[0][n][l] *= STRIDE;

    lanes nodal[SOURCES][NODES][PADDED] ALIGNED, u[POINTS][INPUTS] ALIGNED, flux[POINTS][OUTPUTS] ALIGNED;
    _Pragma("GCC unroll 1") for (int s = 0; s < SOURCES; s++)
      gather(FIELDS, arrays[source[s][0]] + source[s][1], at[source[s][0] == 1], nodal[s]);
    _Pragma("GCC unroll 1") for (int i = 0; i < $trial_count; i++) { INTERPOLATE(0) INTERPOLATE(1) INTERPOLATE(2) }

    _Pragma("GCC unroll 1") for (int q = 0; q < POINTS; q++) {
      load_varying(varying, first, POINTS, q, VARYING, p + PARAMETERS);
      integrand(u[q], p, flux[q]);
    }

    lanes sum[TARGETS][NODES][PADDED] ALIGNED = {0};
    _Pragma("GCC unroll 1") for (int i = 0; i < $test_count; i++) { WEIGH(0) WEIGH(1) }
    _Pragma("GCC unroll 1") for (int t = 0; t < TARGETS; t++)
      _Pragma("GCC unroll 1") for (int n = 0; n < NODES; n++) scatter(sum[t][n], at[0][n], y + target[t]);
  }
  return 0;
}
