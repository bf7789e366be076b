/* y += or = the sum over k of (matrix k) x (coupling k), in one pass over matrices that share a pattern. */
enum { MATRICES = $matrices, FIELDS = $fields, WIDTH = $width, PARTS = (FIELDS + WIDTH - 1) / WIDTH };

/* A row of fields is cut into parts that fill a register. The last may overlap the one before it. */
typedef VECTOR(real, WIDTH) part;
typedef VECTOR(whole, WIDTH) places;
#define PART(row, p) (*(part *)((row) + ((p) < PARTS - 1 ? (p) * WIDTH : FIELDS - WIDTH)))

/* As many parts at a time as leave registers for their sums. */
enum { TOGETHER = MATRICES > 12 ? 1 : 12 / MATRICES };

/* The rows of x are fetched this many entries before they are needed. */
enum { EARLY = 96 };

#define MATRIX int64_t count, const int64_t *starts, const int32_t *columns, const real *entries

INLINE void product(int64_t i, MATRIX, const part *factor, const real *x, part *result) {
  part sum[PARTS][MATRICES];
  UNROLL for (int first = 0; first < PARTS; first += TOGETHER) {
#define EACH UNROLL for (int p = first; p < first + TOGETHER; p++) UNROLL for (int k = 0; k < MATRICES; k++) if (p < PARTS)
    EACH sum[p][k] = (part){0};
    for (int64_t at = starts[i]; at < starts[i + 1]; at++) {
      const real *row = x + (int64_t)columns[at] * FIELDS;
      if (first == 0) {
        fetch(entries + at * MATRICES, AHEAD, sizeof(real[MATRICES]));
        fetch(x + (int64_t)columns[at + EARLY < starts[count] ? at + EARLY : at] * FIELDS, 0, sizeof(real[FIELDS]));
      }
      EACH sum[p][k] += entries[at * MATRICES + k] * PART(row, p);
    }
  }
$couplings
}

double apply(MATRIX, const part *factor, const real *x, real *y) {
  FLUSH;
  for (int64_t i = 0; i < count; i++) {
    part result[PARTS] = {0};
    fetch(columns + starts[i], AHEAD, 2 * LINE), fetch(y + i * FIELDS, AHEAD, sizeof(real[FIELDS]));
    fetch(x + i * FIELDS, 4 * AHEAD, sizeof(real[FIELDS]));
    product(i, count, starts, columns, entries, factor, x, result);
    UNROLL for (int p = 0; p < PARTS; p++) PART(y + i * FIELDS, p) = result[p];
  }
  return 0;
}

/* For matrices that have only these rows. */
double add(MATRIX, const int32_t *rows, const part *factor, const real *x, real *y) {
  FLUSH;
  for (int64_t i = 0; i < count; i++) {
    part result[PARTS];
    UNROLL for (int p = 0; p < PARTS; p++) result[p] = PART(y + (int64_t)rows[i] * FIELDS, p);
    product(i, count, starts, columns, entries, factor, x, result);
    UNROLL for (int p = 0; p < PARTS; p++) PART(y + (int64_t)rows[i] * FIELDS, p) = result[p];
  }
  return 0;
}
