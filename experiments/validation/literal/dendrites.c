/* Memmesheimer (2010), model 2 by Eqs. S4 and S5. Arguments: networks, duration, extent. */
#include "common.h"

enum { E = 900, N = 1000, SLOTS = 512, ROOM = 8192, WINDOW = 100, LATENCY = 135, REFRACTORY = 260 };
static const float dt = 0.02; /* The last three constants above are in steps of this length. */
/* These tables have the kind of the source first and that of the target second: 0 for E and 1 for I. */
static const double chance[2][2] = {{0.08, 0.1}, {0.1, 0.02}}, peak[2][2] = {{2.3, 3.2}, {5, 4}};
static const double rise[2][2] = {{0.5, 0.35}, {0.3, 0.4}}, decay[2][2] = {{2.5, 2}, {4, 2.5}};
static const double latency[2][2] = {{1, 0.5}, {1, 0.5}}, external[2] = {2.3, 0.5};
static const float amplitude[3] = {-55e3, 64e3, -9e3}, dendritic_decay[3] = {0.2, 0.3, 0.7};

/* The calendar lists what happens to which cell in each of the coming steps. */
enum { EXCITE, INHIBIT, LEAVE_WINDOW, DENDRITIC_CURRENT };
static struct { short kind, cell; } calendar[SLOTS][ROOM];
static int booked[SLOTS];
static short delay[N][N]; /* It is in steps, and 0 where there is no synapse. */

static void book(int step, int kind, int cell) {
    int slot = step % SLOTS, place = booked[slot]++;
    if (place >= ROOM) abort();
    calendar[slot][place].kind = kind, calendar[slot][place].cell = cell;
}

int main(int argc, char **argv) {
    double duration = atof(argv[2]), extent = atof(argv[3]);
    FOR(network, atoi(argv[1])) {
        start_network(network);
        FOR(j, N) FOR(i, N) {
            double axon = extent / 300 * hypot(uniform() - uniform(), uniform() - uniform());
            delay[j][i] = i != j && uniform() < chance[j >= E][i >= E] ? lround((latency[j >= E][i >= E] + axon) / dt) : 0;
        }
        float v[N], slow[2][N] = {0}, fast[2][N] = {0}, keep_slow[2][N], keep_fast[2][N], weight[2][N];
        float current[3][N] = {0}, factor[N];
        int release[N] = {0}, within[N] = {0}, armed_from[N] = {0};
        double wait[2] = {exponential(), exponential()};
        FOR(i, N) {
            v[i] = -65 + (i < E ? 20 : 10) * uniform();
            FOR(s, 2) {
                keep_slow[s][i] = exp(-dt / decay[s][i >= E]), keep_fast[s][i] = exp(-dt / rise[s][i >= E]);
                weight[s][i] = peak[s][i >= E] * to_peak(rise[s][i >= E], decay[s][i >= E]);
            }
        }
        CLEAR(booked);
        FOR(step, duration / dt) {
            FOR(to, 2) {
                int cells = to ? N - E : E;
                for (wait[to] -= external[to] * cells * dt; wait[to] < 0; wait[to] += exponential()) {
                    int i = to * E + cells * uniform(), s = uniform() >= 0.75;
                    slow[s][i] += weight[s][i], fast[s][i] += weight[s][i];
                }
            }
            int slot = step % SLOTS;
            FOR(place, booked[slot]) within[calendar[slot][place].cell] -= calendar[slot][place].kind == LEAVE_WINDOW;
            FOR(place, booked[slot]) {
                int kind = calendar[slot][place].kind, i = calendar[slot][place].cell;
                if (kind == DENDRITIC_CURRENT) FOR(k, 3) current[k][i] += factor[i] * amplitude[k];
                if (kind <= INHIBIT) slow[kind][i] += weight[kind][i], fast[kind][i] += weight[kind][i];
                if (kind != EXCITE || i >= E) continue;
                book(step + WINDOW, LEAVE_WINDOW, i);
                if (2.3 * ++within[i] > 8.65 && step >= armed_from[i]) {
                    factor[i] = fmax(0, 1.46 - 0.053 * 2.3 * within[i]), armed_from[i] = step + REFRACTORY;
                    book(step + LATENCY, DENDRITIC_CURRENT, i);
                }
            }
            booked[slot] = 0;
            int crossings = 0;
            FOR(i, N) {
                float total = 25 * (-65 - v[i]) - (slow[0][i] - fast[0][i]) * v[i] + (slow[1][i] - fast[1][i]) * (-75 - v[i]);
                total += current[0][i] + current[1][i] + current[2][i];
                v[i] += (step >= release[i]) * dt / (i < E ? 400 : 200) * total;
                crossings += v[i] >= (i < E ? -45 : -55);
            }
            FOR(s, 2) FOR(i, N) slow[s][i] *= keep_slow[s][i], fast[s][i] *= keep_fast[s][i];
            FOR(k, 3) FOR(i, E) current[k][i] *= expf(-dt / dendritic_decay[k]);
            if (crossings) FOR(j, N) if (v[j] >= (j < E ? -45 : -55)) {
                v[j] = -65, release[j] = step + 1 + (j < E ? 150 : 100), emit(network, j, step * dt);
                FOR(i, N) if (delay[j][i]) book(step + 1 + delay[j][i], j < E ? EXCITE : INHIBIT, i);
            }
        }
    }
}
