/* Schieferstein (2023), Table 5.3, for 100 ms from the step. Arguments: networks, a factor on adaptation. */
#include "common.h"

enum { N = 160 };
static float weight[N][N];

int main(int argc, char **argv) {
    float a = 2 * atof(argv[2]), b = 10 * atof(argv[2]);
    FOR(network, atoi(argv[1])) {
        start_network(network);
        float v[N], w[N] = {0}, bias[N], noise[N], kick[N], slow[N] = {0}, fast[N] = {0};
        FOR(j, N) FOR(i, N) weight[j][i] = (i != j) * 2 * 0.0234 * fmax(0, 1 + 0.65 * normal()) * to_peak(0.3, 2);
        FOR(i, N) v[i] = -70 + 20 * uniform(), bias[i] = 180 * (1 + 0.1 * normal()), noise[i] = 45 * normal();
        /* The quiet second before the step takes 10,000 long steps, and the ripple 10,000 short ones. */
        FOR(step, 20000) {
            float dt = step < 10000 ? 0.1 : 0.01, drive = step < 10000 ? 0 : 700;
            float keep_slow = expf(-dt / 2), keep_fast = expf(-dt / 0.3f);
            fill_normal(kick, N);
            FOR(i, N) {
                float current = 10 * (-70 - v[i]) + 20 * expf((v[i] + 50) / 2) - w[i] + bias[i] + noise[i] + drive;
                w[i] += dt / 30 * (a * (v[i] + 70) - w[i]);
                v[i] += dt / 200 * (current + (slow[i] - fast[i]) * (-80 - v[i]));
                noise[i] += -dt / 10 * noise[i] + 45 * sqrtf(2 * dt / 10) * kick[i];
                slow[i] *= keep_slow, fast[i] *= keep_fast;
            }
            FOR(j, N) if (v[j] >= 0) {
                v[j] = -58, w[j] += b;
                FOR(i, N) slow[i] += weight[j][i], fast[i] += weight[j][i];
                if (step >= 10000) emit(network, j, (step - 10000 + 0.5) * dt);
            }
        }
    }
}
