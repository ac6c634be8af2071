/* Braun and Memmesheimer (2022), model 1 with drive to the I cells (S6 Fig). Argument: networks.
 *
 * Only the 190 driven E cells are simulated. The others rest 17 SD below threshold and are inhibited.
 */
#include "common.h"

enum { E = 190, N = E + 200, DELAY = 100 }; /* The delay is in steps. */
static const float dt = 0.01;
/* These tables have the kind of the source first and that of the target second: 0 for E and 1 for I. */
static const double chance[2][2] = {{197. / 12000, 0.1}, {0.1, 0.2}}, peak[2][2] = {{0.9, 3}, {9, 5}};
static const double rise[2][2] = {{0.5, 0.5}, {0.4, 0.45}}, decay[2][2] = {{1.8, 1.2}, {2, 1.2}};
static float weight[N][N];
static char fired[DELAY][N];

int main(int argc, char **argv) {
    FOR(network, atoi(argv[1])) {
        start_network(network);
        float v[N], g0[N], noise[N], slow[2][N] = {0}, fast[2][N] = {0}, keep_slow[2][N], keep_fast[2][N];
        int release[N] = {0};
        FOR(j, N) FOR(i, N) {
            int from = j >= E, to = i >= E;
            weight[j][i] = uniform() < chance[from][to] ? peak[from][to] * to_peak(rise[from][to], decay[from][to]) : 0;
        }
        FOR(i, N) {
            v[i] = (i < E ? -67 : -65) + 0.1 * normal(), g0[i] = i < E ? fmax(0, 19 * (1 + 0.5 * normal())) : 20;
            FOR(s, 2) keep_slow[s][i] = exp(-dt / decay[s][i >= E]), keep_fast[s][i] = exp(-dt / rise[s][i >= E]);
        }
        CLEAR(fired);
        FOR(step, 10000) {
            float wave = expf(-powf((step * dt - 50) / 10, 2) / 2);
            fill_normal(noise, N);
            FOR(i, N) {
                float c = i < E ? 275 : 100, leak = i < E ? 25 : 10, rest = i < E ? -67 : -65, e_inh = i < E ? -68 : -75;
                float g_exc = g0[i] * wave + slow[0][i] - fast[0][i], g_inh = slow[1][i] - fast[1][i];
                float current = leak * (rest - v[i]) - g_exc * v[i] + g_inh * (e_inh - v[i]);
                v[i] += (step >= release[i]) * (dt / c * current + sqrtf(2 * dt * leak / c) * noise[i]);
            }
            FOR(s, 2) FOR(i, N) slow[s][i] *= keep_slow[s][i], fast[s][i] *= keep_fast[s][i];
            char *slot = fired[step % DELAY];
            FOR(j, N) {
                if (slot[j]) FOR(i, N) slow[j >= E][i] += weight[j][i], fast[j >= E][i] += weight[j][i];
                if ((slot[j] = v[j] >= (j < E ? -50 : -52)))
                    v[j] = j < E ? -67 : -65, release[j] = step + 1 + (j < E ? 200 : 100), emit(network, j, step * dt);
            }
        }
    }
}
