/* Moves the first FIELDS of each node's row to and from registers that have a lane for each cell. */
enum { NODES = $nodes, FIELDS = $fields, STRIDE = $stride };
enum { PADDED = (FIELDS + 3) / 4 * 4 }; /* fields move four at a time */
#define FIRST(f) ((f) + 4 <= STRIDE ? (f) : STRIDE - 4) /* the last four must not jut out of the row */

typedef VECTOR(real, 4) four;
typedef VECTOR(whole, LANES) places;

/* The same four picks from a and b in each block of four lanes: 0 to 3 from a, and 4 to 7 from b. */
#define LANE(block, i) (4 * block + i % 4 + i / 4 * LANES)
#define BLOCK(block, i, j, k, l) LANE(block, i), LANE(block, j), LANE(block, k), LANE(block, l)
#if LANES == 4
#define MIX(a, b, ...) PICK(places, a, b, BLOCK(0, __VA_ARGS__))
#elif LANES == 8
#define MIX(a, b, ...) PICK(places, a, b, BLOCK(0, __VA_ARGS__), BLOCK(1, __VA_ARGS__))
#else
#define MIX(a, b, ...) PICK(places, a, b, BLOCK(0, __VA_ARGS__), BLOCK(1, __VA_ARGS__), BLOCK(2, __VA_ARGS__), BLOCK(3, __VA_ARGS__))
#endif

/* Of four registers, the transpose of each 4 x 4 block. */
INLINE void transpose(const lanes *in, lanes *out) {
#if SINGLE
  const lanes a = MIX(in[0], in[1], 0, 4, 1, 5), b = MIX(in[0], in[1], 2, 6, 3, 7);
  const lanes c = MIX(in[2], in[3], 0, 4, 1, 5), d = MIX(in[2], in[3], 2, 6, 3, 7);
  out[0] = MIX(a, c, 0, 1, 4, 5), out[1] = MIX(a, c, 2, 3, 6, 7), out[2] = MIX(b, d, 0, 1, 4, 5), out[3] = MIX(b, d, 2, 3, 6, 7);
#else
  const lanes a = MIX(in[0], in[1], 0, 4, 2, 6), b = MIX(in[0], in[1], 1, 5, 3, 7);
  const lanes c = MIX(in[2], in[3], 0, 4, 2, 6), d = MIX(in[2], in[3], 1, 5, 3, 7);
  out[0] = MIX(a, c, 0, 1, 4, 5), out[1] = MIX(b, d, 0, 1, 4, 5), out[2] = MIX(a, c, 2, 3, 6, 7), out[3] = MIX(b, d, 2, 3, 6, 7);
#endif
}

/* Four fields of each of the rows at[l], at[l + 4], ... that fit. GCC would move them one by one. */
INLINE lanes load(const real *rows, const int64_t *at, int l) {
#define ROW(block) (*(four *)(rows + at[l + 4 * block]))
#if SINGLE && LANES == 8 && defined(__AVX__) && !defined(__clang__)
  return __builtin_ia32_vinsertf128_ps256(__builtin_ia32_ps256_ps(ROW(0)), ROW(1), 1);
#elif SINGLE && LANES == 16 && defined(__AVX512F__) && !defined(__clang__)
  lanes value = __builtin_ia32_ps512_ps(ROW(0));
  UNROLL for (int block = 1; block < 4; block++) value = __builtin_ia32_broadcastf32x4_512(ROW(block), value, 15 << 4 * block);
  return value;
#elif !SINGLE && LANES == 8 && defined(__AVX512F__) && !defined(__clang__)
  return __builtin_ia32_broadcastf64x4_512(ROW(1), __builtin_ia32_pd512_256pd(ROW(0)), 0xf0);
#else
  lanes value;
  UNROLL for (int i = 0; i < LANES; i++) value[i] = rows[at[l + i / 4 * 4] + i % 4];
  return value;
#endif
}

/* The first `count` fields. */
INLINE void gather(const int count, const real *rows, int64_t at[NODES][LANES], lanes out[NODES][PADDED]) {
  for (int n = 0; n < NODES; n++)
#if $stride < 4
    UNROLL for (int f = 0; f < count; f++) UNROLL for (int l = 0; l < LANES; l++) out[n][f][l] = rows[at[n][l] + f];
#else
    UNROLL for (int f = 0; f < count; f += 4) {
      lanes cells[4];
      UNROLL for (int l = 0; l < 4; l++) cells[l] = load(rows + FIRST(f), at[n], l);
      transpose(cells, out[n] + FIRST(f));
    }
#endif
}

INLINE void scatter(const lanes *values, const int64_t *at, real *rows) {
#if $stride < 4
  UNROLL for (int f = 0; f < FIELDS; f++) UNROLL for (int l = 0; l < LANES; l++) rows[at[l] + f] += values[f][l];
#else
  UNROLL for (int f = 0; f < FIELDS; f += 4) {
    lanes fresh[4], cells[4];
    UNROLL for (int i = 0; i < 4; i++) fresh[i] = FIRST(f) + i < f ? (lanes){0} : values[FIRST(f) + i];
    transpose(fresh, cells);
    UNROLL for (int l = 0; l < LANES; l++) {
      const union { lanes whole; four block[LANES / 4]; } c = {cells[l % 4]};
      *(four *)(rows + at[l] + FIRST(f)) += c.block[l / 4];
    }
  }
#endif
}
