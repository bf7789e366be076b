/* The operator of one amplitude by central differences, and its adjoint. */
enum { DIM = $dimension };
typedef VECTOR(double, 2) pair;
typedef struct { double mirror, drift; const pair *at; } neighbour; /* with the factor mirror + i drift */

INLINE pair times(neighbour n, int64_t i) { return n.mirror * n.at[i] + (pair){-n.drift, n.drift} * (pair){n.at[i][1], n.at[i][0]}; }

/* The neighbour of point i of n on this side, `stride` away. Beyond a wall lies the mirror image of the
   point itself, and for the adjoint its first difference then has the other sign. */
INLINE neighbour beside(const pair *here, int64_t i, int64_t n, int64_t stride, int side, int periodic, int adjoint,
                        double step, double q) {
  const int outside = i + side < 0 || i + side >= n, wall = outside && !periodic;
  return (neighbour){1 / (step * step), (wall && adjoint ? -side : side) * q / step,
                     wall ? here : here + side * stride * (outside ? 1 - n : 1)};
}

/* For the rows from first to last: y = operator x, or y += factor adjoint x. The operator has the diagonal
   detuning + square weight, besides that of the differences. Returns the sum of |operator x|^2. */
INLINE double apply(int adjoint, const int64_t *counts, const int64_t *strides, const int64_t *periodic, const double *steps,
                    const double *q, double detuning, double square, const double *weight, const pair *x, pair *y,
                    double factor, int64_t first, int64_t last) {
  enum { Z = DIM - 1 };
  const int64_t n = counts[Z];
  for (int d = 0; d < DIM; d++) detuning -= 2 / (steps[d] * steps[d]);
  double sum = 0;
  for (int64_t r = first; r < last; r++)
    for (int64_t line = 0; line < (DIM == 3 ? counts[1] : 1); line++) {
      const int64_t index[2] = {r, line}, start = r * strides[1] + line * strides[2];
      const int64_t cuts[4] = {0, 1, n > 1 ? n - 1 : 1, n}; /* the two ends of a line have other neighbours */
      pair squares = {0};
      for (int part = 0; part < 3; part++) {
        neighbour around[2 * DIM];
        UNROLL for (int k = 0; k < 2 * DIM; k++) {
          const int d = k / 2;
          around[k] = beside(x + start, d == Z ? cuts[part] : index[d % 2], counts[d], strides[1 + d], k % 2 * 2 - 1, periodic[d],
                             adjoint, steps[d], q[d]);
        }
        for (int64_t i = cuts[part]; i < cuts[part + 1]; i++) {
          pair value = (square ? detuning + square * weight[start + i] : detuning) * x[start + i];
          UNROLL for (int k = 0; k < 2 * DIM; k++) value += times(around[k], i);
          if (adjoint) y[start + i] += factor * value;
          else y[start + i] = value, squares += value * value;
        }
      }
      sum += squares[0] + squares[1];
    }
  return sum;
}

#define OPERATOR const int64_t *counts, const int64_t *strides, const int64_t *periodic, const double *steps, const double *q, \
                 double detuning, double square, const double *weight, const pair *x, pair *y

double forward(OPERATOR, int64_t first, int64_t last) {
  return apply(0, counts, strides, periodic, steps, q, detuning, square, weight, x, y, 0, first, last);
}

double add_adjoint(OPERATOR, double factor, int64_t first, int64_t last) {
  return apply(1, counts, strides, periodic, steps, q, detuning, square, weight, x, y, factor, first, last);
}
