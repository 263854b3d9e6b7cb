/* Debian's Redis calls jemalloc's own functions beside malloc. Preloaded, this sends those to
 * malloc too, so that any heap can have all of Redis's objects. */
#include <stdlib.h>

/* The flags choose jemalloc's arenas and caches. Redis asks for no alignment or zeros by them. */
#define FLAGS __attribute__((unused)) int flags

void *mallocx(size_t size, FLAGS) {
    return malloc(size);
}

void *rallocx(void *object, size_t size, FLAGS) {
    return realloc(object, size);
}

void dallocx(void *object, FLAGS) {
    free(object);
}

void sdallocx(void *object, __attribute__((unused)) size_t size, FLAGS) {
    free(object);
}
