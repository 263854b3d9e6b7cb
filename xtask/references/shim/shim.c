/* Runs a static glibc program in M mode, so that one file runs on Memento and on rvsim.
 *
 * Linked with --wrap=malloc and --wrap=free, objects of up to 512 bytes come from one free list for
 * each size. That takes about as few instructions as Memento's front end, so it stands in for the
 * unit, which the reference does not have. */
#include "memento.h"

#include <stddef.h>

enum { WRITE = 64, EXIT = 93, EXIT_GROUP = 94, BRK = 214, MUNMAP = 215, MMAP = 222, MPROTECT = 226 };
enum { PAGE_SIZE_ENTRY = 6, RANDOM_ENTRY = 25, NO_SUCH_CALL = -38 };

/* The arguments, an empty environment and the auxiliary vector. */
const uint64_t first_stack[] = {
    2, (uint64_t) "program", (uint64_t) "small", 0, 0, PAGE_SIZE_ENTRY, 4096,
    RANDOM_ENTRY, (uint64_t) "0123456789abcdef", 0, 0,
};

#define EACH_SAVED(move) ".irp r,1,5,6,7,11,12,13,14,15,16,17,28,29,30,31\n" move " x\\r, 8*\\r(sp)\n.endr\n"

__asm__(".text\n"
        ".globl boot\n"
        "boot: li t0, 0x2000\n"
        "csrs mstatus, t0\n"
        "lla t0, trap\n"
        "csrw mtvec, t0\n"
        "li sp, 0x80f00000\n"
        "lla t0, first_stack\n"
        ".irp word,0,1,2,3,4,5,6,7,8,9,10\n"
        "ld t1, 8*\\word(t0)\n"
        "sd t1, 8*\\word(sp)\n"
        ".endr\n"
        "li a0, 0\n"
        "j _start\n"
        ".balign 4\n"
        "trap: addi sp, sp, -256\n" EACH_SAVED("sd")
        "mv a3, a7\n"
        "call serve\n"
        "csrr t0, mepc\n"
        "addi t0, t0, 4\n"
        "csrw mepc, t0\n" EACH_SAVED("ld")
        "addi sp, sp, 256\n"
        "mret");

uint64_t serve(uint64_t first, uint64_t second, uint64_t third, uint64_t call) {
    static uint64_t heap_end = 0x81000000;
    static uint64_t mapped = 0x88000000;
    const uint64_t start = mapped;
    switch (call) {
    case WRITE:
        for (uint64_t i = 0; i < third; i++) put_byte(((char *)second)[i]);
        return third;
    case EXIT:
    case EXIT_GROUP:
        stop(first);
        return 0;
    case BRK:
        return heap_end = first ? first : heap_end;
    case MMAP:
        mapped += (second + 4095) & ~4095UL;
        return start;
    default:
        return call == MUNMAP || call == MPROTECT ? 0 : NO_SUCH_CALL;
    }
}

#ifdef LISTS
#define LANES 0x90000000UL
#define LANE (4UL << 20)
/* Keeps the lanes' starts in different sets of the caches. */
#define STAGGER 4288

void *__real_malloc(size_t size);
void __real_free(void *object);

static void *lists[33];
static uint64_t used[33];

void *__wrap_malloc(size_t size) {
    if (size > 512) return __real_malloc(size);
    const uint64_t lane = (size + 15) / 16;
    void **object = lists[lane];
    if (object == NULL) return (void *)(LANES + lane * (LANE + STAGGER) + (used[lane] += lane ? lane * 16 : 16));
    lists[lane] = *object;
    return object;
}

void __wrap_free(void *object) {
    const uint64_t lane = ((uint64_t)object - LANES) / LANE;
    if (lane > 32) return __real_free(object);
    *(void **)object = lists[lane];
    lists[lane] = object;
}
#endif
