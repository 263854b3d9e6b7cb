/* Prints what a program can see of the C library's state around its first call of each allocation
 * function, and what it finds by name. */

#define _GNU_SOURCE
#include <assert.h>
#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

extern char **environ;
void sdallocx(void *, size_t, int) __attribute__((weak));

static void use_every_function(size_t size) {
    void *objects[5] = {malloc(size), calloc(size, 1), memalign(16, size), aligned_alloc(4096, 4096)};
    assert(posix_memalign(&objects[4], 128, size) == 0);
    for (int i = 0; i < 5; i++) {
        void *larger = realloc(objects[i], 3 * size);
        assert(larger && malloc_usable_size(larger) >= 3 * size);
        free(larger);
    }
}

int main(void) {
    printf("at the start: errno %d, %s\n", errno, dlerror() ? "an error" : "no error");
    assert(!dlopen("/no/such/library", RTLD_NOW));
    errno = EDOM;
    for (size_t size = 1; size < 3000; size += 7) use_every_function(size);
    printf("errno %d, ", errno);
    const char *error = dlerror();
    puts(error ? error : "the error is lost");
    use_every_function(100);
    printf("then %s\n", dlerror() ? "an error" : "no error");

    void *nothing = realloc(malloc(8), 0); // NOLINT(clang-analyzer-optin.portability.UnixAPI)
    printf("realloc to 0 gives %s\n", nothing ? "an object" : "null");
    free(nothing);

    const char *names[] = {"_Znwm", "_ZdlPv", "sdallocx", "tc_free", "mi_free", "malloc"};
    for (int i = 0; i < 6; i++) printf("%s %d, ", names[i], dlsym(RTLD_DEFAULT, names[i]) != NULL);
    printf("weak %d\n", sdallocx != NULL);
    for (char **variable = environ; *variable; variable++)
        if (strstr(*variable, "heap.so")) puts(*variable);

    /* As Python's ctypes does it. */
    Dl_info library;
    assert(dladdr((void *)strcspn, &library));
    void *handle = dlopen(library.dli_fname, RTLD_NOW);
    void *(*resize)(void *, size_t) = (void *(*)(void *, size_t))dlsym(handle, "realloc");
    void (*release)(void *) = (void (*)(void *))dlsym(handle, "free");
    char *text = resize(strdup("by the handle"), 100);
    printf("%s: %s free\n", text, release == free ? "the same" : "another");
    release(text);
    release(malloc(8));
}
