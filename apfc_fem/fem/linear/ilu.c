/* Incomplete LU factors of USED complex matrices that share one pattern: one in each lane of a register.

   Sweeps over the factors are bound by memory, so the factors are stored with half the bits of the
   arithmetic: as floats, or as the upper halves of floats. That is still a linear operator.

   Each node has COUNT pairs of fields: first the complex ones of the amplitudes, and then real ones. With
   BLOCK 2, a pair has one matrix of 2x2 blocks. With BLOCK 1 it has two scalar matrices, in the lanes m and COUNT + m. */
enum { COMPLEX = $complex, COUNT = $count, BLOCK = $block, MATRICES = $matrices, USED = 2 * COUNT / BLOCK };
enum { HALF = COMPLEX + COUNT, STRIDE = $stride }; /* the numbers of the first fields of all pairs, and of a row */
static const int slot[2 * HALF] = $slots; /* where those stand in a row, and then the second ones; -1 for nowhere */
#define PLACE(m) ((m) < COMPLEX ? 2 * (m) : COMPLEX + (m))
enum { GROUPS = (USED + LANES - 1) / LANES }; /* registers */

typedef struct { lanes re, im; } number;
typedef struct { number at[BLOCK][BLOCK][GROUPS]; } block;
typedef struct { number at[BLOCK][GROUPS]; } unknowns;

#define GROUP UNROLL for (int g = 0; g < GROUPS; g++)
#define SIDE(i) UNROLL for (int i = 0; i < BLOCK; i++)
#define EACH(i, j) SIDE(i) SIDE(j) GROUP
#define FILLED(g) (USED - (g) * LANES < LANES ? USED - (g) * LANES : LANES)

INLINE number times(number a, number b) { return (number){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
INLINE number plus(number a, number b) { return (number){a.re + b.re, a.im + b.im}; }
INLINE number minus(number a, number b) { return (number){a.re - b.re, a.im - b.im}; }
INLINE number less(number s, number a, number b) { /* s - ab, with s needed last */
  return (number){s.re - (a.re * b.re - a.im * b.im), s.im - (a.re * b.im + a.im * b.re)};
}

/* Only the lanes in use are stored. The spare lanes read what follows, and nothing comes of them. */
#if SINGLE
typedef VECTOR(uint32_t, LANES) bits;
typedef struct { uint32_t at[BLOCK][BLOCK][USED]; } stored;

INLINE number entry(const stored *s, int i, int j, int g) {
  const bits both = *(const bits *)((const char *)s + 4 * ((i * BLOCK + j) * USED + g * LANES));
  return (number){(lanes)(both & 0xffff0000), (lanes)(both << 16)};
}

INLINE void store(stored *s, int i, int j, int g, number value) {
  const bits both = (((bits)value.re + 0x8000) & 0xffff0000) | (((bits)value.im + 0x8000) >> 16);
  memcpy(s->at[i][j] + g * LANES, &both, 4 * FILLED(g));
}
#else
typedef VECTOR(float, LANES) narrow;
typedef struct { float at[BLOCK][BLOCK][2][USED]; } stored;

INLINE number entry(const stored *s, int i, int j, int g) {
  const float *re = (const float *)s + 2 * (i * BLOCK + j) * USED + g * LANES;
  return (number){__builtin_convertvector(*(const narrow *)re, lanes), __builtin_convertvector(*(const narrow *)(re + USED), lanes)};
}

INLINE void store(stored *s, int i, int j, int g, number value) {
  const narrow re = __builtin_convertvector(value.re, narrow), im = __builtin_convertvector(value.im, narrow);
  memcpy(s->at[i][j][0] + g * LANES, &re, 4 * FILLED(g));
  memcpy(s->at[i][j][1] + g * LANES, &im, 4 * FILLED(g));
}
#endif

INLINE void invert(block *b) {
  enum { LAST = BLOCK - 1 };
  const block old = *b;
  GROUP {
    const number zero = {0}, first = old.at[0][0][g];
    const number det = BLOCK == 1 ? first : less(times(first, old.at[LAST][LAST][g]), old.at[0][LAST][g], old.at[LAST][0][g]);
    const lanes square = det.re * det.re + det.im * det.im;
    const number inverse = {det.re / square, -det.im / square};
    SIDE(i) SIDE(j)
      b->at[i][j][g] = BLOCK == 1 ? inverse : times(inverse, i == j ? old.at[LAST - i][LAST - i][g] : minus(zero, old.at[i][j][g]));
  }
}

/* Row r has the columns column[start[r]] up to column[start[r + 1]], in order. Of the entries before
   that row, below[r] lie left of the diagonal; they are in L. The rest are in U, with inverted pivots. */
#define PATTERN int64_t rows, const int64_t *start, const int64_t *below, const int32_t *column, stored *L, stored *U
#define DIAGONAL(r) (start[r] + below[r + 1] - below[r])
#define IN_L(r, at) (L + (at) - start[r] + below[r])
#define IN_U(r, at) (U + (at) - below[r + 1])

/* The matrix is the sum over k of entries[source / 2 - 1][k] mix[k], with row r divided by size[r]. A source of
   1 is fill, and those from `own` on are among the `foreign` entries. A pinned complex unknown has a row
   and a column of the identity. place holds -1 for each row. hits and row are work space.

   The matrices of real fields tend to a singular Laplacian as steps grow. Their diagonal is raised by more
   than the rounding of the factors, which could otherwise make a pivot vanish. */
double factor(PATTERN, const uint32_t *source, int64_t own, const real *entries, const real *foreign, const real *size,
              const uint8_t *pinned, int32_t *place, int32_t (*hits)[2], block *row, const block *mix) {
  FLUSH;
  lanes is_real[GROUPS];
  GROUP UNROLL for (int l = 0; l < LANES; l++) is_real[g][l] = (g * LANES + l) % COUNT >= COMPLEX;
  for (int64_t r = 0; r < rows; r++) {
    static const real none[MATRICES];
    const real scale = 1 / size[r];
    for (int64_t at = start[r]; at < start[r + 1]; at++) {
      block *b = row + (place[column[at]] = at - start[r]);
      const int64_t from = (int64_t)source[at] / 2 - 1;
      const int64_t later = at + 24 < start[rows] ? (int64_t)source[at + 24] / 2 - 1 : 0;
      fetch(entries, sizeof(real[MATRICES]) * later, sizeof(real[MATRICES]));
      if (at < DIAGONAL(r)) fetch(IN_U(column[at], DIAGONAL(column[at])), 0, 4 * LINE), fetch(column + DIAGONAL(column[at]), 0, LINE);
      const real *values = from < 0 ? none : from < own ? entries + from * MATRICES : foreign + (from - own) * MATRICES;
      EACH(i, j) {
        number sum = {0};
#if $own
        UNROLL for (int k = 0; k < 2; k++) {
          number its;
          UNROLL for (int l = 0; l < LANES; l++) {
            const int m = (g * LANES + l) % COUNT, first = m < COMPLEX ? 2 + 4 * m + 2 * k : k;
            its.re[l] = scale * values[first], its.im[l] = m < COMPLEX ? scale * values[first + 1] : 0;
          }
          sum = plus(sum, times(its, mix[k].at[i][j][g]));
        }
#else
        UNROLL for (int k = 0; k < MATRICES; k++) {
          sum.re += scale * values[k] * mix[k].at[i][j][g].re;
          sum.im += scale * values[k] * mix[k].at[i][j][g].im;
        }
#endif
        const int diagonal = column[at] == r && i == j;
        if (COUNT > COMPLEX && diagonal) sum.re *= 1 + is_real[g] * (real)$raised;
        if (BLOCK == 2 && (pinned[2 * r + i] || pinned[2 * column[at] + j]))
          sum = (number){is_real[g] * sum.re + (1 - is_real[g]) * (real)diagonal, (lanes){0}};
        b->at[i][j][g] = sum;
      }
    }
    for (int64_t at = start[r]; at < DIAGONAL(r); at++) {
      const int64_t p = column[at], diagonal = DIAGONAL(p);
      const stored *above = IN_U(p, diagonal);
      block ratio = {0};
      EACH(i, j) {
        SIDE(k) ratio.at[i][j][g] = plus(ratio.at[i][j][g], times(row[at - start[r]].at[i][k][g], entry(above, k, j, g)));
        store(IN_L(r, at), i, j, g, ratio.at[i][j][g]);
      }
      int found = 0; /* listed first, as no branch could predict them */
      for (int64_t other = diagonal + 1, end = start[p + 1]; other < end; other++) {
        const int32_t to = place[column[other]];
        hits[found][0] = other - diagonal, hits[found][1] = to;
        found += to >= 0;
      }
      for (int h = 0; h < found; h++) {
        block *b = row + hits[h][1];
        EACH(i, j) SIDE(k) b->at[i][j][g] = less(b->at[i][j][g], ratio.at[i][k][g], entry(above + hits[h][0], k, j, g));
      }
    }
    invert(row + DIAGONAL(r) - start[r]);
    for (int64_t at = DIAGONAL(r); at < start[r + 1]; at++) EACH(i, j) store(IN_U(r, at), i, j, g, row[at - start[r]].at[i][j][g]);
    for (int64_t at = start[r]; at < start[r + 1]; at++) place[column[at]] = -1;
  }
  return 0;
}

/* x and y have a row for each node. Row r of the factors is node[r]. The unknown i is the sum over fields f of into[f].at[i] times field f.
   y has rows for the owned nodes only. Its field f is out_of[f] times the unknowns, summed over those of
   a pair; with BLOCK 2 they are the fields themselves. v is work space. */
double solve(PATTERN, const int32_t *node, int64_t owned, const real *size, unknowns *v, const unknowns into[2],
             const unknowns out_of[2], const real *x, real *y) {
  FLUSH;
  for (int64_t r = 0; r < rows; r++) {
    const real *values = x + (int64_t)node[r] * STRIDE, scale = 1 / size[r];
    if (r + 8 < rows) fetch(x, sizeof(real[STRIDE]) * node[r + 8], sizeof(real[STRIDE]) + LINE - 1);
    unknowns sum;
    GROUP {
      number field[2];
      UNROLL for (int f = 0; f < 2; f++) UNROLL for (int l = 0; l < LANES; l++) {
        const int m = (g * LANES + l) % COUNT, at = slot[f * HALF + PLACE(m)];
        field[f].re[l] = at < 0 ? 0 : values[at], field[f].im[l] = m < COMPLEX ? values[at + 1] : 0;
      }
      SIDE(i) {
        const number side = BLOCK == 2 ? field[i] : plus(times(into[0].at[i][g], field[0]), times(into[1].at[i][g], field[1]));
        sum.at[i][g] = (number){scale * side.re, scale * side.im};
      }
    }
    const stored *s = L + below[r];
    for (int64_t at = start[r], end = DIAGONAL(r); at < end; at++, s++) {
      fetch(s, AHEAD, sizeof *s);
      EACH(i, j) sum.at[i][g] = less(sum.at[i][g], entry(s, i, j, g), v[column[at]].at[j][g]);
    }
    fetch(column + start[r], AHEAD, 2 * LINE), fetch(v + r, AHEAD, sizeof *v);
    SIDE(i) GROUP v[r].at[i][g] = sum.at[i][g];
  }

  for (int64_t r = rows - 1; r >= 0; r--) {
    unknowns sum, known = {0};
    SIDE(i) GROUP sum.at[i][g] = v[r].at[i][g];
    const stored *s = IN_U(r, start[r + 1] - 1);
    for (int64_t at = start[r + 1] - 1, end = DIAGONAL(r); at > end; at--, s--) {
      fetch(s, -AHEAD, sizeof *s);
      EACH(i, j) sum.at[i][g] = less(sum.at[i][g], entry(s, i, j, g), v[column[at]].at[j][g]);
    }
    fetch(s, -AHEAD, sizeof *s), fetch(column + start[r], -AHEAD, 2 * LINE), fetch(v + r, -AHEAD, sizeof *v);
    if (r >= 8) fetch(y, sizeof(real[STRIDE]) * node[r - 8], sizeof(real[STRIDE]) + LINE - 1);
    EACH(i, j) known.at[i][g] = plus(known.at[i][g], times(entry(s, i, j, g), sum.at[j][g]));
    SIDE(i) GROUP v[r].at[i][g] = known.at[i][g];

    if (node[r] < owned)
      UNROLL for (int f = 0; f < 2; f++) {
        real *values = y + (int64_t)node[r] * STRIDE;
        number part[GROUPS];
        GROUP part[g] = BLOCK == 2 ? known.at[f % BLOCK][g] : times(out_of[f].at[0][g], known.at[0][g]);
#define LANE(l, side) part[(l) / LANES].side[(l) % LANES]
        UNROLL for (int m = 0; m < COUNT; m++) {
          const int at = slot[f * HALF + PLACE(m)];
          if (at >= 0) values[at] = LANE(m, re) + (BLOCK == 2 ? 0 : LANE((COUNT + m) % USED, re));
          if (m < COMPLEX) values[at + 1] = LANE(m, im) + (BLOCK == 2 ? 0 : LANE((COUNT + m) % USED, im));
        }
      }
  }
  return 0;
}
