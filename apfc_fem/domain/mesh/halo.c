/* Between some rows of an array and a parcel that has them one after another. */
#define ROWS int64_t count, const int32_t *which, int64_t width, real *restrict rows, real *restrict parcel
#define EACH(statement) \
  for (int64_t i = 0; i < count; i++, parcel += width) { \
    real *restrict row = rows + which[i] * width; \
    if (i + 8 < count) fetch(rows, sizeof(real) * which[i + 8] * width, 2 * LINE); \
    for (int64_t f = 0; f < width; f++) statement; \
  } \
  return 0

double pack(ROWS) { EACH(parcel[f] = row[f]); }
double unpack(ROWS) { EACH(row[f] = parcel[f]); }
double add(ROWS) { EACH(row[f] += parcel[f]); }
