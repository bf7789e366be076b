/* Points sorted into cubes, in a box that may repeat, for finding those near any place. Only the cubes that hold
   points take room: a hash table leads to them. Coordinates have three axes; in 2D the last is 0. */
#include <math.h>

typedef struct { int64_t cube; int32_t start, count; } slot;
typedef struct {
  int64_t dim, count, mask, cubes[3], last, listed;
  double lower[3], period[3], per_side[3];
  slot *slots;
  int32_t *order;                  /* the points, cube by cube */
  double (*sorted)[3];             /* their places, in that order */
  int32_t *around;                 /* the `listed` points in and around the cube `last` */
  double *at[3];                   /* their places */
  double *offset[3], *square;      /* the way to each of those from the place last asked about */
  int32_t *near;                   /* which of those were within reach */
} bins;

/* Far fewer than would overflow the number of a cube. Points beyond share the last one. */
enum { MOST_CUBES = 1 << 20 };

/* The image of a point in the box, from its lower corner, and the cube that it lies in. */
INLINE void place(const bins *b, const double *point, double *x, int64_t *index) {
  x[2] = index[2] = 0;
  for (int d = 0; d < b->dim; d++) {
    x[d] = point[d] - b->lower[d];
    if (b->period[d] && !(x[d] >= 0 && x[d] < b->period[d])) x[d] -= b->period[d] * floor(x[d] / b->period[d]);
    const double along = x[d] * b->per_side[d];
    index[d] = along > 0 ? along < b->cubes[d] ? along : b->cubes[d] - 1 : 0;
  }
}

INLINE int64_t cube_at(const bins *b, const int64_t *index) {
  return (index[0] * b->cubes[1] + index[1]) * b->cubes[2] + index[2];
}

/* That of a cube, or an empty one. The factor is 2^64 over the golden ratio, which scatters neighbours. */
INLINE slot *slot_of(const bins *b, int64_t cube) {
  int64_t s = cube * 0x9E3779B97F4A7C15u >> 32 & b->mask;
  while (b->slots[s].count && b->slots[s].cube != cube) s = (s + 1) & b->mask;
  return b->slots + s;
}

static void list_around(bins *b, const int64_t *index) {
  int64_t rows[3][3], counts[3] = {0}, listed = 0;
  for (int d = 0; d < 3; d++)
    for (int64_t i = index[d] - 1; i <= index[d] + 1 && counts[d] < b->cubes[d]; i++) {
      const int outside = i < 0 || i == b->cubes[d];
      if (!outside || b->period[d]) rows[d][counts[d]++] = !outside ? i : i < 0 ? b->cubes[d] - 1 : 0;
    }
  for (int i = 0; i < counts[0]; i++)
    for (int j = 0; j < counts[1]; j++)
      for (int k = 0; k < counts[2]; k++) {
        const slot found = *slot_of(b, cube_at(b, (int64_t[]){rows[0][i], rows[1][j], rows[2][k]}));
        for (int64_t s = found.start; s < found.start + found.count; s++, listed++) {
          b->around[listed] = b->order[s];
          UNROLL for (int d = 0; d < 3; d++) b->at[d][listed] = b->sorted[s][d];
        }
      }
  b->listed = listed;
}

static void measure(int64_t count, const double *restrict at, double x, double period, int first,
                    double *restrict offset, double *restrict square) {
  for (int64_t i = 0; i < count; i++) {
    const double way = at[i] - x, back = fabs(way) > period / 2 ? period : 0;
    offset[i] = way - copysign(back, way);
    square[i] = (first ? 0 : square[i]) + offset[i] * offset[i];
  }
}

/* How many points lie within `reach`, which is at most the side of the cubes. Entry near[n] of `around`, `offset` and
   `square` then tells of each. Asking about one cube after another is fastest. */
static int64_t within(bins *b, const double *point, double reach) {
  double x[3];
  int64_t index[3], found = 0;
  place(b, point, x, index);
  if (cube_at(b, index) != b->last) list_around(b, index), b->last = cube_at(b, index);
  for (int d = 0; d < 3; d++) measure(b->listed, b->at[d], x[d], b->period[d], d == 0, b->offset[d], b->square);
  for (int64_t i = 0, listed = b->listed; i < listed; i++) b->near[found] = i, found += b->square[i] <= reach * reach;
  return found;
}
