/* The gradient of Phi, the fastest beat and the tension of a state, cell by cell. */
#include <math.h>
enum { DIM = $dimension, NODES = $nodes, COUNT = $count, FIELDS = 2 * COUNT };

/* The shape functions and their slopes at the centre, and their slopes at DIM + 1 points around it. */
static const double center[1 + DIM][NODES] = $center;
static const double around[DIM][NODES][4] = $around;

/* maps[cell] takes slopes along the reference axes to gradients. Phi is work space, with a row for each node. */
double measure(int64_t cells, const int32_t (*nodes)[NODES], const double (*maps)[DIM][DIM], int64_t rows,
               const double (*eta)[FIELDS], double faint, double *Phi, double *steepness, double *wavenumber) {
  for (int64_t r = 0; r < rows; r++) {
    double sum = 0;
    for (int f = 0; f < FIELDS; f++) sum += eta[r][f] * eta[r][f];
    Phi[r] = 2 * sum;
  }
  for (int64_t c = 0; c < cells; c++) {
    lanes slopes[DIM] = {0}, square = {0};
    double at[1 + DIM][FIELDS] = {0};
    _Pragma("GCC unroll 1") for (int n = 0; n < NODES; n++) {
      const int64_t row = nodes[c][n];
      UNROLL for (int d = 0; d < DIM; d++) slopes[d] += Phi[row] * *(const lanes *)around[d][n];
      UNROLL for (int d = 0; d <= DIM; d++) UNROLL for (int f = 0; f < FIELDS; f += 2)
        *(VECTOR(double, 2) *)&at[d][f] += center[d][n] * *(const VECTOR(double, 2) *)&eta[row][f];
    }
    for (int d = 0; d < DIM; d++) {
      lanes slope = {0};
      for (int k = 0; k < DIM; k++) slope += maps[c][d][k] * slopes[k];
      square += slope * slope;
    }
    double steepest = 0, fastest = 0;
    for (int l = 0; l <= DIM; l++) steepest = square[l] > steepest ? square[l] : steepest;
    for (int m = 0; m < COUNT; m++) {
      const double a = at[0][2 * m], b = at[0][2 * m + 1], weight = a * a + b * b + faint * faint;
      double sum = 0;
      for (int d = 0; d < DIM; d++) {
        double current = 0;
        for (int k = 0; k < DIM; k++) current += maps[c][d][k] * (a * at[1 + k][2 * m + 1] - b * at[1 + k][2 * m]);
        sum += current * current;
      }
      sum /= weight * weight;
      fastest = sum > fastest ? sum : fastest;
    }
    steepness[c] = sqrt(steepest), wavenumber[c] = sqrt(fastest);
  }
  return 0;
}

/* For each row of `stride` fields, in which rho starts at `second`: the weighted sum of the positive Re(rho eta*). */
double stretch(int64_t rows, int64_t stride, int64_t second, const double *values, const double *weights, double *out) {
  for (int64_t r = 0; r < rows; r++) {
    const double *eta = values + r * stride, *rho = eta + second;
    double sum = 0;
    UNROLL for (int m = 0; m < COUNT; m++) {
      const double product = eta[2 * m] * rho[2 * m] + eta[2 * m + 1] * rho[2 * m + 1];
      sum += weights[m] * (product + fabs(product));
    }
    out[r] = sum / 2;
  }
  return 0;
}
