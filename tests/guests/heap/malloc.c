/* The C allocation functions, as any heap must serve them. With an argument it also checks that
 * small objects, and no others, lie in the Memento region. */

#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <malloc.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "memento.h"

static struct memento_region region;
static struct memento_geometry geometry;
static int on_unit;

static void check(const void *object, size_t size, size_t alignment) {
    assert(object && (uintptr_t)object % alignment == 0);
    assert(malloc_usable_size((void *)object) >= size);
    /* The front end rounds sizes up to 16. */
    if (on_unit) assert(!memento_contains(&region, object) == (size > geometry.max_size / 16 * 16 || alignment > 64));
}

static void every_size(void) {
    static unsigned char *objects[1100];
    for (size_t size = 0; size < 1100; size++) {
        objects[size] = malloc(size); // NOLINT(clang-analyzer-optin.portability.UnixAPI)
        check(objects[size], size, size > 8 || on_unit ? 16 : 8);
        memset(objects[size], (int)size, malloc_usable_size(objects[size]));
    }
    for (size_t size = 0; size < 1100; size++) {
        for (size_t i = 0; i < size; i++) assert(objects[size][i] == (unsigned char)size);
        free(objects[size]);
        unsigned char *zeroed = calloc(size, 1);
        check(zeroed, size, 8);
        for (size_t i = 0; i < size; i++) assert(zeroed[i] == 0);
        free(zeroed);
    }
    free(NULL);
}

static void resizing(void) {
    const size_t sizes[] = {1, 15, 16, 17, 500, 512, 513, 5000, 300000, 600, 511, 3, 2000, 21};
    unsigned char *object = NULL;
    size_t old = 0;
    for (size_t step = 0; step < sizeof sizes / sizeof *sizes; step++) {
        size_t size = sizes[step];
        unsigned char *moved = step % 2 ? realloc(object, size) : reallocarray(object, size, 1);
        check(moved, size, 8);
        for (size_t i = 0; i < old && i < size; i++) assert(moved[i] == (unsigned char)(i + step));
        for (size_t i = 0; i < size; i++) moved[i] = (unsigned char)(i + step + 1);
        object = moved, old = size;
    }
    free(object);
}

static void aligning(void) {
    for (size_t alignment = 8; alignment <= 8192; alignment *= 2)
        for (size_t size = alignment; size < 20000; size *= 3) {
            void *objects[4] = {memalign(alignment, size - 1), aligned_alloc(alignment, size)};
            objects[2] = memalign(alignment, size);
            assert(posix_memalign(&objects[3], alignment, size) == 0);
            for (int i = 0; i < 4; i++) check(objects[i], size - !i, alignment);
            for (int i = 0; i < 4; i++) free(objects[i]);
        }
    void *unused;
    assert(posix_memalign(&unused, 24, 8) == EINVAL && posix_memalign(&unused, 4, 8) == EINVAL);
}

static void failing(void) {
    volatile size_t huge = SIZE_MAX / 2 + 2;
    char *kept = strdup("kept");
    errno = 0;
    assert(!malloc(huge) && (errno == ENOMEM || !on_unit)); // NOLINT(clang-analyzer-unix.Malloc)
    assert(!calloc(huge, 2));                 // NOLINT(clang-analyzer-unix.Malloc)
    char *volatile same = kept;
    assert(!realloc(same, huge) && !reallocarray(same, huge, 2)); // NOLINT
    assert(strcmp(kept, "kept") == 0);
    free(kept);
}

int main(int argc, char **argv) {
    on_unit = argc > 1 && argv[1][0];
    if (on_unit) memento_enable_with_geometry(&region, &geometry);
    every_size();
    resizing();
    aligning();
    failing();
    puts("the heap holds");
}
