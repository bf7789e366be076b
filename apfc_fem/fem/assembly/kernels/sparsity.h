/* Assembly row by row, over the arguments that Sparsity gives. It needs no search, and writes each row once. */
enum { DIM = $dimension, NODES = $nodes };

#define SPARSITY int64_t rows, const int32_t (*nodes)[NODES], const int64_t *first, const int32_t *around, \
                 const int64_t *starts, const int32_t *columns, int32_t *place

/* Notes the place of each column within row r. */
#define OPEN_ROW(r) for (int64_t at = starts[r]; at < starts[r + 1]; at++) place[columns[at]] = at - starts[r]
/* Each cell c in which r is the node i. */
#define CELLS_AROUND(r, c, i) \
  for (int64_t at = first[r], c, i; at < first[r + 1] && (c = around[at] / NODES, i = around[at] % NODES, 1); at++)
