/* What the literal implementations share. They take no code from jaxripple, and follow the papers' equations.
 *
 * Each program takes a number of networks and its own parameters as arguments. It writes one record of three
 * 32-bit floats per spike to its standard output: the network, the cell, and the time in ms.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FOR(i, n) for (int i = 0; i < (n); i++)
#define CLEAR(array) memset(array, 0, sizeof array)

static uint64_t counter;

/* The SplitMix64 generator of Steele, Lea and Flood (2014) mixes a counter into random bits. */
static inline uint64_t mixed(uint64_t z) {
    z *= 0x9e3779b97f4a7c15;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
}

/* A network's random numbers depend on its number alone, so it is the same network under any parameters. */
static inline void start_network(int network) { counter = (uint64_t)(network + 1) << 40; }
static inline double uniform(void) { return ((mixed(counter++) >> 11) + 0.5) / 9007199254740992.0; }
static inline double exponential(void) { return -log(uniform()); }
static inline double normal(void) { return sqrt(2 * exponential()) * cos(2 * M_PI * uniform()); }

/* The same Box-Muller method, in a form that the compiler can vectorise. */
static inline void fill_normal(float *values, int n) {
    uint64_t first = counter;
    FOR(i, n) {
        uint64_t bits = mixed(first + i);
        float u = ((int)(bits >> 41) + 0.5f) / 8388608, angle = (int)(bits & 0x7fffff) * (6.2831853f / 8388608);
        values[i] = sqrtf(-2 * logf(u)) * cosf(angle);
    }
    counter += n;
}

/* This factor scales exp(-t / decay) - exp(-t / rise) to a peak of 1. */
static inline double to_peak(double rise, double decay) {
    double t = rise * decay / (decay - rise) * log(decay / rise);
    return 1 / (exp(-t / decay) - exp(-t / rise));
}

static inline void emit(int network, int cell, double value) {
    float record[3] = {network, cell, value};
    fwrite(record, sizeof record, 1, stdout);
}
