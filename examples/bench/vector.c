// Loops that a compiler vectorises, and string routines. The argument names one of them.

#include <stdint.h>
#include <stdio.h>
#include <string.h>

#define KERNEL __attribute__((noinline)) static void
enum { N = 4096, SIDE = 64 };

static float x[N], y[N];
static double a[N], b[N], c[N];
static int32_t words[N], other[N];
static int16_t halves[N];
static uint8_t bytes[N], pixels[N];
static char text[N], copied[N];
static uint64_t sum;

KERNEL saxpy(void) {
    for (int i = 0; i < N; i++) y[i] = 0.5f * y[i] + x[i];
}

KERNEL stencil(void) {
    for (int i = 1; i < N - 1; i++) c[i] = (a[i - 1] + a[i] + a[i + 1]) / 3 + b[i];
}

KERNEL matrix(void) {
    for (int k = 0; k < SIDE; k++)
        for (int j = 0; j < SIDE; j++) c[j] += a[k] * b[k * SIDE + j];
}

KERNEL dot(void) {
    uint32_t total = 0;
    for (int i = 0; i < N; i++) total += halves[i] * halves[i];
    sum += total;
}

KERNEL blend(void) {
    for (int i = 0; i < N; i++) pixels[i] = (pixels[i] * 77 + bytes[i] * 179) >> 8;
}

KERNEL choose(void) {
    for (int i = 0; i < N; i++) other[i] = words[i] > other[i] ? words[i] >> 1 : other[i] - 3;
}

KERNEL gather(void) {
    for (int i = 0; i < N; i++) other[i] ^= words[bytes[i]];
}

/* These two are in assembly, as a C library's are. */
KERNEL length(void) {
    const char *at = text;
    __asm__ volatile("1: vsetvli t0, zero, e8, m8, ta, ma; vle8ff.v v8, (%0); csrr t0, vl; add %0, %0, t0\n"
                     "vmseq.vi v0, v8, 0; vfirst.m t1, v0; bltz t1, 1b; sub %0, %0, t0; add %0, %0, t1"
                     : "+r"(at)
                     :
                     : "t0", "t1", "memory");
    sum += at - text;
}

KERNEL copy(void) {
    const char *from = text + 1;
    char *to = copied;
    size_t left = N - 5;
    __asm__ volatile("1: vsetvli t0, %2, e8, m8, ta, ma; vle8.v v8, (%0); vse8.v v8, (%1)\n"
                     "add %0, %0, t0; add %1, %1, t0; sub %2, %2, t0; bnez %2, 1b"
                     : "+r"(from), "+r"(to), "+r"(left)
                     :
                     : "t0", "memory");
}

#define ENTRY(name, rounds) {#name, name, rounds}

int main(int argc, char **argv) {
    static const struct {
        const char *name;
        void (*volatile run)(void);
        int rounds;
    } kernels[] = {ENTRY(saxpy, 10000),  ENTRY(stencil, 4000), ENTRY(matrix, 10000),
                   ENTRY(dot, 20000),    ENTRY(blend, 20000),  ENTRY(choose, 10000),
                   ENTRY(gather, 4000),  ENTRY(length, 40000), ENTRY(copy, 200000)};
    for (uint32_t i = 0, state = 1; i < N; i++, state = state * 1664525 + 1013904223) {
        x[i] = a[i] = state % 1000 / 7.0 + 1, b[i] = state % 999 / 3.0 + 1;
        words[i] = state >> 4, halves[i] = state >> 12, bytes[i] = state >> 20;
        text[i] = i < N - 1 ? 'a' + state % 26 : 0;
    }
    for (size_t k = 0; k < sizeof kernels / sizeof *kernels; k++)
        if (argc < 2 || strcmp(argv[1], kernels[k].name) == 0)
            for (int round = 0; round < kernels[k].rounds; round++) kernels[k].run();
    for (int i = 0; i < N; i++)
        sum = sum * 31 + (uint64_t)(1000 * (y[i] + c[i])) + other[i] + pixels[i] + copied[i];
    printf("%llx\n", (unsigned long long)sum);
}
