// Allocates in every way beside wrapper.c, and prints how many of the calls that saw.

#include <cassert>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <malloc.h>

extern "C" long wrapped_calls;

int main() {
    long before = wrapped_calls;
    for (int round = 0; round < 100; round++) {
        char *text = static_cast<char *>(std::realloc(strdup("some words"), 2000));
        text = static_cast<char *>(reallocarray(text, 3, 7));
        assert(text && std::strcmp(text, "some words") == 0 && malloc_usable_size(text) >= 21);
        std::free(text);
        std::free(std::calloc(3, 8));
        std::free(aligned_alloc(32, 64));
        std::free(memalign(256, 10));
        std::free(std::malloc(5000));
        long *volatile number = new long;
        delete number;
    }
    std::printf("%ld calls\n", wrapped_calls - before);
}
