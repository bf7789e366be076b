/* Sums over the zeros around each zero and each junction. junctions.py has the method. */

/* `own` has for each zero its length, and then its share of Nye's tensor. For the first `owned`, `sums` gets those of
   its ball, weighted, and then the weighted sum of the lengths times the ways to them. */
double surround(bins *b, const double (*places)[3], int64_t owned, double radius, const double (*own)[12], double (*sums)[15]) {
  for (int64_t s = 0; s < b->count; s++) {
    const int64_t i = b->order[s];
    if (i >= owned) continue;
    lanes sum[3] = {0};
    double pull[3] = {0};
    for (int64_t n = 0, count = within(b, places[i], radius); n < count; n++) {
      const int64_t at = b->near[n];
      const double fall = 1 - b->square[at] * (1 / (radius * radius)), weight = fall * fall, *its = own[b->around[at]];
      UNROLL for (int k = 0; k < 3; k++) sum[k] += weight * ((const lanes *)its)[k], pull[k] += weight * its[0] * b->offset[k][at];
    }
    memcpy(sums[i], sum, sizeof sum), memcpy(sums[i] + 12, pull, sizeof pull);
  }
  return 0;
}

/* The largest of the `values` in the ball of each point. */
double highest(bins *b, const double (*places)[3], double radius, const double *values, double *out) {
  for (int64_t s = 0; s < b->count; s++) {
    const int64_t i = b->order[s];
    double most = values[i];
    for (int64_t n = 0, count = within(b, places[i], radius); n < count; n++)
      most = values[b->around[b->near[n]]] > most ? values[b->around[b->near[n]]] : most;
    out[i] = most;
  }
  return 0;
}

/* Takes the points in this `order`, and chooses each that no chosen one is near. Only the first `owned` may be
   decided, so one stays open while an open one near it comes earlier. */
enum { OPEN, COVERED, CHOSEN };
double choose(bins *b, const double (*places)[3], int64_t owned, double spacing, const int64_t *order, uint8_t *passed,
              int8_t *status) {
  for (int64_t s = 0; s < b->count; s++) {
    const int64_t i = order[s];
    passed[i] = 1;
    if (status[i] == COVERED || (status[i] == OPEN && i >= owned)) continue;
    const int64_t count = within(b, places[i], spacing);
    int waits = 0;
    for (int64_t n = 0; n < count && status[i] == OPEN; n++) {
      const int64_t j = b->around[b->near[n]];
      waits |= j != i && passed[j] && status[j] == OPEN;
    }
    for (int64_t n = 0; n < count && !waits; n++) {
      const int64_t j = b->around[b->near[n]];
      status[j] = j == i ? CHOSEN : status[j] == OPEN ? COVERED : status[j];
    }
  }
  return 0;
}

/* exp(x) for x from -100 to 0, to six digits where it matters, in arithmetic that runs in vector registers. */
INLINE lanes falling(lanes x) {
  x *= 1. / 256;
  x = 1 + x * (1 + x * (1. / 2 + x * (1. / 6 + x * (1. / 24 + x * (1. / 120)))));
  UNROLL for (int i = 0; i < 8; i++) x *= x;
  return x;
}

/* The moments of the zeros from `first` to `end` about a place: their mean way from it, and with `variance` that
   about the mean. `rows` has the three offsets and the length of all `total` zeros, and room for spare lanes. */
INLINE void moments_about(const double *place, int64_t total, const double *rows, int64_t first, int64_t end, double *mean,
                          double (*variance)[3]) {
  lanes sums[4] = {0}, products[3][3] = {0};
  for (int64_t z = first; z < end; z += LANES) {
    lanes way[3], square = {0}, weight = *(const lanes *)(rows + 3 * total + z);
    UNROLL for (int d = 0; d < 3; d++) way[d] = *(const lanes *)(rows + d * total + z) - place[d], square += way[d] * way[d];
    if (z + LANES > end) UNROLL for (int l = 0; l < LANES; l++) weight[l] *= z + l < end;
    sums[3] += weight *= falling(-square / 2);
    UNROLL for (int d = 0; d < 3; d++) sums[d] += weight * way[d];
    if (variance) for (int d = 0; d < 3; d++) for (int e = 0; e < 3; e++) products[d][e] += weight * way[d] * way[e];
  }
#define TOTAL(x) ((x)[0] + (x)[1] + (x)[2] + (x)[3])
  const double scale = first < end ? 1 / TOTAL(sums[3]) : 0;
  UNROLL for (int d = 0; d < 3; d++) mean[d] = scale * TOTAL(sums[d]);
  if (variance) for (int d = 0; d < 3; d++) for (int e = 0; e < 3; e++) variance[d][e] = scale * TOTAL(products[d][e]) - mean[d] * mean[e];
}

/* Junction j has `count` zero lines, of which line k has the zeros from starts[j * count + k] on. `out` gets the way to
   it, the mean square distance of its lines, and their variance. */
double meet(int64_t junctions, int64_t count, const int64_t *starts, const double *shares, int64_t total, const double *rows,
            int64_t steps, double (*out)[13]) {
  for (int64_t j = 0; j < junctions; j++, starts += count, shares += count)
    for (int64_t step = 1; step <= steps && starts[count] > starts[0]; step++) {
      double move[3] = {0}, nearest[3], variance[3][3];
      for (int k = 0; k < count; k++) {
        if (step < steps) moments_about(out[j], total, rows, starts[k], starts[k + 1], nearest, 0);
        else moments_about(out[j], total, rows, starts[k], starts[k + 1], nearest, variance);
        for (int d = 0; d < 3; d++) move[d] += shares[k] * nearest[d];
        for (int d = 0; d < 3 && step == steps; d++) {
          out[j][3] += shares[k] * nearest[d] * nearest[d];
          for (int e = 0; e < 3; e++) out[j][4 + 3 * d + e] += shares[k] * variance[d][e];
        }
      }
      for (int d = 0; d < 3; d++) out[j][d] += move[d];
    }
  return 0;
}
