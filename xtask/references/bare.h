/* Start-up, output and timing for a bare-metal guest that runs unchanged on Memento and on rvsim.
 * Each measurement prints a line "@CYCLES INSTRUCTIONS". */
#ifndef BARE_H
#define BARE_H

#include "shim/memento.h"

typedef unsigned long u64;

__asm__(".pushsection .text.start, \"ax\"\n"
        ".globl _start\n"
        "_start: li sp, 0x80100000\n"
        "csrr t0, mhartid\n"
        "slli t0, t0, 16\n"
        "sub sp, sp, t0\n"
        "li t0, 0x2000\n"
        "csrs mstatus, t0\n"
        "call main\n"
        "li t0, 0x100000\n"
        "li t1, 0x5555\n"
        "sw t1, 0(t0)\n"
        "1: j 1b\n"
        ".popsection");

#define RAM ((u64 *)0x81000000)
#define SEED 88172645463325252UL
#define FOR(i, n) for (u64 i = 0; i < (n); i++)

static volatile u64 sink;

static inline void begin(void) { memento_roi_begin(); }

/* The result keeps the work from being optimised away. */
static inline void end(u64 result) {
    sink = result;
    report();
}

/* Marsaglia's xorshift. */
static inline u64 next(u64 *state) {
    *state ^= *state << 13;
    *state ^= *state >> 7;
    return *state ^= *state << 17;
}

#endif
