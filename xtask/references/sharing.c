/* Atomics and locks as programs use them. CASE names one. */
#include "cell.h"

void stores(struct cell *cell, u64 me) { FOR(i, 4 * ROUNDS) cell->words[me]++; }

void atomics(struct cell *cell, u64 me) { FOR(i, ROUNDS) __atomic_fetch_add(&cell->words[me], 1, __ATOMIC_SEQ_CST); }

void spin_lock(struct cell *cell, u64 me) {
    FOR(i, ROUNDS) {
        while (__atomic_exchange_n(&cell->lock, 1, __ATOMIC_ACQUIRE))
            while (__atomic_load_n(&cell->lock, __ATOMIC_RELAXED)) {}
        cell->words[0] += me + 1;
        __atomic_store_n(&cell->lock, 0, __ATOMIC_RELEASE);
    }
}

void swap_loop(struct cell *cell, u64 me) {
    FOR(i, ROUNDS) {
        long old = cell->words[0];
        while (!__atomic_compare_exchange_n(&cell->words[0], &old, old * 3 + me, false, __ATOMIC_SEQ_CST,
                                            __ATOMIC_RELAXED)) {}
    }
}

void ticket_lock(struct cell *cell, u64 me) {
    FOR(i, ROUNDS) {
        const long ticket = __atomic_fetch_add(&cell->words[0], 1, __ATOMIC_ACQUIRE);
        while (cell->words[1] != ticket) {}
        cell->lock += (int)me;
        cell->words[1] = ticket + 1;
    }
}

/* Each hart works alone for a while between two turns in the lock. */
void brief_lock(struct cell *cell, u64 me) {
    u64 state = SEED + me;
    FOR(i, ROUNDS) {
        while (__atomic_exchange_n(&cell->lock, 1, __ATOMIC_ACQUIRE)) {}
        cell->words[0] += state;
        __atomic_store_n(&cell->lock, 0, __ATOMIC_RELEASE);
        for (u64 steps = 8 + state % 16; steps > 0; steps--) next(&state);
    }
}

/* Each hart counts its jobs, of which no two take the same time. */
void job_counter(struct cell *cell, u64 me) {
    u64 state = SEED + me;
    FOR(i, ROUNDS) {
        for (u64 steps = 2 + state % 8; steps > 0; steps--) next(&state);
        __atomic_fetch_add(&cell->words[0], 1, __ATOMIC_RELAXED);
    }
    if (state == SEED) sink = state;
}

/* A hart that finds the lock held does other work before it tries again. */
void try_lock(struct cell *cell, u64 me) {
    u64 state = SEED + me;
    FOR(i, ROUNDS) {
        while (__atomic_fetch_or(&cell->lock, 1, __ATOMIC_ACQUIRE)) FOR(steps, 4) next(&state);
        cell->words[me] += next(&state) % 64;
        __atomic_fetch_and(&cell->lock, 0, __ATOMIC_RELEASE);
    }
}

void reference_count(struct cell *cell, u64 me) {
    u64 sum = me;
    FOR(i, ROUNDS) {
        __atomic_fetch_add(&cell->words[0], 1, __ATOMIC_RELAXED);
        sum += cell->words[1];
        sum += __atomic_sub_fetch(&cell->words[0], 1, __ATOMIC_ACQ_REL) == 0;
    }
    if (sum == SEED) sink = sum;
}

/* Takes the lowest free bit of a map, and gives it back. */
void bitmap(struct cell *cell, u64 me) {
    FOR(i, ROUNDS) {
        long bit;
        do bit = ~cell->words[0] & (cell->words[0] + 1);
        while (__atomic_fetch_or(&cell->words[0], bit, __ATOMIC_ACQUIRE) & bit);
        cell->words[1] = me;
        __atomic_fetch_and(&cell->words[0], ~bit, __ATOMIC_RELEASE);
    }
}

void swap_lock(struct cell *cell, u64 me) {
    u64 state = SEED + me;
    FOR(i, ROUNDS) {
        for (int is_held = 0; !__atomic_compare_exchange_n(&cell->lock, &is_held, 1, false, __ATOMIC_ACQUIRE,
                                                           __ATOMIC_RELAXED);)
            is_held = 0;
        cell->words[0] += next(&state);
        __atomic_store_n(&cell->lock, 0, __ATOMIC_RELEASE);
    }
}

/* Readers count themselves in, and every eighth round is a writer's. */
void reader_lock(struct cell *cell, u64 me) {
    enum { WRITER = 1 << 16 };
    FOR(i, ROUNDS) {
        const int own = i % 8 == me ? WRITER : 1;
        const int barred = own == WRITER ? ~0 : -WRITER;
        while (__atomic_fetch_add(&cell->lock, own, __ATOMIC_ACQUIRE) & barred) {
            __atomic_fetch_sub(&cell->lock, own, __ATOMIC_RELAXED);
            while (__atomic_load_n(&cell->lock, __ATOMIC_RELAXED) & barred) {}
        }
        if (cell->words[0] >= 0 && own == WRITER) cell->words[0]++;
        __atomic_fetch_sub(&cell->lock, own, __ATOMIC_RELEASE);
    }
}

/* A stack of free blocks, whose top carries a count against the ABA problem. */
void free_list(struct cell *cell, u64 me) {
    u64 state = SEED + me;
    FOR(i, ROUNDS) FOR(is_push, 2) {
        long top = cell->words[0];
        while (!__atomic_compare_exchange_n(&cell->words[0], &top, (top | 255) + 1 + (is_push ? me + 1 : 0), true,
                                            __ATOMIC_ACQ_REL, __ATOMIC_RELAXED)) {}
        next(&state);
    }
    if (state == SEED) sink = state;
}

/* Takes space from a common pointer, and fills it in. */
void bump_pointer(struct cell *cell, u64 me) {
    static _Alignas(256) volatile u64 space[2][64] __attribute__((unused));
    FOR(i, ROUNDS) {
        const u64 start = __atomic_fetch_add(&cell->words[0], 4, __ATOMIC_RELAXED);
        FOR(word, 4) space[me][(start + word) % 64] = i;
    }
}

/* The wait after each failure is twice the last. */
void backoff_lock(struct cell *cell, u64 me) {
    u64 state = SEED + me;
    FOR(i, ROUNDS) {
        for (u64 wait = 1; __atomic_exchange_n(&cell->lock, 1, __ATOMIC_ACQUIRE); wait += wait < 16 ? wait : 0)
            FOR(steps, wait) next(&state);
        cell->words[0] += next(&state);
        __atomic_store_n(&cell->lock, 0, __ATOMIC_RELEASE);
        next(&state);
    }
}

/* Each event adds to a count and to a sum, after some work. */
void statistics(struct cell *cell, u64 me) {
    u64 state = SEED + me;
    FOR(i, ROUNDS) {
        FOR(steps, 3) next(&state);
        __atomic_fetch_add(&cell->words[0], 1, __ATOMIC_RELAXED);
        __atomic_fetch_add(&cell->words[1], state % 1024, __ATOMIC_RELAXED);
    }
}

/* The rest took no part in developing the model. */

/* A hart that finds no permit gives back what it took, and tries again. */
void semaphore(struct cell *cell, u64 me) {
    u64 state = SEED + me;
    FOR(i, ROUNDS) {
        while (__atomic_fetch_sub(&cell->lock, 1, __ATOMIC_ACQUIRE) < 0) {
            __atomic_fetch_add(&cell->lock, 1, __ATOMIC_RELAXED);
            for (u64 steps = 1 + next(&state) % 16; steps > 0; steps--) next(&state);
        }
        FOR(steps, 2) next(&state);
        __atomic_fetch_add(&cell->lock, 1, __ATOMIC_RELEASE);
        FOR(steps, 4) next(&state);
    }
    if (state == SEED) sink = state;
}

/* Counts bytes in use, and keeps their peak. */
void high_water(struct cell *cell, u64 me) {
    u64 state = SEED + me;
    FOR(i, ROUNDS) {
        const long size = (long)(next(&state) % 256) - 120;
        const long used = __atomic_add_fetch(&cell->words[0], size, __ATOMIC_RELAXED);
        for (long peak = cell->words[1]; peak < used;)
            if (__atomic_compare_exchange_n(&cell->words[1], &peak, used, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) break;
    }
}

/* Readers try again if a writer came between. Every fourth round is a writer's. */
void sequence_lock(struct cell *cell, u64 me) {
    u64 state = SEED + me;
    FOR(i, ROUNDS) {
        if (i % 4 == me) {
            while (__atomic_exchange_n(&cell->lock, 1, __ATOMIC_ACQUIRE)) {}
            __atomic_fetch_add(&cell->words[0], 1, __ATOMIC_ACQUIRE);
            cell->words[1] = (long)i;
            __atomic_fetch_add(&cell->words[0], 1, __ATOMIC_RELEASE);
            __atomic_store_n(&cell->lock, 0, __ATOMIC_RELEASE);
        } else {
            long before, value;
            do before = cell->words[0], value = cell->words[1];
            while (before % 2 != 0 || cell->words[0] != before);
            state += value;
        }
        next(&state);
    }
    if (state == SEED) sink = state;
}

/* A lock around a short list of updates, which waits by reading, with some work outside. */
void queue_lock(struct cell *cell, u64 me) {
    u64 state = SEED + me;
    FOR(i, ROUNDS) {
        do
            while (__atomic_load_n(&cell->lock, __ATOMIC_RELAXED)) {}
        while (__atomic_exchange_n(&cell->lock, 1, __ATOMIC_ACQUIRE));
        FOR(word, 2) cell->words[word] += (long)(next(&state) % 8);
        __atomic_exchange_n(&cell->lock, 0, __ATOMIC_RELEASE);
        FOR(steps, 3) next(&state);
    }
}

#ifdef CASE
#define WORK CASE
#include "contend.h"
#endif
