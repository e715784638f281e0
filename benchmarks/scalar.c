/* The paper's walk on the unit cube as a scalar loop: the compiled baseline.
 * It has xoshiro256++ for bits and a 256-layer ziggurat for normals. DIM is set at compile time. */
#include <math.h>
#include <stdint.h>

#define EDGE 3.6541528853610088  /* where the ziggurat's tail begins */
#define AREA 0.00492867323399    /* of each layer */

typedef struct { uint64_t a, b, c, d; } Bits;
static double width[257], height[257];

static inline uint64_t rotate(uint64_t x, int k) { return x << k | x >> (64 - k); }

static inline uint64_t next(Bits *s) {
    uint64_t result = rotate(s->a + s->d, 23) + s->a, shifted = s->b << 17;
    s->c ^= s->a; s->d ^= s->b; s->b ^= s->c; s->a ^= s->d;
    s->c ^= shifted; s->d = rotate(s->d, 45);
    return result;
}

static inline double uniform(Bits *s) { return ((next(s) >> 11) + 0.5) * 0x1p-53; }

static inline double normal(Bits *s) {
    for (;;) {
        uint64_t word = next(s);
        int layer = word & 255;
        double x = ((int64_t)word >> 11) * 0x1p-52 * width[layer];
        if (fabs(x) < width[layer + 1]) return x;
        if (layer == 0) {
            double beyond;
            do beyond = -log(uniform(s)) / EDGE;
            while (-2 * log(uniform(s)) < beyond * beyond);
            return copysign(EDGE + beyond, x);
        }
        if (height[layer] + uniform(s) * (height[layer + 1] - height[layer]) < exp(-x * x / 2))
            return x;
    }
}

/* Writes the mean of Z and the mean number of steps. */
void cube(int64_t n, double t, double epsilon, uint64_t seed, double *out) {
    width[0] = AREA / exp(-EDGE * EDGE / 2);
    width[1] = EDGE;
    for (int i = 2; i < 256; i++)
        width[i] = sqrt(-2 * log(AREA / width[i - 1] + exp(-width[i - 1] * width[i - 1] / 2)));
    for (int i = 0; i <= 256; i++) height[i] = exp(-width[i] * width[i] / 2);
    Bits s = {seed, 0x9e3779b97f4a7c15, 0xbf58476d1ce4e5b9, 0x94d049bb133111eb};
    for (int i = 0; i < 20; i++) next(&s);

    double sum = 0, steps = 0;
    for (int64_t walk = 0; walk < n; walk++) {
        double x[DIM], z[DIM], left = t, room;
        for (int i = 0; i < DIM; i++) x[i] = 0.5;
        for (;; steps++) {
            double off = 0, square = 0;
            for (int i = 0; i < DIM; i++) off = fabs(x[i] - 0.5) > off ? fabs(x[i] - 0.5) : off;
            room = M_E / (2 * DIM) * (0.5 - off) * (0.5 - off);
            double alpha = left < room ? left : room;
            if (alpha <= epsilon) break;
            for (int i = 0; i < DIM; i++) { z[i] = normal(&s); square += z[i] * z[i]; }
            double energy = square / 2 - log(uniform(&s)), tau = alpha * exp(-2.0 / DIM * energy);
            double stretch = 2 * sqrt(tau * energy / square);
            for (int i = 0; i < DIM; i++) x[i] += stretch * z[i];
            left -= tau;
        }
        if (room > epsilon) {
            double value = 1;
            for (int i = 0; i < DIM; i++) value *= x[i] * (1 - x[i]);
            sum += value;
        }
    }
    out[0] = sum / n;
    out[1] = steps / n;
}
