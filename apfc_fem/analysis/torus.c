/* Neighbours and centroids in a box that may repeat. */

/* The doubles that bins of `count` points take, with the table at most half full. */
static int64_t slots_for(int64_t count) { return (int64_t)4 << (63 - __builtin_clzll(count | 1)); }
double room(int64_t count) { return sizeof(bins) / 8 + 1 + 2 * slots_for(count) + 12 * (count + 1); }

/* Lays out bins in memory of that size, with cubes of at least this side. */
double fill(bins *b, int64_t dim, const double *lower, const double *upper, const double *periods, double side,
            int64_t count, const double *points) {
  *b = (bins){.dim = dim, .count = count, .mask = slots_for(count) - 1, .cubes = {1, 1, 1}, .last = -1};
  for (int d = 0; d < dim; d++) {
    const double extent = upper[d] - lower[d];
    b->lower[d] = lower[d], b->period[d] = periods[d];
    b->cubes[d] = fmax(1, fmin(extent / side, MOST_CUBES)), b->per_side[d] = b->cubes[d] / extent;
  }
  b->slots = memset(b + 1, 0, sizeof(slot) * (b->mask + 1));
  double *unused = (double *)(b->slots + b->mask + 1), x[3];
  b->sorted = (double(*)[3])unused, unused += 3 * count;
  for (int d = 0; d < 3; d++) b->at[d] = unused, b->offset[d] = unused + count, unused += 2 * count;
  b->square = unused, b->order = (int32_t *)(unused + count), b->around = b->order + count, b->near = b->around + count;
  int64_t index[3], end = 0;
  for (int64_t i = 0; i < count; i++) {
    place(b, points + i * dim, x, index);
    slot *its = slot_of(b, cube_at(b, index));
    its->cube = cube_at(b, index), its->count++, b->near[i] = its - b->slots;
  }
  for (int64_t s = 0; s <= b->mask; s++) b->slots[s].start = end += b->slots[s].count;
  for (int64_t i = count; i--;) {
    const int64_t s = --b->slots[b->near[i]].start;
    b->order[s] = i, place(b, points + i * dim, b->sorted[s], index);
  }
  return 0;
}

/* Returns how many points lie within reach of the places `asked` about, and writes as many as there is `space` for.
   `queue` has those places in its own bins. */
double ways(bins *b, const bins *queue, const double *asked, double reach, int64_t space, int64_t *from, int64_t *to, double *out) {
  int64_t total = 0;
  for (int64_t s = 0; s < queue->count; s++) {
    const int64_t p = queue->order[s], count = within(b, asked + p * b->dim, reach);
    for (int64_t n = 0; n < count && total + n < space; n++) {
      from[total + n] = p, to[total + n] = b->around[b->near[n]];
      for (int d = 0; d < b->dim; d++) out[(total + n) * b->dim + d] = b->offset[d][b->near[n]];
    }
    total += count;
  }
  return total;
}

/* The point that stands for the set of point i, in a forest of `parents`. */
INLINE int64_t root(int64_t *parents, int64_t i) {
  for (; parents[i] != i; i = parents[i]) parents[i] = parents[parents[i]];
  return i;
}

/* Each point starts as its own parent, and ends with the first of its group. */
double join(bins *b, const double *points, double reach, int64_t *parents) {
  for (int64_t s = 0; s < b->count; s++)
    for (int64_t i = b->order[s], n = 0, count = within(b, points + i * b->dim, reach); n < count; n++) {
      const int64_t first = root(parents, i), second = root(parents, b->around[b->near[n]]);
      parents[first < second ? second : first] = first < second ? first : second;
    }
  for (int64_t i = 0; i < b->count; i++) parents[i] = root(parents, i);
  return 0;
}

/* The nearest point within reach of each place that is `asked` about, or -1. */
double nearest(bins *b, const bins *queue, const double *asked, double reach, int64_t *out, double *distances) {
  for (int64_t s = 0; s < queue->count; s++) {
    const int64_t p = queue->order[s], count = within(b, asked + p * b->dim, reach);
    double least = INFINITY;
    out[p] = -1;
    for (int64_t n = 0; n < count; n++)
      if (b->square[b->near[n]] < least) least = b->square[b->near[n]], out[p] = b->around[b->near[n]];
    distances[p] = sqrt(least);
  }
  return 0;
}

/* Adds each point to the row of its label: its weighted way from that label's anchor, and then its weight. */
double moments(int64_t dim, const double *periods, int64_t count, const double *points, const int64_t *labels,
               const double *weights, const double *anchors, double *sums) {
  for (int64_t i = 0; i < count; i++) {
    double *sum = sums + labels[i] * (dim + 1);
    for (int d = 0; d < dim; d++) {
      double way = points[i * dim + d] - anchors[labels[i] * dim + d];
      if (periods[d] && fabs(way) > periods[d] / 2) way -= periods[d] * rint(way / periods[d]);
      sum[d] += weights[i] * way;
    }
    sum[dim] += weights[i];
  }
  return 0;
}
