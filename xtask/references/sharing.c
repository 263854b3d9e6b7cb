/* Two harts do the same work on lines of their own, and then on one line. CASE names the work. */
#include "bare.h"

enum { ROUNDS = 3000 };

struct cell {
    _Alignas(256) volatile long words[2];
    int lock;
};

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

/* These two took no part in developing the model. */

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

#ifdef CASE
static void meet(long count) {
    static _Alignas(256) long arrived;
    __atomic_fetch_add(&arrived, 1, __ATOMIC_SEQ_CST);
    while (__atomic_load_n(&arrived, __ATOMIC_SEQ_CST) < count) {}
}

int main(void) {
    static struct cell cells[2];
    const u64 me = CSR(mhartid);
    FOR(shared, 2) {
        meet(4 * shared + 2);
        if (me == 0) begin();
        CASE(&cells[shared ? 0 : me], me);
        meet(4 * shared + 4);
        if (me == 0) end(0);
    }
    while (me != 0) __asm__ volatile("nop");
}
#endif
