/* Stands in for the real memento.h on bare metal, where the reference has no region of interest.
 * The end of the region prints "@CYCLES INSTRUCTIONS" and stops the machine. */
#ifndef SHIM_MEMENTO_H
#define SHIM_MEMENTO_H

#include <stdbool.h>
#include <stdint.h>

#define CSR(name)                                                                                  \
    ({                                                                                             \
        uint64_t value;                                                                            \
        __asm__ volatile("csrr %0, " #name : "=r"(value) : : "memory");                            \
        value;                                                                                     \
    })

static uint64_t first_cycle, first_instruction;

static inline void put_byte(char byte) {
    *(volatile char *)0x10000000 = byte;
    __asm__ volatile("fence");
}

static inline void put_number(char before, uint64_t number) {
    uint64_t place = 1;
    while (number / place > 9) place *= 10;
    put_byte(before);
    for (; place > 0; place /= 10) put_byte((char)('0' + number / place % 10));
}

static inline void stop(uint64_t status) {
    *(volatile uint32_t *)0x100000 = status ? status << 16 | 0x3333 : 0x5555;
    for (;;) __asm__ volatile("fence");
}

static inline void report(void) {
    const uint64_t cycles = CSR(mcycle) - first_cycle;
    const uint64_t instructions = CSR(minstret) - first_instruction;
    put_number('@', cycles);
    put_number(' ', instructions);
    put_byte('\n');
}

static inline void memento_roi_begin(void) {
    first_instruction = CSR(minstret);
    first_cycle = CSR(mcycle);
}

static inline void memento_roi_end(void) {
    report();
    stop(0);
}

#endif
