/* Memmesheimer (2010), model 1, from event to event without a clock. Argument: networks.
 *
 * In place of spikes, it writes the size of each of the first six pulses of the chain.
 */
#include "common.h"

enum { N = 1000, PULSES = 6, ROOM = 1 << 16 };
static const double tau = 14, drive = 17.8, threshold = 15, delay = 5, onset = 160;
static signed char sign[N][N];
/* Spikes wait here in the order of their arrival. Those that arrive together have exactly equal times. */
static struct { double time; int cell; } queue[ROOM];

int main(int argc, char **argv) {
    FOR(network, atoi(argv[1])) {
        start_network(network);
        FOR(j, N) FOR(i, N) {
            double lot = uniform();
            sign[j][i] = i == j || lot >= 0.3 ? 0 : lot < 0.15 ? 1 : -1;
        }
        double v[N], now = 0, beat = onset;
        int head = 0, tail = 0, pulse = 0;
        FOR(i, N) v[i] = threshold * uniform();
        while (pulse < PULSES) {
            double highest = -1e9;
            FOR(i, N) highest = fmax(highest, v[i]);
            double crossing = now + tau * log((drive - highest) / (drive - threshold));
            double next = fmin(fmin(crossing, beat), head < tail ? queue[head % ROOM].time : 1e9);
            double keep = exp((now - next) / tau);
            FOR(i, N) v[i] = drive + (v[i] - drive) * keep;
            now = next;
            short excited[N] = {0}, inhibited[N] = {0};
            for (; head < tail && queue[head % ROOM].time == now; head++) {
                signed char *row = sign[queue[head % ROOM].cell];
                FOR(i, N) excited[i] += row[i] > 0, inhibited[i] += row[i] < 0;
            }
            if (now == onset) FOR(i, 45) v[i] = 100;
            int size = 0;
            FOR(i, N) {
                v[i] += (0.35 * excited[i] > 3.8 ? 10 : 0.35 * excited[i]) - 0.35 * inhibited[i];
                size += v[i] >= threshold - 1e-9;
            }
            if (size) FOR(i, N) if (v[i] >= threshold - 1e-9)
                v[i] = 0, queue[tail % ROOM].time = now + delay, queue[tail++ % ROOM].cell = i;
            if (now == beat) emit(network, pulse++, size), beat += delay;
        }
    }
}
