/* Loops of atomics, locks and other work, drawn at random. CASE is a number, which the compiler folds into one loop. */
#include "cell.h"

#ifndef CASE
#define CASE 0
#endif

#define INLINE static inline __attribute__((always_inline))

/* The case's answer to one question, by the mixing function of SplitMix64. */
INLINE u64 draw(u64 question, u64 answers) {
    u64 bits = (64 * CASE + question + 1) * 0x9e3779b97f4a7c15;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return (bits ^ bits >> 31) % answers;
}

INLINE void work_alone(u64 question, u64 *state) {
    const u64 kind = draw(question, 4), size = draw(question + 1, 7);
    const u64 steps = kind < 2 ? kind : kind == 2 ? 2 + size : 1 + size / 2 + *state % 8;
    FOR(step, steps) next(state);
}

INLINE void lock(u64 question, struct cell *cell, u64 *state) {
    const u64 kind = draw(question, 3);
    if (kind == 0) {
        while (__atomic_exchange_n(&cell->lock, 1, __ATOMIC_ACQUIRE)) work_alone(question + 1, state);
    } else if (kind == 1) {
        while (__atomic_exchange_n(&cell->lock, 1, __ATOMIC_ACQUIRE))
            while (__atomic_load_n(&cell->lock, __ATOMIC_RELAXED)) {}
    } else {
        int is_held = 0;
        while (!__atomic_compare_exchange_n(&cell->lock, &is_held, 1, false, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED))
            is_held = 0;
    }
}

INLINE void share(u64 question, struct cell *cell, u64 me, u64 *state) {
    const u64 kind = draw(question, 6), variant = draw(question + 1, 2);
    const int order = variant ? __ATOMIC_SEQ_CST : __ATOMIC_RELAXED;
    if (kind == 0) {
        __atomic_fetch_add(&cell->words[0], 1, order);
    } else if (kind == 1) {
        *state += __atomic_fetch_add(&cell->words[1], 3, order) & 1;
    } else if (kind == 2) {
        long old = cell->words[1];
        while (!__atomic_compare_exchange_n(&cell->words[1], &old, old + me + 1, false, order, __ATOMIC_RELAXED)) {}
    } else {
        lock(question + 2, cell, state);
        cell->words[me] += *state;
        FOR(step, draw(question + 5, 4)) next(state);
        if (variant) __atomic_exchange_n(&cell->lock, 0, __ATOMIC_RELEASE);
        else __atomic_store_n(&cell->lock, 0, __ATOMIC_RELEASE);
    }
    work_alone(question + 6, state);
}

void drawn(struct cell *cell, u64 me) {
    u64 state = SEED + me;
    FOR(i, ROUNDS / 3) {
        share(1, cell, me, &state);
        if (draw(0, 3) == 0) share(16, cell, me, &state);
    }
    if (state == SEED) sink = state;
}

#define WORK drawn
#include "contend.h"
