/* Schieferstein (2023), Eq. 4.11 under the ramp of Eq. 4.21. Arguments: networks, baseline, peak, slope. */
#include "common.h"

enum { N = 200, SOURCES = 8200, DELAY = 100, REFRACTORY = 100 }; /* The last two are in steps. */
static const float dt = 0.01;
static char from_source[SOURCES][N], from_cell[N][N], fired[DELAY][N];

int main(int argc, char **argv) {
    double baseline = atof(argv[2]), peak = atof(argv[3]), slope = atof(argv[4]);
    double end = 220 + 2 * (peak - baseline) / slope;
    float w_exc = 0.8 * to_peak(0.5, 2), w_inh = 5 * to_peak(0.45, 1.2);
    FOR(network, atoi(argv[1])) {
        start_network(network);
        FOR(j, SOURCES) FOR(i, N) from_source[j][i] = uniform() < 0.095;
        FOR(j, N) FOR(i, N) from_cell[j][i] = i != j && uniform() < 0.2;
        /* A conductance is the difference of a slowly and a quickly decaying exponential. */
        float v[N], exc_slow[N] = {0}, exc_fast[N] = {0}, inh_slow[N] = {0}, inh_fast[N] = {0};
        int release[N] = {0};
        FOR(i, N) v[i] = -67 + 15 * uniform();
        CLEAR(fired);
        double wait = exponential();
        FOR(step, (end + 10) / dt) {
            double t = step * dt, lift = slope * fmin(t - 200, end - t);
            wait -= (baseline + fmax(0, fmin(lift, peak - baseline))) / 0.095 * dt / 1000;
            for (; wait < 0; wait += exponential()) {
                char *row = from_source[(int)(SOURCES * uniform())];
                FOR(i, N) exc_slow[i] += w_exc * row[i], exc_fast[i] += w_exc * row[i];
            }
            FOR(i, N) {
                float g_exc = exc_slow[i] - exc_fast[i], g_inh = inh_slow[i] - inh_fast[i];
                v[i] += (step >= release[i]) * dt / 100 * (10 * (-65 - v[i]) - g_exc * v[i] + g_inh * (-75 - v[i]));
                exc_slow[i] *= expf(-dt / 2), exc_fast[i] *= expf(-dt / 0.5f);
                inh_slow[i] *= expf(-dt / 1.2f), inh_fast[i] *= expf(-dt / 0.45f);
            }
            char *slot = fired[step % DELAY];
            FOR(j, N) {
                if (slot[j]) FOR(i, N) inh_slow[i] += w_inh * from_cell[j][i], inh_fast[i] += w_inh * from_cell[j][i];
                if ((slot[j] = v[j] >= -52)) v[j] = -67, release[j] = step + 1 + REFRACTORY, emit(network, j, t + dt / 2);
            }
        }
    }
}
