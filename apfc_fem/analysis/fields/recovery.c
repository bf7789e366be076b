/* The loops over cells that recovering a gradient takes. */
enum { DIM = $dimension, NODES = $nodes };

/* Of each shape function along each reference axis, at each node: [node][axis][shape function]. */
static const double slopes[NODES][DIM][NODES] = $slopes;

/* From `values` [cell][node][field] to their `gradients` [cell][node][axis][field]. */
double differentiate(int64_t cells, int64_t fields, const double (*maps)[DIM][DIM], const double *restrict values,
                     double *restrict gradients) {
  for (int64_t c = 0; c < cells; c++, values += NODES * fields, gradients += NODES * DIM * fields)
    for (int64_t f = 0; f < fields; f++)
      UNROLL for (int i = 0; i < NODES; i++) {
        double along[DIM] = {0};
        UNROLL for (int k = 0; k < DIM; k++) UNROLL for (int n = 0; n < NODES; n++)
          if (slopes[i][k][n] != 0) along[k] += slopes[i][k][n] * values[n * fields + f];
        UNROLL for (int d = 0; d < DIM; d++) {
          double sum = 0;
          UNROLL for (int k = 0; k < DIM; k++) sum += maps[c][d][k] * along[k];
          gradients[(i * DIM + d) * fields + f] = sum;
        }
      }
  return 0;
}

/* Adds the weighted `values` [cell][node][field] to the rows of their nodes, and the weights to one more column. */
double add(int64_t cells, int64_t fields, const int32_t (*nodes)[NODES], const double *weights,
           const double *restrict values, double *restrict total) {
  for (int64_t c = 0; c < cells; c++)
    for (int n = 0; n < NODES; n++, values += fields) {
      double *row = total + nodes[c][n] * (fields + 1);
      for (int64_t f = 0; f < fields; f++) row[f] += weights[c] * values[f];
      row[fields] += weights[c];
    }
  return 0;
}
