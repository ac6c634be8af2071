/* Avella Gonzalez et al. (2012), with the values of their code and fixed in-degrees.
 *
 * Arguments: networks, duration, randomness. Conductances are in nS, and currents in pA.
 */
#include "common.h"

enum { E = 80, N = 100, PADDED = 112, DELAY = 40, PULSE = 40 }; /* The last two are in steps. */
static const float dt = 0.025, unit = 1.2566, capacitance = 12.566; /* One pS/um^2 is `unit` nS. */
static const int degree[2][2] = {{24, 52}, {12, 11}};               /* The source's kind comes first. */
static float linked[N][PADDED];

static inline float ratio(float x) { return fabsf(x) < 0.01f ? 1 + x / 2 : x / (1 - expf(-x)); }

static inline float gate(float now, float opening, float closing, float time) {
    float steady = opening / (opening + closing);
    return steady + (now - steady) * expf(-time * (opening + closing));
}

int main(int argc, char **argv) {
    double duration = atof(argv[2]), randomness = atof(argv[3]);
    FOR(network, atoi(argv[1])) {
        start_network(network);
        CLEAR(linked);
        FOR(i, N) FOR(from, 2) for (int count = 0; count < degree[from][i >= E];) {
            int j = from ? E + (N - E) * uniform() : E * uniform();
            if (j != i && !linked[j][i]) linked[j][i] = 1, count++;
        }
        /* The arrays are padded to a multiple of 16 cells, which the compiler vectorises. */
        float v[PADDED], before[PADDED], m[PADDED] = {0}, h[PADDED], n[PADDED] = {0}, bias[PADDED] = {0};
        float open[E] = {0}, ampa[PADDED] = {0}, gaba[PADDED] = {0}, external[PADDED] = {0};
        double next[N];
        int arrival[N];
        FOR(i, PADDED) v[i] = -67, h[i] = 1;
        FOR(i, N) bias[i] = i < E ? 10 + 1.3 * uniform() : 3.7 + 2.5 * uniform(), next[i] = 80, arrival[i] = -1000;
        FOR(step, duration / dt) {
            /* Every open fraction decays alike, so their sum does too, and only binding must be passed on. */
            FOR(j, E) open[j] *= expf(-0.19f * dt);
            FOR(i, PADDED) ampa[i] *= expf(-0.19f * dt), gaba[i] *= expf(-dt / 10), external[i] *= expf(-dt / 2);
            FOR(j, E) if ((unsigned)(step - arrival[j]) < PULSE) {
                float bound = (1 - open[j]) * (1 - expf(-1.1f * dt));
                open[j] += bound;
                FOR(i, PADDED) ampa[i] += 0.05f * unit * bound * linked[j][i];
            }
            for (int j = E; j < N; j++) {
                if (step == arrival[j]) FOR(i, N) gaba[i] += (i < E ? 1.8f : 0.9f) * unit * linked[j][i];
                for (; next[j] <= step * (double)dt; next[j] += 90 * (1 - randomness + randomness * exponential()))
                    external[j] += 0.263f * unit;
            }
            int crossings = 0;
            FOR(i, PADDED) {
                float u = before[i] = v[i];
                m[i] = gate(m[i], 0.32f * 4 * ratio((u + 54) / 4), 0.28f * 5 * ratio(-(u + 27) / 5), 5 * dt);
                h[i] = gate(h[i], 0.128f * expf(-0.056f * (u + 50)), 4 / (1 + expf(-(u + 27) / 5)), 5 * dt);
                n[i] = gate(n[i], 0.032f * 5 * ratio((u + 52) / 5), 0.5f * expf(-0.025f * (u + 57)), dt);
                float sodium = 1000 * unit * m[i] * m[i] * m[i] * h[i], potassium = 800 * unit * n[i] * n[i] * n[i] * n[i];
                float total = unit + sodium + potassium + ampa[i] + external[i] + gaba[i];
                float steady = (bias[i] - 67 * unit + 50 * sodium - 100 * potassium - 80 * gaba[i]) / total;
                v[i] = steady + (u - steady) * expf(-dt * total / capacitance);
                crossings += (u < 0) & (v[i] >= 0);
            }
            if (crossings) FOR(j, N) if (before[j] < 0 && v[j] >= 0) arrival[j] = step + 1 + DELAY, emit(network, j, step * dt);
        }
    }
}
