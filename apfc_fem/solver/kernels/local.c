/* Integrals of the local energy and its derivatives, over as many cells at once as a register holds. */
#include <stdint.h>

#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif
typedef double lanes __attribute__((vector_size(8 * LANES)));

enum { NODES = $nodes, POINTS = $points, FIELDS = $fields, STRIDE = $stride, PARAMETERS = $parameters };
static const double basis[POINTS][NODES] = $basis;
static const double weight[POINTS] = $weights; /* they add up to 1 */

#define INLINE static inline __attribute__((always_inline))

INLINE void density(const lanes *u, const lanes *p, lanes *out) {
$density
}

INLINE void gradient(const lanes *u, const lanes *p, lanes *out) {
$gradient
}

INLINE void hessian_times(const lanes *u, const lanes *v, const lanes *p, lanes *out) {
$hessian_times
}

INLINE void gather(const double *rows, const int32_t *const cell[LANES], lanes out[NODES][FIELDS]) {
  for (int n = 0; n < NODES; n++)
    for (int f = 0; f < FIELDS; f++) {
      lanes value;
      for (int l = 0; l < LANES; l++) value[l] = rows[(int64_t)cell[l][n] * STRIDE + f];
      out[n][f] = value;
    }
}

INLINE void interpolate(lanes nodal[NODES][FIELDS], int q, lanes *out) {
  for (int f = 0; f < FIELDS; f++) {
    lanes sum = {0};
    for (int n = 0; n < NODES; n++) sum += basis[q][n] * nodal[n][f];
    out[f] = sum;
  }
}

/* Order 0 returns the energy. Order 1 adds its gradient to y, and order 2 its Hessian times x. */
INLINE double integrate(int order, int64_t cells, const int32_t *nodes, const double *volumes,
                        const double *parameters, const double *state, const double *x, double *y) {
  lanes p[PARAMETERS];
  for (int i = 0; i < PARAMETERS; i++) p[i] = (lanes){0} + parameters[i];
  long double total = 0; /* a defect's energy can be a millionth of the bulk's */

  for (int64_t first = 0; first < cells; first += LANES) {
    const int32_t *cell[LANES];
    lanes volume;
    for (int l = 0; l < LANES; l++) { /* spare lanes repeat a cell, with no volume */
      const int used = first + l < cells;
      cell[l] = nodes + (first + (used ? l : 0)) * NODES;
      volume[l] = used ? volumes[first + l] : 0;
    }
    lanes U[NODES][FIELDS], V[NODES][FIELDS], flux[POINTS][FIELDS], energy = {0};
    gather(state, cell, U);
    if (order == 2) gather(x, cell, V);

    for (int q = 0; q < POINTS; q++) {
      lanes u[FIELDS], v[FIELDS];
      interpolate(U, q, u);
      if (order == 0) density(u, p, flux[q]), energy += weight[q] * flux[q][0];
      if (order == 1) gradient(u, p, flux[q]);
      if (order == 2) interpolate(V, q, v), hessian_times(u, v, p, flux[q]);
    }

    if (order == 0)
      for (int l = 0; l < LANES; l++) total += energy[l] * volume[l];
    else
      for (int n = 0; n < NODES; n++)
        for (int f = 0; f < FIELDS; f++) {
          lanes sum = {0};
          for (int q = 0; q < POINTS; q++) sum += (weight[q] * basis[q][n]) * flux[q][f];
          sum *= volume;
          for (int l = 0; l < LANES; l++) y[(int64_t)cell[l][n] * STRIDE + f] += sum[l];
        }
  }
  return total;
}

#define CELLS int64_t cells, const int32_t *nodes, const double *volumes, const double *parameters

double energy(CELLS, const double *state) { return integrate(0, cells, nodes, volumes, parameters, state, 0, 0); }

double add_gradient(CELLS, const double *state, double *y) {
  return integrate(1, cells, nodes, volumes, parameters, state, 0, y);
}

double add_hessian_times(CELLS, const double *state, const double *x, double *y) {
  return integrate(2, cells, nodes, volumes, parameters, state, x, y);
}
