/* Two harts do the same WORK on cells of their own, and then on one cell. */
#include "cell.h"

#ifdef WORK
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
        WORK(&cells[shared ? 0 : me], me);
        meet(4 * shared + 4);
        if (me == 0) end(0);
    }
    while (me != 0) __asm__ volatile("nop");
}
#endif
