/* The COBA network in tuned C, as the limit of one core. Arguments: steps of 0.1 ms. Prints the processor
 * seconds, with the wiring, and the mean rate (Hz). One pass over the cells does all their arithmetic.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { N = 4000, E = 3200, REFRACTORY = 50 };
static const float dt = 0.1f, p = 0.02f;
static float v[N], g[2][N];
static int32_t release[N], starts[N + 1];
static uint16_t targets[N * N / 25];
static union { uint8_t cells[N]; uint64_t words[N / 8]; } fired;

int main(int argc, char **argv) {
    int steps = atoi(argv[1]), used = 0;
    long spikes = 0;
    clock_t began = clock();
    for (int j = 0; j < N; j++) {
        v[j] = -60 + 10 * drand48();
        for (int i = -1; (i += 1 + (int)(log(1 - drand48()) / log1p(-p))) < N;) targets[used++] = i;
        starts[j + 1] = used;
    }
    const float keep_e = expf(-dt / 5), keep_i = expf(-dt / 10);
    for (int step = 0; step < steps; step++) {
        for (int i = 0; i < N; i++) {
            float current = 10 * (-60 - v[i]) + 200 - g[0][i] * v[i] + g[1][i] * (-80 - v[i]);
            float moved = v[i] + (step >= release[i]) * (dt / 200) * current;
            v[i] = moved, fired.cells[i] = moved >= -50;
            g[0][i] *= keep_e, g[1][i] *= keep_i;
        }
        for (int word = 0; word < N / 8; word++)
            for (uint64_t bits = fired.words[word]; bits; bits &= bits - 1, spikes++) {
                int j = 8 * word + __builtin_ctzll(bits) / 8;
                v[j] = -60, release[j] = step + 1 + REFRACTORY;
                float *into = g[j >= E], weight = j < E ? 6 : 67;
                for (int k = starts[j]; k < starts[j + 1]; k++) into[targets[k]] += weight;
            }
    }
    printf("%f %f\n", (double)(clock() - began) / CLOCKS_PER_SEC, spikes * 1000 / (dt * steps * N));
}
