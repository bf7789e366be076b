/* Adds a weak form to y, over as many cells at once as a register holds. Its integrand may hold any
   derivatives of the fields, and is a sum of outputs that each multiply a derivative of a test function. */
enum { DIM = $dimension, NODES = $nodes, POINTS = $points, STRIDE = $stride, PARAMETERS = $parameters, VARYING = $varying };
enum { COLUMNS = $column_count, INPUTS = $input_count, TARGETS = $target_count, OUTPUTS = $output_count, SECOND = $second };
enum { KINDS = 1 + DIM + DIM * DIM }; /* the value, the first derivatives, and the second ones */

static const real weight[POINTS] = $weights; /* they add up to 1 */
static const real shape[POINTS][KINDS][NODES] = $shapes; /* on the reference cell */
static const int column[COLUMNS][3] = $columns; /* the array, the length of its rows, and the field */
static const int input[INPUTS][2] = $inputs;    /* the column and the kind */
static const int target[TARGETS] = $targets;    /* the field of y */
static const int output[OUTPUTS][2] = $outputs; /* the target and the kind */

INLINE void integrand(const lanes *u, const lanes *p, lanes *out) {
$integrand
}

INLINE void shapes_at(int q, lanes map[DIM][DIM], lanes basis[KINDS][NODES]) {
  for (int n = 0; n < NODES; n++) {
    basis[0][n] = (lanes){0} + shape[q][0][n];
    UNROLL for (int i = 0; i < DIM; i++) {
      lanes sum = {0};
      UNROLL for (int r = 0; r < DIM; r++) sum += map[i][r] * shape[q][1 + r][n];
      basis[1 + i][n] = sum;
    }
    if (SECOND && q == 0) /* they are constant in a cell */
      for (int ij = 0; ij < DIM * DIM; ij++) {
        lanes sum = {0};
        for (int rs = 0; rs < DIM * DIM; rs++)
          sum += map[ij / DIM][rs / DIM] * map[ij % DIM][rs % DIM] * shape[0][1 + DIM + rs][n];
        basis[1 + DIM + ij][n] = sum;
      }
  }
}

double add(int64_t cells, const int32_t *nodes, const double *volumes, const double *maps, const double *parameters,
           const double *varying, const real *state, const real *rate, const real *x, real *y) {
  FLUSH;
  const real *arrays[] = {state, rate, x};
  lanes p[PARAMETERS + VARYING];
  for (int i = 0; i < PARAMETERS; i++) p[i] = (lanes){0} + (real)parameters[i];

  for (int64_t first = 0; first < cells; first += LANES) {
    int64_t at[NODES][LANES];
    lanes volume, map[DIM][DIM], nodal[COLUMNS][NODES], basis[KINDS][NODES], sum[TARGETS][NODES] = {0};
    for (int l = 0; l < LANES; l++) { /* spare lanes repeat a cell, with no volume */
      const int64_t cell = first + l < cells ? first + l : first;
      for (int n = 0; n < NODES; n++) at[n][l] = nodes[cell * NODES + n];
      for (int i = 0; i < DIM * DIM; i++) map[i / DIM][i % DIM][l] = maps[cell * DIM * DIM + i];
      volume[l] = first + l < cells ? volumes[cell] : 0;
    }
    for (int n = 0; n < NODES; n++)
      _Pragma("GCC unroll 1") for (int c = 0; c < COLUMNS; c++) {
        const real *values = arrays[column[c][0]] + column[c][2];
        lanes found;
        UNROLL for (int l = 0; l < LANES; l++) found[l] = values[at[n][l] * column[c][1]];
        nodal[c][n] = found;
      }

    _Pragma("GCC unroll 1") for (int q = 0; q < POINTS; q++) {
      lanes u[INPUTS], out[OUTPUTS];
      shapes_at(q, map, basis);
      _Pragma("GCC unroll 1") for (int i = 0; i < INPUTS; i++) {
        lanes value = {0};
        UNROLL for (int n = 0; n < NODES; n++) value += basis[input[i][1]][n] * nodal[input[i][0]][n];
        u[i] = value;
      }
      load_varying(varying, first, POINTS, q, VARYING, p + PARAMETERS);
      integrand(u, p, out);
      _Pragma("GCC unroll 1") for (int i = 0; i < OUTPUTS; i++) {
        const lanes share = out[i] * volume * weight[q];
        UNROLL for (int n = 0; n < NODES; n++) sum[output[i][0]][n] += share * basis[output[i][1]][n];
      }
    }
    for (int n = 0; n < NODES; n++)
      _Pragma("GCC unroll 1") for (int t = 0; t < TARGETS; t++)
        UNROLL for (int l = 0; l < LANES; l++) y[at[n][l] * STRIDE + target[t]] += sum[t][n][l];
  }
  return 0;
}
