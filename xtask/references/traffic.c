/* Accesses that all miss the caches, for the comparison with DRAMsim3. CASE names the pattern. */
#include "bare.h"

/* The warm-up fills the caches, so that each later store leads to one write-back. */
enum { WARM_UP = 60000, MEASURED = 60000, LINES = 1 << 22 };

/* `writes` of every four accesses are stores. A stream is shared out over `streams` arrays, and with
 * none the lines are random. */
static inline void traffic(u64 streams, u64 writes) {
    u64 state = SEED, stream = 0, step = 0;
    FOR(group, (WARM_UP + MEASURED) / 4) {
        if (group == WARM_UP / 4) begin();
#pragma GCC unroll 4
        FOR(k, 4) {
            state = state * 6364136223846793005 + 1442695040888963407;
            const u64 line = streams ? stream * 300007 + step : state >> 42;
            /* A division here would be slower than the memory. */
            if (++stream == streams) stream = 0, step++;
            volatile u64 *word = RAM + 8 * (line % LINES);
            if (k < writes)
                *word = 0;
            else
                (void)*word;
        }
    }
    end(0);
}

void stream_read(void) { traffic(1, 0); }

void stream_update(void) { traffic(1, 4); }

void streams_mixed(void) { traffic(4, 1); }

void random_read(void) { traffic(0, 0); }

void random_mixed(void) { traffic(0, 2); }

void random_update(void) { traffic(0, 4); }

/* These took no part in developing the model. */

void three_streams(void) { traffic(3, 0); }

void two_streams_mixed(void) { traffic(2, 2); }

void eight_streams_mixed(void) { traffic(8, 2); }

void eight_streams_update(void) { traffic(8, 4); }

void random_few_writes(void) { traffic(0, 1); }

void random_many_writes(void) { traffic(0, 3); }

#ifdef CASE
int main(void) { CASE(); }
#endif
