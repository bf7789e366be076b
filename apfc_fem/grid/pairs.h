/* A cache line of complex numbers, with its real and imaginary parts in a register each. The lanes hold
   the numbers in the order 0, 2, 1, 3, which takes the fewest shuffles. */
typedef VECTOR(whole, LANES) places;
typedef struct { lanes re, im; } number;

INLINE number load(const double *at) {
  const lanes a = ((const lanes *)at)[0], b = ((const lanes *)at)[1];
  return (number){PICK(places, a, b, 0, 4, 2, 6), PICK(places, a, b, 1, 5, 3, 7)};
}

INLINE void store(double *at, lanes re, lanes im) {
  ((lanes *)at)[0] = PICK(places, re, im, 0, 4, 2, 6), ((lanes *)at)[1] = PICK(places, re, im, 1, 5, 3, 7);
}

/* The real numbers that belong to such a line. */
INLINE lanes load_real(const double *at) { return PICK(places, *(const lanes *)at, *(const lanes *)at, 0, 2, 1, 3); }

INLINE lanes choose(places condition, lanes yes, lanes no) { return (lanes)((condition & (places)yes) | (~condition & (places)no)); }
INLINE double total(lanes a) { return (a[0] + a[1]) + (a[2] + a[3]); }
