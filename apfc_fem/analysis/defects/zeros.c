/* The zeros of single amplitudes, cell by cell. zeros.py has the method. */
#include <math.h>
enum { DIM = $dimension, NODES = $nodes, PARTS = $part_count, ORDERS = $order_count, FACES = DIM == 2 ? 1 : 4 };
static const int parts[PARTS][DIM + 1] = $parts, orders[ORDERS][NODES] = $orders, diagonal[2] = $diagonal;
static const int faces[FACES][3] = $faces;
static const double skewed[3][3] = $skewed;
static const double TURN = 6.283185307179586;

typedef struct { double re, im; } number;

/* The amplitudes on all nodes: `stride` apart on the owned ones, and `width` apart on the ghosts. */
#define AMPLITUDES int64_t owned, int64_t stride, const number *eta, int64_t width, const number *ghosts
#define ROW(r) ((r) < owned ? eta + (r) * stride : ghosts + ((r) - owned) * width)

/* Both parts of an amplitude must cross their `levels` in a cell. The signs of a node are the bits of one word, and
   so are the `marks` of a cell, at every other place. Returns how many marks there are. */
double mark(AMPLITUDES, int64_t count, const int64_t *chosen, const number *levels, int64_t rows, uint32_t *signs,
            int64_t cells, const int32_t (*nodes)[NODES], uint32_t *marks) {
  for (int64_t r = 0; r < rows; r++) {
    const number *row = ROW(r);
    __builtin_prefetch(row + 32 * stride), __builtin_prefetch(row + 32 * stride + 4);
    uint32_t bits = 0;
    for (int a = count; a--;) bits = 4 * bits + 2 * (row[chosen[a]].im > levels[a].im) + (row[chosen[a]].re > levels[a].re);
    signs[r] = bits;
  }
  int64_t total = 0;
  for (int64_t c = 0; c < cells; c++) {
    uint32_t any = 0, all = ~0u;
    UNROLL for (int n = 0; n < NODES; n++) any |= signs[nodes[c][n]], all &= signs[nodes[c][n]];
    const uint32_t mixed = any ^ all;
    total += __builtin_popcount(marks[c] = mixed & mixed >> 1 & 0x55555555);
  }
  return total;
}

/* A row for each mark, with the values over the crystal's, `phi`, and moved by the offset. */
double list(AMPLITUDES, const int64_t *chosen, const double *phi, double re, double im, int64_t cells,
            const int32_t (*nodes)[NODES], const uint32_t *marks, int64_t *cell, int64_t *amplitude, number (*values)[NODES]) {
  for (int64_t c = 0, i = 0; c < cells; c++)
    for (uint32_t left = marks[c]; left; left &= left - 1, i++) {
      const int a = __builtin_ctz(left) / 2;
      cell[i] = c, amplitude[i] = a;
      for (int n = 0; n < NODES; n++) {
        const number value = ROW(nodes[c][n])[chosen[a]];
        values[i][n] = (number){value.re / phi[a] + re, value.im / phi[a] + im};
      }
    }
  return 0;
}

/* Im(a* b). A fused multiply-add would round it differently in the two cells that share the edge. */
INLINE double area(number a, number b) {
  volatile const double ahead = a.re * b.im, behind = a.im * b.re;
  return ahead - behind;
}

/* The phase that the carrier gains along an edge, by the wave vectors of its ends, on which its cells agree. */
INLINE double beat(const double *x[NODES], const double (*k)[DIM], int a, int b) {
  double sum = 0;
  for (int d = 0; d < DIM; d++) sum += (k[a][d] + k[b][d]) * (x[b][d] - x[a][d]);
  return sum / 2;
}

/* The order of the nodes that has the shortest diagonal. */
INLINE const int *order_of(const double *x[NODES]) {
  int best = 0;
  double shortest = INFINITY;
  for (int o = 0; o < ORDERS && ORDERS > 1; o++) {
    const double *a = x[orders[o][diagonal[0]]], *b = x[orders[o][diagonal[1]]];
    double square = 0;
    for (int i = 0; i < DIM; i++)
      for (int j = 0; j < DIM; j++) square += (a[i] - b[i]) * skewed[i][j] * (a[j] - b[j]);
    if (square < shortest) shortest = square, best = o;
  }
  return orders[best];
}

/* The determinant of a simplex, and the square of the gradient of the values in it, times its square. */
INLINE double measure(const double *x[NODES], const number *values, const int *at, double *square) {
  double e[3][3] = {{0}, {0}, {0, 0, 1}}, determinant = 0;
  for (int v = 0; v < DIM; v++)
    for (int d = 0; d < DIM; d++) e[v][d] = x[at[v + 1]][d] - x[at[0]][d];
  *square = 0;
  UNROLL for (int d = 0; d < DIM; d++) {
    number slope = {0};
    UNROLL for (int v = 0; v < DIM; v++) {
      const double *a = e[(v + 1) % 3], *b = e[(v + 2) % 3];
      const double normal = a[(d + 1) % 3] * b[(d + 2) % 3] - a[(d + 2) % 3] * b[(d + 1) % 3];
      slope.re += normal * (values[at[v + 1]].re - values[at[0]].re);
      slope.im += normal * (values[at[v + 1]].im - values[at[0]].im);
      determinant += v ? 0 : e[0][d] * normal;
    }
    *square += slope.re * slope.re + slope.im * slope.im;
  }
  return determinant;
}

/* The turns of the phase around a triangle. With carriers, `phases` are those of the envelope. */
INLINE int turns_around(const int *t, const number *values, const double *phases, const double *x[NODES],
                        const double (*k)[DIM]) {
  int up = 0, down = 0;
  double turns = 0;
  UNROLL for (int i = 0; i < 3; i++) {
    const int a = t[(i + 1) % 3], b = t[(i + 2) % 3];
    if (k) {
      const double gain = (phases[b] - phases[a] - beat(x, k, a, b)) / TURN;
      turns += gain - rint(gain);
    } else {
      const double opposite = area(values[a], values[b]);
      up += opposite > 0, down += opposite < 0;
    }
  }
  return k ? rint(turns) : (up == 3) - (down == 3);
}

/* Where the zero lies in a triangle: each corner counts with the area opposite it, as seen from there. */
INLINE void pierce(const int *t, const number *values, const double *x[NODES], const double (*k)[DIM], double *place) {
  double areas[3];
  for (int i = 0; i < 3; i++) {
    const int a = t[(i + 1) % 3], b = t[(i + 2) % 3];
    areas[i] = area(values[a], values[b]);
    if (k) {
      const double gain = beat(x, k, a, b);
      areas[i] = areas[i] * cos(gain) - (values[a].re * values[b].re + values[a].im * values[b].im) * sin(gain);
    }
  }
  const double scale = 1 / (areas[0] + areas[1] + areas[2]);
  for (int d = 0; d < DIM; d++) place[d] = (areas[0] * x[t[0]][d] + areas[1] * x[t[1]][d] + areas[2] * x[t[2]][d]) * scale;
}

/* The zeros of `count` candidates that have at least the slope `steep`, each with the candidate that it stems from.
   Returns their number, which is at most PARTS for each. `waves` are the wave vectors, if there are `carriers`. */
double find(int64_t count, const int64_t *cell, const number (*candidates)[NODES], int64_t carriers,
            const double (*waves)[NODES][DIM], const int32_t (*nodes)[NODES], const double (*points)[DIM], double steep,
            int64_t *origin, double (*ends)[2][DIM], int64_t *winding) {
  int64_t found = 0;
  for (int64_t c = 0; c < count; c++) {
    const number *values = candidates[c];
    const double *x[NODES], (*k)[DIM] = carriers ? waves[c] : 0;
    double phases[NODES];
    int signs[NODES];
    for (int n = 0; n < NODES; n++) {
      x[n] = points[nodes[cell[c]][n]], signs[n] = (values[n].re > 0) + 2 * (values[n].im > 0);
      phases[n] = k ? atan2(values[n].im, values[n].re) : 0;
    }
    const int *order = order_of(x);
    for (int p = 0; p < PARTS; p++) {
      int at[DIM + 1], any = 0, all = 3, triangles[FACES][3], turns[FACES], pierced = 0;
      UNROLL for (int v = 0; v <= DIM; v++) at[v] = order[parts[p][v]], any |= signs[at[v]], all &= signs[at[v]];
      if (!k && (any ^ all) != 3) continue;
      UNROLL for (int f = 0; f < FACES; f++) {
        UNROLL for (int i = 0; i < 3; i++) triangles[f][i] = at[faces[f][i]];
        turns[f] = turns_around(triangles[f], values, phases, x, k), pierced += turns[f] < 0 ? -turns[f] : turns[f];
      }
      if (pierced != DIM - 1) continue;
      double square;
      const double determinant = measure(x, values, at, &square);
      if (!(square >= steep * steep * determinant * determinant)) continue;
      int in = 0, out = 0;
      for (int f = 0; f < FACES; f++) turns[f] *= determinant > 0 ? 1 : -1;
      for (int f = 0; f < FACES; f++) in = turns[f] < turns[in] ? f : in, out = turns[f] > turns[out] ? f : out;
      pierce(triangles[in], values, x, k, ends[found][0]), pierce(triangles[out], values, x, k, ends[found][1]);
      origin[found] = c, winding[found++] = DIM == 2 ? turns[0] : 1;
    }
  }
  return found;
}

/* The sum of the marked squares, interpolated in these cells with these values of the shape functions. */
double squares(AMPLITUDES, const uint8_t *marked, const int32_t (*nodes)[NODES], int64_t count, const int64_t *cell,
               const double (*shapes)[NODES], double *out) {
  for (int64_t p = 0; p < count; p++) {
    for (int n = 0; n < NODES && p + 2 < count; n++) __builtin_prefetch(ROW(nodes[cell[p + 2]][n]));
    out[p] = 0;
    for (int n = 0; n < NODES; n++) {
      const number *row = ROW(nodes[cell[p]][n]);
      double sum = 0;
      for (int m = 0; m < width; m++) sum += marked[m] ? row[m].re * row[m].re + row[m].im * row[m].im : 0;
      out[p] += shapes[p][n] * sum;
    }
  }
  return 0;
}
