/* Scalar matrices whose integrands are products of the value or a derivative of u with one of v. */
enum { FORMS = $forms, KINDS = 1 + DIM, WEIGHTS = $weights };

static const double form[FORMS][KINDS][KINDS] = $form; /* by the kind of v, and then of u */
static const int weighted[FORMS] = $weighted; /* the coefficient field that multiplies a mass matrix, or -1 */
/* On the reference cell, per volume: those products, and the products of three shape functions. */
static const double product[NODES][KINDS][KINDS][NODES] = $product, triple[NODES][NODES][NODES] = $triple;

#define EVERY(i, count) UNROLL for (int i = 0; i < (count); i++)
#define CELLS const double *volumes, const double (*maps)[DIM][DIM], const double (*weights)[NODES][WEIGHTS]

INLINE void integrate(SPARSITY, CELLS, int64_t r, double (*restrict row)[FORMS]) {
  OPEN_ROW(r);
  memset(row, 0, (starts[r + 1] - starts[r]) * sizeof *row);
  CELLS_AROUND(r, c, i) {
    double found[FORMS][NODES] = {0};
    EVERY(k, FORMS) EVERY(s, KINDS) EVERY(t, KINDS) {
      double factor = 0;
      int used = 0; /* the compiler knows, and drops the rest */
      EVERY(a, KINDS) EVERY(b, KINDS)
        if (form[k][a][b] != 0 && !a == !s && !b == !t && weighted[k] < 0)
          factor += form[k][a][b] * (a ? maps[c][a - 1][s - 1] : 1) * (b ? maps[c][b - 1][t - 1] : 1), used = 1;
      if (used) EVERY(j, NODES) found[k][j] += factor * product[i][s][t][j];
    }
    EVERY(k, FORMS)
      if (weighted[k] >= 0)
        for (int n = 0; n < NODES; n++) EVERY(j, NODES) found[k][j] += weights[c][n][weighted[k]] * triple[i][n][j];
    EVERY(j, NODES) {
      double *entry = row[place[nodes[c][j]]];
      EVERY(k, FORMS) entry[k] += volumes[c] * found[k][j];
    }
  }
}

/* With `least`, only entries with a part above that of their row are kept, with their `kept_starts` and `kept_columns`. */
double assemble(SPARSITY, CELLS, double (*entries)[FORMS], const double *least, int64_t *kept_starts, int32_t *kept_columns) {
  int64_t end = 0;
  for (int64_t r = 0; r < rows; r++) {
    double(*row)[FORMS] = entries + (least ? end : starts[r]);
    integrate(rows, nodes, first, around, starts, columns, place, volumes, maps, weights, r, row);
    if (!least) continue;
    for (int64_t at = starts[r]; at < starts[r + 1]; at++, row++) {
      int large = 0;
      EVERY(k, FORMS) large |= __builtin_fabs((*row)[k]) > least[r];
      if (large) memmove(entries + end, row, sizeof *row), kept_columns[end++] = columns[at];
    }
    kept_starts[r + 1] = end;
  }
  return 0;
}
