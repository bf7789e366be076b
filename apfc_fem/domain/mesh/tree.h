/* A tree of boxes around items of some points each. Box b has the children 2b and 2b + 1, each with half of its items. */
#include <math.h>
enum { DIM = $dimension, POINTS = $points };

typedef double item[POINTS][DIM];
typedef struct { double lower[DIM], upper[DIM]; } box;
typedef struct { float center[3]; int32_t item; } entry;

INLINE double least(double a, double b) { return a < b ? a : b; }
INLINE double most(double a, double b) { return a > b ? a : b; }

/* Hoare's selection: no entry before `middle` lies farther along the axis than any from there on. */
static void part(entry *entries, int64_t low, int64_t high, int64_t middle, int axis) {
  while (low < high) {
    const float pivot = entries[middle].center[axis];
    int64_t i = low, j = high;
    while (i <= j) {
      while (entries[i].center[axis] < pivot) i++;
      while (entries[j].center[axis] > pivot) j--;
      if (i > j) break;
      const entry kept = entries[i];
      entries[i++] = entries[j], entries[j--] = kept;
    }
    if (j < middle) low = i;
    if (middle < i) high = j;
  }
}

/* Cuts across the widest spread of the centres, until each of these leaves has its items in one stretch. */
static void sort(entry *entries, const int32_t *starts, int64_t leaves) {
  if (leaves == 1) return;
  float lower[3] = {INFINITY, INFINITY, INFINITY}, upper[3] = {-INFINITY, -INFINITY, -INFINITY};
  for (int64_t i = starts[0]; i < starts[leaves]; i++)
    UNROLL for (int d = 0; d < DIM; d++) {
      const float x = entries[i].center[d];
      lower[d] = x < lower[d] ? x : lower[d], upper[d] = x > upper[d] ? x : upper[d];
    }
  int axis = 0;
  for (int d = 1; d < DIM; d++) axis = upper[d] - lower[d] > upper[axis] - lower[axis] ? d : axis;
  part(entries, starts[0], starts[leaves] - 1, starts[leaves / 2], axis);
  sort(entries, starts, leaves / 2), sort(entries, starts + leaves / 2, leaves / 2);
}

/* `leaves` is a power of 2, and leaf l has the items order[starts[l]] up to order[starts[l + 1]]. */
double build(const item *corners, int64_t leaves, const int32_t *starts, int32_t *order, box *boxes, double padding,
             entry *entries) {
  for (int32_t c = 0; c < starts[leaves]; c++) {
    entries[c] = (entry){{0}, c};
    for (int v = 0; v < POINTS; v++)
      for (int d = 0; d < DIM; d++) entries[c].center[d] += corners[c][v][d] - corners[0][0][d];
  }
  sort(entries, starts, leaves);
  for (int64_t l = 0; l < leaves; l++) {
    box around;
    for (int d = 0; d < DIM; d++) around.lower[d] = INFINITY, around.upper[d] = -INFINITY;
    for (int64_t i = starts[l]; i < starts[l + 1]; i++) {
      order[i] = entries[i].item;
      for (int v = 0; v < POINTS; v++)
        for (int d = 0; d < DIM; d++) {
          around.lower[d] = least(around.lower[d], corners[order[i]][v][d] - padding);
          around.upper[d] = most(around.upper[d], corners[order[i]][v][d] + padding);
        }
    }
    boxes[leaves + l] = around;
  }
  for (int64_t b = leaves - 1; b > 0; b--)
    for (int d = 0; d < DIM; d++) {
      boxes[b].lower[d] = least(boxes[2 * b].lower[d], boxes[2 * b + 1].lower[d]);
      boxes[b].upper[d] = most(boxes[2 * b].upper[d], boxes[2 * b + 1].upper[d]);
    }
  return 0;
}

#define TREE const item *corners, int64_t leaves, const int32_t *starts, const int32_t *order, const box *boxes
