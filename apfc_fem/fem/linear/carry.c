/* Between the rows of all fields and a displacement u, which changes each amplitude by -i (q.u) eta. */
enum { DIM = $dimension, COUNT = $count, STRIDE = $stride, VELOCITY = $velocity };

/* The force that the residual y puts on u. */
double pull(int64_t rows, const real *state, const double (*q)[DIM + 1], const real *y, double *restrict force) {
  for (int64_t r = 0; r < rows; r++, state += STRIDE, y += STRIDE, force += DIM) {
    UNROLL for (int i = 0; i < DIM; i++) force[i] = y[VELOCITY + i];
    UNROLL for (int m = 0; m < COUNT; m++) {
      const double turn = (double)state[2 * m + 1] * y[2 * m] - (double)state[2 * m] * y[2 * m + 1];
      UNROLL for (int i = 0; i < DIM; i++) force[i] += turn * q[m][i];
    }
  }
  return 0;
}

/* The change x of all fields that u is, with the velocity shift * u. */
double push(int64_t rows, const real *state, const double (*q)[DIM + 1], real *restrict x, const double *u, double shift) {
  for (int64_t r = 0; r < rows; r++, state += STRIDE, x += STRIDE, u += DIM) {
    UNROLL for (int f = 2 * COUNT; f < STRIDE; f++) x[f] = 0;
    UNROLL for (int i = 0; i < DIM; i++) x[VELOCITY + i] = shift * u[i];
    UNROLL for (int m = 0; m < COUNT; m++) {
      double turn = 0;
      UNROLL for (int i = 0; i < DIM; i++) turn += q[m][i] * u[i];
      x[2 * m] = turn * state[2 * m + 1], x[2 * m + 1] = -turn * state[2 * m];
    }
  }
  return 0;
}
