/* The vector work of GMRES. A basis of k vectors of n numbers is passed over in chunks that stay in cache. */
enum { FIELDS = $fields, CHUNK = FIELDS * 4 * LANES * (FIELDS < 16 ? 16 / FIELDS : 1) };

#define BASIS int64_t n, real *basis, const real *weights /* of the fields, repeated to fill a chunk */
#define CHUNKS for (int64_t first = 0, size; (size = n - first < CHUNK ? n - first : CHUNK) > 0; first += CHUNK)

/* Each register of a chunk, and then each number that is left. The next chunk of `ahead` is fetched meanwhile. */
#define ALONG(ahead, statement) { \
    int64_t i = 0; \
    for (; i + LANES <= size; i += LANES) { \
      typedef lanes type; \
      fetch(ahead + i, sizeof(real[CHUNK]), 1); \
      statement; \
    } \
    for (; i < size; i++) { \
      typedef real type; \
      statement; \
    } \
  }
#define AT(array) (*(type *)((array) + i))

INLINE double dot(int64_t size, const real *a, const real *b) {
  lanes sum[4] = {0};
  int64_t i = 0;
  for (; i + 4 * LANES <= size; i += 4 * LANES) {
    fetch(a + i, sizeof(real[CHUNK]), sizeof sum);
    UNROLL for (int j = 0; j < 4; j++) sum[j] += ((const lanes *)(a + i))[j] * ((const lanes *)(b + i))[j];
  }
  double total = 0;
  for (; i < size; i++) total += a[i] * b[i];
  sum[0] += sum[1] + sum[2] + sum[3];
  for (int l = 0; l < LANES; l++) total += sum[0][l];
  return total;
}

double chunk(void) { return CHUNK; }

/* Multiplies vector k by the weights, and leaves its products with those before it in dots. */
double project(BASIS, double *dots, int64_t k) {
  FLUSH;
  memset(dots, 0, k * sizeof(double));
  CHUNKS {
    real *w = basis + k * n + first;
    ALONG(w, AT(w) *= AT(weights));
    for (int64_t j = 0; j < k; j++) dots[j] += dot(size, basis + j * n + first, w);
  }
  return 0;
}

/* Vector k becomes the sum over j up to k of factor[j] times vector j, and x the same without the
   weights. Returns its square. */
double combine(BASIS, const double *factor, real *restrict x, int64_t k) {
  FLUSH;
  double square = 0;
  CHUNKS {
    real *restrict w = basis + k * n + first;
    const real own = factor[k];
    if (own) ALONG(w, AT(w) *= own) else memset(w, 0, size * sizeof *w);
    for (int64_t j = k - 1; j >= 0; j--) { /* the newest are the likeliest to be in cache */
      const real *restrict v = basis + j * n + first, share = factor[j];
      ALONG(v, AT(w) += share * AT(v));
    }
    ALONG(x + first, AT(x + first) = AT(w) / AT(weights));
    square += dot(size, w, w);
  }
  return square;
}
