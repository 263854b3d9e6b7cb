/* Gives objects from malloc to the functions of jemalloc, or with -DTCMALLOC or -DMIMALLOC to theirs,
 * and the other way round. Their manuals allow both. */

#include <assert.h>
#include <malloc.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char *filled(size_t size) {
    char *object = malloc(size);
    assert(object);
    return memset(object, 'x', size);
}

/* Checks that `object` has the `size` bytes that `filled` wrote, and zeros in from..to. */
static char *kept(char *object, size_t size, size_t from, size_t to) {
    assert(object);
    for (size_t i = 0; i < size; i++) assert(object[i] == 'x');
    for (size_t i = from; i < to; i++) assert(object[i] == 0);
    return object;
}

#if defined(TCMALLOC)
void *tc_malloc(size_t), *tc_realloc(void *, size_t);
void tc_free(void *), tc_free_sized(void *, size_t), tc_delete(void *);
size_t tc_malloc_size(void *), MallocExtension_GetAllocatedSize(void *);

static void mix(size_t size) {
    char *object = filled(size);
    assert(tc_malloc_size(object) >= size && MallocExtension_GetAllocatedSize(object) >= size);
    tc_free(kept(tc_realloc(object, 2 * size), size, 0, 0));
    tc_free_sized(filled(size), size);
    tc_delete(filled(size));
    free(realloc(tc_malloc(size), size + 1));
}
#elif defined(MIMALLOC)
void *mi_malloc(size_t), *mi_realloc(void *, size_t), *mi_reallocf(void *, size_t);
void *mi_expand(void *, size_t), *mi_realloc_aligned(void *, size_t, size_t);
void *mi_heap_get_default(void), *mi_heap_realloc(void *, void *, size_t);
void mi_free(void *), mi_free_size(void *, size_t);
int mi_reallocarr(void *, size_t, size_t);
size_t mi_usable_size(void *);

static void mix(size_t size) {
    char *object = filled(size);
    assert(mi_usable_size(object) >= size);
    assert(mi_expand(object, size) == object && !mi_expand(object, 100 * size));
    assert(mi_reallocarr(&object, 2, size) == 0);
    mi_free(kept(mi_realloc(object, 3 * size), size, 0, 0));
    object = kept(mi_realloc_aligned(memset(memalign(64, size), 'x', size), 9 * size, 64), size, 0, 0);
    assert((uintptr_t)object % 64 == 0);
    free(object);
    free(kept(mi_heap_realloc(mi_heap_get_default(), filled(size), 2 * size), size, 0, 0));
    free(kept(reallocarray(filled(size), 2, size), size, 0, 0));
    assert(!mi_reallocf(filled(size), SIZE_MAX / 2));
    mi_free_size(filled(size), size);
    free(realloc(mi_malloc(size), size + 1));
}
#else
void *mallocx(size_t, int), *rallocx(void *, size_t, int);
void dallocx(void *, int), sdallocx(void *, size_t, int);
size_t sallocx(const void *, int), xallocx(void *, size_t, size_t, int);
enum { ALIGN_1024 = 10, ZERO = 64 };

static void mix(size_t size) {
    char *object = filled(size);
    size_t usable = sallocx(object, 0);
    assert(usable >= size && xallocx(object, size, 0, 0) == usable);
    assert(!rallocx(object, SIZE_MAX / 2, 0));
    object = kept(rallocx(object, 3 * usable, ALIGN_1024 | ZERO), size, usable, 3 * usable);
    assert((uintptr_t)object % 1024 == 0);
    free(object);
    dallocx(filled(size), 0);
    sdallocx(filled(size), size, 0);
    free(realloc(mallocx(size, 0), size + 1));
}
#endif

int main(void) {
    for (size_t size = 1; size < 1200; size += 7) mix(size);
    puts("the allocators mix");
}
