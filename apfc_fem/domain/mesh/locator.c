/* The simplices that hold a point, in a tree of them. */
INLINE int in_box(const box *around, const double *x) {
  int inside = 1;
  UNROLL for (int d = 0; d < DIM; d++) inside &= (x[d] >= around->lower[d]) & (x[d] <= around->upper[d]);
  return inside;
}

/* The reference coordinates come from Cramer's rule. A triangle is taken as the base of a unit prism. */
INLINE int in_cell(const item corners, const double *x, double slack, double *reference) {
  double e[3][3] = {{0}, {0}, {0, 0, 1}}, way[3] = {0}, normal[3][3], volume = 0, sum = 0;
  UNROLL for (int d = 0; d < DIM; d++) {
    way[d] = x[d] - corners[0][d];
    UNROLL for (int v = 0; v < DIM; v++) e[v][d] = corners[v + 1][d] - corners[0][d];
  }
  UNROLL for (int v = 0; v < DIM; v++) UNROLL for (int d = 0; d < DIM; d++) {
    const double *a = e[(v + 1) % 3], *b = e[(v + 2) % 3];
    normal[v][d] = a[(d + 1) % 3] * b[(d + 2) % 3] - a[(d + 2) % 3] * b[(d + 1) % 3];
  }
  UNROLL for (int d = 0; d < DIM; d++) volume += e[0][d] * normal[0][d];
  int inside = 1;
  UNROLL for (int v = 0; v < DIM; v++) {
    double height = 0;
    UNROLL for (int d = 0; d < DIM; d++) height += way[d] * normal[v][d];
    sum += reference[v] = height / volume, inside &= reference[v] >= -slack;
  }
  return inside & (sum <= 1 + slack);
}

/* For each point, the `counts` of the cells that hold it, up to `enough`, and the last of them. */
double search(TREE, double slack, int64_t enough, int64_t count, const double (*points)[DIM], int64_t *counts, int64_t *cells,
              double (*references)[DIM]) {
  for (int64_t p = 0; p < count; p++) {
    int64_t waiting[64] = {1}, top = in_box(boxes + 1, points[p]), found = 0;
    while (top && found < enough) {
      const int64_t b = waiting[--top];
      if (b < leaves) {
        waiting[top] = 2 * b, top += in_box(boxes + 2 * b, points[p]);
        waiting[top] = 2 * b + 1, top += in_box(boxes + 2 * b + 1, points[p]);
        continue;
      }
      double reference[DIM];
      for (int64_t i = starts[b - leaves]; i < starts[b - leaves + 1] && found < enough; i++)
        if (in_cell(corners[order[i]], points[p], slack, reference))
          found++, cells[p] = order[i], memcpy(references[p], reference, sizeof reference);
    }
    counts[p] = found;
  }
  return 0;
}
