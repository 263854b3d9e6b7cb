/* Generates code, makes it hot, and then changes it in each way that a program can. */

#define _GNU_SOURCE
#include <assert.h>
#include <setjmp.h>
#include <signal.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

enum { PAGE = 4096, HOT = 500, ALL = PROT_READ | PROT_WRITE | PROT_EXEC };

static sigjmp_buf escape;

static void emit(uint32_t *code, int value) {
    code[0] = (uint32_t)value << 20 | 0x513; /* li a0, value */
    code[1] = 0x8067;                        /* ret */
    __builtin___clear_cache((char *)code, (char *)(code + 2));
}

static uint32_t *make(void *address, int value) {
    uint32_t *code = mmap(address, PAGE, ALL, MAP_PRIVATE | MAP_ANONYMOUS | (address ? MAP_FIXED : 0), -1, 0);
    assert(code != MAP_FAILED);
    emit(code, value);
    return code;
}

static __attribute__((noipa)) void expect(uint32_t *code, int value) {
    for (int i = 0; i < HOT; i++) assert(((int (*)(void))code)() == value);
}

static void on_fault(int signal) { siglongjmp(escape, signal); } // NOLINT(bugprone-signal-handler)

static __attribute__((noipa)) long depth(long n) { // NOLINT(misc-no-recursion)
    volatile long below = n ? depth(n - 1) : -1;
    return below + 1;
}

/* A jump and then an instruction lead from one page into the next, which changes under them. */
static void across_pages(void) {
    char *pages = mmap(NULL, 2L * PAGE, ALL, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    uint32_t *first = (uint32_t *)pages, *second = (uint32_t *)(pages + PAGE);
    first[0] = 0x106f; /* j .+4096 */
    emit(second, 6), expect(first, 6);
    emit(second, 7), expect(first, 7);
    make(second, 8), expect(first, 8);
    uint32_t *halves = (uint32_t *)(pages + PAGE - 2);
    for (int value = 9; value < 13; value++) {
        const uint32_t code[] = {(uint32_t)value << 20 | 0x513, 0x8067};
        if (value % 2 == 0) make(second, 0);
        const int kept = value == 9 ? 0 : 2;
        memcpy((char *)halves + kept, (const char *)code + kept, sizeof code - kept);
        __builtin___clear_cache(pages, pages + 2L * PAGE);
        expect(halves, value);
    }
}

static volatile long *cells;
static volatile long faults, ticks;

/* The store before the one that faults has happened, and the one after it has not. */
static void on_closed_page(int signal) {
    assert(mprotect((void *)(cells + 2), PAGE, ALL) == 0); // NOLINT(bugprone-signal-handler)
    faults += signal == SIGSEGV && cells[1] == cells[2] + 1 && cells[0] == cells[2];
}

static void on_tick(int signal) { ticks += signal == SIGALRM; }

/* A hot loop stores to both sides of a page boundary, and is interrupted by faults and by a timer. */
static void within_a_loop(void) {
    cells = (long *)((char *)mmap(NULL, 2L * PAGE, ALL, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) + PAGE) - 2;
    signal(SIGSEGV, on_closed_page), signal(SIGALRM, on_tick);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 100}, {0, 100}}, NULL);
    for (int round = 0; round < 3 || ticks < 3; round++) {
        assert(mprotect((void *)(cells + 2), PAGE, PROT_READ) == 0);
        volatile long *own = cells;
        for (long left = 40L * HOT, n = own[0] + 1; left > 0; left--, n++) own[1] = n, own[2] = n, own[0] = n;
        assert(faults == round + 1 && cells[0] == 40L * HOT * faults);
    }
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
}

int main(void) {
    across_pages(), within_a_loop();
    uint32_t *code = make(NULL, 1), *other = make(NULL, 2);
    expect(code, 1), expect(other, 2);
    emit(code, 3), expect(code, 3);
    make(code, 4), expect(code, 4);
    assert(mremap(other, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, code) == code);
    expect(code, 2);

    if (fork() == 0) {
        emit(code, 5), expect(code, 5);
        _exit(0);
    }
    int status;
    expect(code, 2);
    assert(wait(&status) > 0 && status == 0);
    expect(code, 2);

    signal(SIGSEGV, on_fault);
    assert(mprotect(code, PAGE, PROT_READ) == 0);
    if (sigsetjmp(escape, 1) == 0) {
        expect(code, 2);
        return 1;
    }
    /* So deep that generated code is left on the way. */
    return depth(100000) != 100000;
}
