/* An allocator inside the program, to link with by_name.c or malloc.c. It has jemalloc's functions
 * unless -DNAMELESS. Some are only a jump, as in musl and jemalloc. It never reuses memory. */

#include <assert.h>
#include <errno.h>
#include <malloc.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define APART __attribute__((noinline, used))

static char arena[1 << 24], *next = arena;

APART static void *carve(size_t size, size_t alignment) {
    char *object = next + 16;
    object += -(uintptr_t)object & (alignment - 1);
    if (size > sizeof arena / 2 || object + size > arena + sizeof arena) return errno = ENOMEM, NULL;
    ((size_t *)object)[-1] = size;
    next = object + ((size + 15) & -16);
    return object;
}

APART static size_t *header(const void *object) {
    assert((char *)object > arena && (char *)object <= next);
    return (size_t *)object - 1;
}

APART static void *allocate(size_t size) {
    void *object = carve(size, 16);
    assert((uintptr_t)object % 16 == 0);
    return object;
}

APART static void release(void *object) {
    if (object) *header(object) = 0;
}

APART static void *move(void *object, size_t size, size_t alignment) {
    size_t old = object ? *header(object) : 0;
    void *moved = carve(size, alignment);
    if (moved && object) memcpy(moved, object, old < size ? old : size), release(object);
    return moved;
}

#define STUB(name, before, target)                                                                \
    __asm__(".pushsection .text; .globl " #name "; .type " #name ", @function; " #name ": " before \
            "; jal zero, " #target "; .size " #name ", . - " #name "; .popsection")

STUB(malloc, "", allocate);
STUB(free, "", release);

APART void *calloc(size_t count, size_t size) {
    return allocate(count && size > SIZE_MAX / count ? SIZE_MAX : count * size);
}

APART void *realloc(void *object, size_t size) {
    void *volatile moved = move(object, size, 16);
    return moved;
}

#ifndef NAMELESS
static size_t alignment_of(int flags) { return (flags & 63) > 4 ? 1UL << (flags & 63) : 16; }

APART void *mallocx(size_t size, int flags) { return carve(size, alignment_of(flags)); }
APART static void *move_by(void *object, size_t size, int flags, int spare) {
    assert(spare == 0);
    return move(object, size, alignment_of(flags));
}
STUB(rallocx, "c.li a3, 0", move_by);
APART size_t sallocx(const void *object) { return *header(object); }
APART size_t xallocx(const void *object) { return *header(object); }
APART void dallocx(void *object) { *header(object) = 0; }
APART void sdallocx(void *object, size_t size) { assert(*header(object) == size); }
#endif
