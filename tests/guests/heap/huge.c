/* Huge pages under changes to their parts. Every word of the area holds its own index. */

#define _GNU_SOURCE
#include <assert.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define MIB (1L << 20)
#define WORDS (16 * MIB / 8)
#define PAGE (4096L / 8)

static long sum(const long *words, long count) {
    long total = 0;
    for (long i = 0; i < count; i += 64) total += words[i];
    return total;
}

static long *filled(void) {
    char *raw = mmap(NULL, 18 * MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    long *words = (long *)(raw + -(uintptr_t)raw % (2 * MIB));
    madvise(words, 16 * MIB, MADV_HUGEPAGE);
    assert(sum(words, PAGE) == 0);
    for (long i = 0; i < WORDS; i += 64) words[i] = i;
    return words;
}

int main(int argc, char **argv) {
    (void)argv;
    long *words = filled();
    if (argc > 1) return 0;
    madvise(words + PAGE, 4096, MADV_DONTNEED);
    mprotect(words + 513 * PAGE, 4096, PROT_READ);
    mprotect(words + 1024 * PAGE, 2 * MIB, PROT_NONE);
    mprotect(words + 1024 * PAGE, 2 * MIB, PROT_READ | PROT_WRITE);
    printf("%ld\n", sum(words, WORDS));
    fflush(stdout);
    if (fork() == 0) {
        words[1600 * PAGE] = -1;
        printf("%ld\n", sum(words, WORDS));
        return 0;
    }
    wait(NULL);
    words[2100 * PAGE] = -2;
    printf("%ld\n", sum(words, WORDS));
    long *moved = mremap(words + 2560 * PAGE, 4 * MIB, 5 * MIB, MREMAP_MAYMOVE);
    printf("%ld\n", sum(moved, 5 * MIB / 8));
    munmap(words, 16 * MIB);
    printf("%ld\n", sum(filled(), WORDS));

    long *top = (long *)((char *)sbrk(3 * MIB) + 2 * MIB);
    *top = 5;
    sbrk(-2 * MIB);
    sbrk(2 * MIB);
    printf("%ld\n", *top);
    return 0;
}
