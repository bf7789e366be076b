/* Incomplete LU factors of complex matrices that share one pattern: one in each lane of a register.

   Sweeps over the factors are bound by memory, so the factors are stored in single precision. The
   arithmetic is in double, which keeps the preconditioner a linear operator to the last digit.

   Each node has two complex unknowns in each lane. With BLOCK 2 one matrix of 2x2 blocks couples them.
   With BLOCK 1 the matrix is scalar: the first unknown is solved for with it, the second with its adjoint. */
#include <stdint.h>

enum { LANES = $lanes, USED = $used, BLOCK = $block, MATRICES = $matrices };

typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));
typedef float narrow __attribute__((vector_size(4 * LANES), aligned(4)));
typedef struct { lanes re, im; } number;
typedef struct { number at[BLOCK][BLOCK]; } block;
typedef struct { narrow at[BLOCK][BLOCK][2]; } stored;

#define INLINE static inline __attribute__((always_inline))
#define EACH(i, j) for (int i = 0; i < BLOCK; i++) for (int j = 0; j < BLOCK; j++)

INLINE number times(number a, number b) { return (number){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
INLINE number plus(number a, number b) { return (number){a.re + b.re, a.im + b.im}; }
INLINE number minus(number a, number b) { return (number){a.re - b.re, a.im - b.im}; }
INLINE number conjugate(number a) { return (number){a.re, -a.im}; }

INLINE number entry(const stored *s, int i, int j) {
  return (number){__builtin_convertvector(s->at[i][j][0], lanes), __builtin_convertvector(s->at[i][j][1], lanes)};
}

INLINE void store(stored *s, const block *b) {
  EACH(i, j) {
    s->at[i][j][0] = __builtin_convertvector(b->at[i][j].re, narrow);
    s->at[i][j][1] = __builtin_convertvector(b->at[i][j].im, narrow);
  }
}

INLINE void invert(block *b) {
  enum { LAST = BLOCK - 1 };
  const block old = *b;
  const number zero = {0}, cross = BLOCK == 1 ? zero : times(old.at[0][LAST], old.at[LAST][0]);
  const number det = BLOCK == 1 ? old.at[0][0] : minus(times(old.at[0][0], old.at[LAST][LAST]), cross);
  const lanes square = det.re * det.re + det.im * det.im;
  const number inverse = {det.re / square, -det.im / square};
  EACH(i, j)
    b->at[i][j] = BLOCK == 1 ? inverse : times(inverse, i == j ? old.at[LAST - i][LAST - i] : minus(zero, old.at[i][j]));
}

/* Row r has the columns column[start[r]] up to column[start[r + 1]], in order. Of the entries before
   that row, below[r] lie left of the diagonal; they are in L. The rest are in U, with inverted pivots. */
#define PATTERN int64_t rows, const int64_t *start, const int64_t *below, const int32_t *column, stored *L, stored *U
#define DIAGONAL(r) (start[r] + below[r + 1] - below[r])
#define IN_L(r, at) (L + (at) - start[r] + below[r])
#define IN_U(r, at) (U + (at) - below[r + 1])

/* The matrix is the sum over k of entries[source][k] mix[k], where a source of -1 is fill. A pinned
   unknown has a row and a column of the identity. place holds -1 for each row, and row is work space. */
double factor(PATTERN, const int64_t *source, const double *entries, const block *mix, const uint8_t *pinned,
              int32_t *place, block *row) {
  for (int64_t r = 0; r < rows; r++) {
    for (int64_t at = start[r]; at < start[r + 1]; at++) {
      block *b = row + (place[column[at]] = at - start[r]);
      EACH(i, j) {
        number sum = {0};
        if (pinned[2 * r + i] || pinned[2 * column[at] + j])
          sum.re += (double)(column[at] == r && i == j);
        else if (source[at] >= 0)
          for (int k = 0; k < MATRICES; k++) {
            sum.re += entries[source[at] * MATRICES + k] * mix[k].at[i][j].re;
            sum.im += entries[source[at] * MATRICES + k] * mix[k].at[i][j].im;
          }
        b->at[i][j] = sum;
      }
    }
    for (int64_t at = start[r]; at < DIAGONAL(r); at++) {
      const int64_t p = column[at];
      block ratio = {0};
      EACH(i, j) for (int k = 0; k < BLOCK; k++)
        ratio.at[i][j] = plus(ratio.at[i][j], times(row[at - start[r]].at[i][k], entry(IN_U(p, DIAGONAL(p)), k, j)));
      store(IN_L(r, at), &ratio);
      for (int64_t other = DIAGONAL(p) + 1; other < start[p + 1]; other++)
        if (place[column[other]] >= 0) {
          block *b = row + place[column[other]];
          EACH(i, j) for (int k = 0; k < BLOCK; k++)
            b->at[i][j] = minus(b->at[i][j], times(ratio.at[i][k], entry(IN_U(p, other), k, j)));
        }
    }
    invert(row + DIAGONAL(r) - start[r]);
    for (int64_t at = DIAGONAL(r); at < start[r + 1]; at++) store(IN_U(r, at), row + at - start[r]);
    for (int64_t at = start[r]; at < start[r + 1]; at++) place[column[at]] = -1;
  }
  return 0;
}

/* x and y have a row for each node, with USED complex values of one field and then USED of the other.
   Row r of the factors is node[r]. The unknowns are into[][] times the two fields, and y, which has
   rows for the owned nodes only, is out_of[][] times the solution. v is work space. */
double solve(PATTERN, const int32_t *node, int64_t owned, const number into[2][2], const number out_of[2][2],
             const double *x, double *y, number (*v)[2]) {
  for (int64_t r = 0; r < rows; r++) {
    const double *values = x + (int64_t)node[r] * 4 * USED;
    number field[2] = {0};
    for (int f = 0; f < 2; f++)
      for (int m = 0; m < USED; m++)
        field[f].re[m] = values[2 * (f * USED + m)], field[f].im[m] = values[2 * (f * USED + m) + 1];
    for (int i = 0; i < 2; i++) v[r][i] = plus(times(into[i][0], field[0]), times(into[i][1], field[1]));
  }

  for (int64_t r = 0; r < rows; r++) {
    number sum[2] = {v[r][0], v[r][1]};
    for (int64_t at = start[r]; at < DIAGONAL(r); at++)
      EACH(i, j) sum[i] = minus(sum[i], times(entry(IN_L(r, at), i, j), v[column[at]][j]));
    v[r][0] = sum[0];
    v[r][1] = BLOCK == 2 ? sum[1] : times(conjugate(entry(IN_U(r, DIAGONAL(r)), 0, 0)), sum[1]);
    const number known = v[r][1];
    for (int64_t at = DIAGONAL(r) + 1; BLOCK == 1 && at < start[r + 1]; at++)
      v[column[at]][1] = minus(v[column[at]][1], times(conjugate(entry(IN_U(r, at), 0, 0)), known));
  }

  for (int64_t r = rows - 1; r >= 0; r--) {
    number sum[2] = {v[r][0], v[r][1]}, known[2] = {0};
    for (int64_t at = start[r + 1] - 1; at > DIAGONAL(r); at--)
      EACH(i, j) sum[i] = minus(sum[i], times(entry(IN_U(r, at), i, j), v[column[at]][j]));
    EACH(i, j) known[i] = plus(known[i], times(entry(IN_U(r, DIAGONAL(r)), i, j), sum[j]));
    if (BLOCK == 1) known[1] = sum[1];
    v[r][0] = known[0], v[r][1] = known[1];
    for (int64_t at = DIAGONAL(r) - 1; BLOCK == 1 && at >= start[r]; at--)
      v[column[at]][1] = minus(v[column[at]][1], times(conjugate(entry(IN_L(r, at), 0, 0)), known[1]));

    for (int f = 0; node[r] < owned && f < 2; f++) {
      const number field = plus(times(out_of[f][0], known[0]), times(out_of[f][1], known[1]));
      double *values = y + ((int64_t)node[r] * 2 + f) * 2 * USED;
      for (int m = 0; m < USED; m++) values[2 * m] = field.re[m], values[2 * m + 1] = field.im[m];
    }
  }
  return 0;
}
