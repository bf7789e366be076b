/* The pattern of a matrix in which two nodes are coupled if they share a cell. */
enum { NODES = $nodes };

/* For each of the first `rows` nodes, its places cell * NODES + i in `nodes`: those of node r start at first[r]. */
double transpose(int64_t rows, int64_t places, const int32_t *nodes, int64_t *first, int32_t *around) {
  memset(first, 0, (rows + 2) * sizeof *first);
  for (int64_t at = 0; at < places; at++) if (nodes[at] < rows) first[nodes[at] + 2]++;
  for (int64_t r = 0; r < rows; r++) first[r + 2] += first[r + 1];
  for (int64_t at = 0; at < places; at++) if (nodes[at] < rows) around[first[nodes[at] + 1]++] = at;
  return 0;
}

/* `seen` holds -1 for each column, and `columns` has room for one more than all couplings. */
double couple(int64_t rows, const int32_t (*nodes)[NODES], const int64_t *first, const int32_t *around, int32_t *seen,
              int64_t *starts, int32_t *columns) {
  int64_t end = starts[0] = 0;
  for (int64_t r = 0; r < rows; starts[++r] = end)
    for (int64_t at = first[r]; at < first[r + 1]; at++)
      UNROLL for (int j = 0; j < NODES; j++) { /* no branch could predict which are new */
        const int32_t column = columns[end] = nodes[around[at] / NODES][j];
        end += seen[column] != r, seen[column] = r;
      }
  return 0;
}
