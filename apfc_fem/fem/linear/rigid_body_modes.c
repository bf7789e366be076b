/* The connected parts of the marked nodes of a matrix. SciPy would copy the matrix three times. */
INLINE int64_t root(int64_t *parents, int64_t i) {
  for (; parents[i] != i; i = parents[i]) parents[i] = parents[parents[i]];
  return i;
}

/* Each of the `nodes` starts as its own parent, and ends with the first node of its part. */
double label(int64_t rows, const int64_t *starts, const int32_t *columns, int64_t nodes, const uint8_t *marks, int64_t *parents) {
  for (int64_t r = 0; r < rows; r++)
    for (int64_t at = starts[r], own = root(parents, r); marks[r] && at < starts[r + 1]; at++) {
      if (parents[columns[at]] == own || !marks[columns[at]]) continue;
      const int64_t other = root(parents, columns[at]);
      parents[own < other ? other : own] = own < other ? own : other, own = root(parents, own);
    }
  for (int64_t i = 0; i < nodes; i++) parents[i] = root(parents, i);
  return 0;
}
