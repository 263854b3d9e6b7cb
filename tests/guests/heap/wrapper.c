/* Defines part of the malloc family over the C library's, and counts the calls. It goes by glibc's
 * second names, or with -DBY_DLSYM by RTLD_NEXT. -DNO_MALLOC leaves only free, and -DWHOLE adds
 * calloc and realloc. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdlib.h>

#ifdef BY_DLSYM
static void *find(void **known, const char *name) {
    return *known ? *known : (*known = dlsym(RTLD_NEXT, name));
}
static void *known[4];
enum { at_malloc, at_free, at_calloc, at_realloc };
#define NEXT(name) ((__typeof__(name) *)find(&known[at_##name], #name))
#else
#define NEXT(name) libc_##name
__typeof__(malloc) libc_malloc __asm__("__libc_malloc");
__typeof__(free) libc_free __asm__("__libc_free");
__typeof__(calloc) libc_calloc __asm__("__libc_calloc");
__typeof__(realloc) libc_realloc __asm__("__libc_realloc");
#endif

long wrapped_calls;

/* A later dlsym would clear the program's dlerror. */
__attribute__((constructor)) static void find_all(void) {
    (void)NEXT(malloc), (void)NEXT(free), (void)NEXT(calloc), (void)NEXT(realloc);
}

void free(void *object) {
    wrapped_calls++;
    NEXT(free)(object);
}

#ifndef NO_MALLOC
void *malloc(size_t size) {
    wrapped_calls++;
    return NEXT(malloc)(size);
}
#endif

#ifdef WHOLE
void *calloc(size_t count, size_t size) {
    wrapped_calls++;
    return NEXT(calloc)(count, size);
}

void *realloc(void *object, size_t size) {
    wrapped_calls++;
    return NEXT(realloc)(object, size);
}
#endif
