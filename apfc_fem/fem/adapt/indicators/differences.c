/* Differences of samples on a block of a grid, which has over ORDER points along each axis. */
enum { DIM = $dimension, FIELDS = $fields, GROUPS = $groups, ORDER = $order };
static const int group[FIELDS] = $group;
static const double whole_share[FIELDS] = $whole, along[DIM][FIELDS] = $along; /* see components.py */
static const double binomial[4][4] = {{1}, {-1, 1}, {1, -2, 1}, {-1, 3, -3, 1}}, factorial[4] = {1, 1, 2, 6};

/* The first point of a difference of this order around the point i. */
INLINE int64_t first(int64_t i, int order, int64_t count) {
  const int64_t start = i - order / 2, last = count - 1 - order;
  return start < 0 ? 0 : start > last ? last : start;
}

/* For each group of fields and each point: the sum of squares of all derivatives of that order, and the square
   of the gradient. In 2D, counts[2] is 1. */
double measure(const int64_t *counts, const double *steps, const double (*restrict u)[FIELDS], const double *weights,
               double *restrict derivatives, double *restrict gradients) {
  const int64_t strides[3] = {counts[1] * counts[2], counts[2], 1}, points = counts[0] * strides[0];
  double power[3][4];
  for (int d = 0; d < 3; d++) for (int n = 0; n < 4; n++) power[d][n] = n ? power[d][n - 1] / (steps[d] * steps[d]) : 1;
  int64_t here = 0, i[3];
  for (i[0] = 0; i[0] < counts[0]; i[0]++) for (i[1] = 0; i[1] < counts[1]; i[1]++) for (i[2] = 0; i[2] < counts[2]; i[2]++, here++) {
    double high[FIELDS] = {0}, square[FIELDS] = {0}, part[FIELDS] = {0};
    UNROLL for (int a = 0; a <= ORDER; a++) UNROLL for (int b = DIM == 2 ? ORDER - a : 0; b <= ORDER - a; b++) {
      const int c = ORDER - a - b;
      const int64_t corner = first(i[0], a, counts[0]) * strides[0] + first(i[1], b, counts[1]) * strides[1] + first(i[2], c, counts[2]);
      const double count = factorial[ORDER] / (factorial[a] * factorial[b] * factorial[c]) * power[0][a] * power[1][b] * power[2][c];
      double sum[FIELDS] = {0};
      UNROLL for (int x = 0; x <= a; x++) UNROLL for (int y = 0; y <= b; y++) UNROLL for (int z = 0; z <= c; z++)
        for (int f = 0; f < FIELDS; f++)
          sum[f] += binomial[a][x] * binomial[b][y] * binomial[c][z] * u[corner + x * strides[0] + y * strides[1] + z][f];
      for (int f = 0; f < FIELDS; f++) high[f] += count * sum[f] * sum[f];
    }
    UNROLL for (int d = 0; d < DIM; d++) {
      const int back = i[d] > 0, on = i[d] + 1 < counts[d];
      const double factor = 1 / ((back + on) * steps[d]);
      for (int f = 0; f < FIELDS; f++) {
        const double slope = factor * (u[here + on * strides[d]][f] - u[here - back * strides[d]][f]);
        square[f] += slope * slope, part[f] += along[d][f] * slope;
      }
    }
    double derivative[GROUPS] = {0}, gradient[GROUPS] = {0};
    UNROLL for (int f = 0; f < FIELDS; f++) {
      derivative[group[f]] += weights[f] * high[f];
      gradient[group[f]] += weights[f] * (whole_share[f] * square[f] + part[f] * part[f]);
    }
    for (int g = 0; g < GROUPS; g++) derivatives[g * points + here] = derivative[g], gradients[g * points + here] = gradient[g];
  }
  return 0;
}
