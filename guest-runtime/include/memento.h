/* The Memento hardware allocator for C and C++ on RV64. It needs no library and no patched
 * assembler:
 *
 *     struct memento_region region;
 *     void *object = memento_enable(&region) ? memento_alloc(48) : NULL;
 *     if (!object) object = malloc(48);
 *     ...
 *     if (memento_contains(&region, object)) memento_free(object); else free(object);
 */
#ifndef MEMENTO_H
#define MEMENTO_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if !defined(__riscv) || __riscv_xlen != 64
#error "memento.h is for 64-bit RISC-V: use a cross compiler such as riscv64-linux-gnu-gcc"
#endif

/* The largest size that memento_alloc serves in the paper's geometry, and the largest alignment that
 * it can give in any. */
#define MEMENTO_MAX_OBJECT_BYTES 512
#define MEMENTO_MAX_ALIGNMENT 64

/* The prctl that turns the unit on under Linux. */
#define PR_MEMENTO 0x4d454d4f
#define PR_MEMENTO_ENABLE 1
#define PR_MEMENTO_ENABLE_ANY 0x47454f4d

/* The CSRs and trap causes, for kernels and bare-metal programs. */
#define MEMENTO_CSR_MRS 0x5d0
#define MEMENTO_CSR_MRE 0x5d1
#define MEMENTO_CSR_MPTR 0x5d2
#define MEMENTO_CSR_MCTX 0x5d3
#define MEMENTO_CSR_MPOOL 0x5d4
#define MEMENTO_CSR_MPOOLCNT 0x5d5
#define MEMENTO_CSR_MGEOM 0x5d6
#define MEMENTO_CAUSE_POOL_EMPTY 24
#define MEMENTO_CAUSE_INVALID_FREE 25
#define MEMENTO_CAUSE_CORRUPT_ARENA 26

/* The addresses that objects come from: start up to, but not including, end. */
struct memento_region {
    uint64_t start;
    uint64_t end;
};

/* The objects in an arena, the step between size classes, and the largest object. */
struct memento_geometry {
    unsigned arena_objects;
    unsigned granule;
    unsigned max_size;
};

#ifdef __linux__
static __inline__ long memento_prctl(long operation, uint64_t *words) {
    register long result __asm__("a0") = PR_MEMENTO;
    register long a1 __asm__("a1") = operation;
    register uint64_t *a2 __asm__("a2") = words;
    register long a3 __asm__("a3") = 0;
    register long a4 __asm__("a4") = 0;
    register long number __asm__("a7") = 167; /* prctl */
    __asm__ __volatile__("ecall"
                         : "+r"(result)
                         : "r"(a1), "r"(a2), "r"(a3), "r"(a4), "r"(number)
                         : "memory");
    return result;
}

/* Turns the unit on for the process, and fills in its region and its geometry. Where there is no unit
 * it returns false and leaves the region empty. Any thread may call it, any number of times. */
static __inline__ bool memento_enable_with_geometry(struct memento_region *region,
                                                    struct memento_geometry *geometry) {
    /* A kernel that knows only the second call has the paper's geometry. */
    uint64_t words[3] = {0, 0, 256 | 8 << 16 | (uint64_t)MEMENTO_MAX_OBJECT_BYTES << 32};
    const bool is_on = memento_prctl(PR_MEMENTO_ENABLE_ANY, words) == 0 ||
                       memento_prctl(PR_MEMENTO_ENABLE, words) == 0;
    region->start = is_on ? words[0] : 0;
    region->end = is_on ? words[1] : 0;
    geometry->arena_objects = (uint16_t)words[2];
    geometry->granule = (uint16_t)(words[2] >> 16);
    geometry->max_size = (uint16_t)(words[2] >> 32);
    return is_on;
}

/* The same for a program that only needs to tell when memento_alloc has returned null. */
static __inline__ bool memento_enable(struct memento_region *region) {
    struct memento_geometry geometry;
    return memento_enable_with_geometry(region, &geometry);
}
#endif

/* obj.alloc: an uninitialised object, or null if the size is too large or its lane is full. It is
 * aligned to 8, and to 16, 32 or 64 when the size is a multiple of that. The unit must be on. */
static __inline__ void *memento_alloc(size_t size) {
    void *object;
    __asm__ __volatile__(".insn r 0x0b, 0, 0, %0, %1, x0" : "=r"(object) : "r"(size) : "memory");
    return object;
}

/* obj.free: null is ignored, and anything else but a live object traps. The unit must be on. */
static __inline__ void memento_free(void *object) {
    __asm__ __volatile__(".insn r 0x0b, 1, 0, x0, %0, x0" : : "r"(object) : "memory");
}

/* Whether the pointer lies in the region, and so is for memento_free rather than free. */
static __inline__ bool memento_contains(const struct memento_region *region, const void *pointer) {
    return (uintptr_t)pointer - region->start < region->end - region->start;
}

/* Markers around a region of interest, whose statistics the emulator reports apart. Pairs may
 * nest. They are HINTs, which need no unit and do nothing on any other machine. */
static __inline__ __attribute__((always_inline)) void memento_roi_begin(void) {
    __asm__ __volatile__("slti x0, x0, 0x4d0" : : : "memory");
}

static __inline__ __attribute__((always_inline)) void memento_roi_end(void) {
    __asm__ __volatile__("slti x0, x0, 0x4d1" : : : "memory");
}

#endif
