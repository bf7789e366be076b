/* The least size that the balls around a cell ask for. A ball stands in the tree as two corners of its cube. */

/* The least of the `sizes` in each box. */
double fill(TREE, const double *sizes, double *finest) {
  for (int64_t b = 2 * leaves - 1; b > 0; b--) {
    finest[b] = b < leaves ? least(finest[2 * b], finest[2 * b + 1]) : INFINITY;
    if (b >= leaves)
      for (int64_t i = starts[b - leaves]; i < starts[b - leaves + 1]; i++) finest[b] = least(finest[b], sizes[order[i]]);
  }
  return 0;
}

INLINE double square_to(const box *around, const double *x) {
  double square = 0;
  UNROLL for (int d = 0; d < DIM; d++) {
    const double gap = most(most(around->lower[d] - x[d], x[d] - around->upper[d]), 0);
    square += gap * gap;
  }
  return square;
}

/* Lowers each of the `limits` to the size of any ball that is within `reach` of its place. */
double lower(TREE, const double *sizes, const double *finest, int64_t count, const double (*places)[DIM], const double *reach,
             double *limits) {
  for (int64_t p = 0; p < count; p++) {
    int64_t waiting[64] = {1}, top = 1;
    while (top) {
      const int64_t b = waiting[--top];
      if (!(finest[b] < limits[p]) || square_to(boxes + b, places[p]) > reach[p] * reach[p]) continue;
      if (b < leaves) {
        const int first = square_to(boxes + 2 * b + 1, places[p]) < square_to(boxes + 2 * b, places[p]);
        waiting[top++] = 2 * b + !first, waiting[top++] = 2 * b + first;
        continue;
      }
      for (int64_t i = starts[b - leaves]; i < starts[b - leaves + 1]; i++) {
        const double(*ends)[DIM] = corners[order[i]], touching = reach[p] + (ends[1][0] - ends[0][0]) / 2;
        double square = 0;
        UNROLL for (int d = 0; d < DIM; d++) {
          const double way = (ends[0][d] + ends[1][d]) / 2 - places[p][d];
          square += way * way;
        }
        if (square <= touching * touching) limits[p] = least(limits[p], sizes[order[i]]);
      }
    }
  }
  return 0;
}
