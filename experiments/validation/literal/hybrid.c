/* Schieferstein (2023), Table 4.4 with current coupling. Arguments: networks, drive.
 *
 * In place of spikes, it writes the lowest mean potential (mV) of each 10 ms from 50 to 150 ms.
 */
#include "common.h"

enum { N = 1000, DELAY = 120 }; /* The delay is in steps. */
static const float dt = 0.01;

int main(int argc, char **argv) {
    float drive = atof(argv[2]);
    FOR(network, atoi(argv[1])) {
        start_network(network);
        float v[N], noise[N], lowest = 0;
        int fired[DELAY] = {0};
        FOR(i, N) v[i] = -65 + 13 * uniform();
        FOR(step, 15000) {
            float pulse = 82.37f / N * fired[step % DELAY], sum = 0;
            int count = 0;
            fill_normal(noise, N);
            FOR(i, N) {
                v[i] += dt * ((-65 - v[i]) / 10 + drive / 100) + 3.9f * sqrtf(2 * dt / 10) * noise[i] - pulse;
                count += v[i] >= -52;
                sum += v[i] = v[i] >= -52 ? -65 : v[i];
            }
            fired[step % DELAY] = count;
            lowest = step % 1000 ? fminf(lowest, sum / N) : sum / N;
            if (step > 5000 && step % 1000 == 999) emit(network, step / 1000, lowest);
        }
    }
}
