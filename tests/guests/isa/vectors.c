// Vector state under an OS. The compiler never uses the vector registers itself.

#include <assert.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

__asm__(".option arch, +v");

static void copy(char *to, const char *from, long bytes) {
    for (long done; bytes > 0; to += done, from += done, bytes -= done)
        __asm__ volatile("vsetvli %0, %1, e8, m8, ta, ma; vle8.v v8, (%2); vse8.v v8, (%3)"
                         : "=&r"(done)
                         : "r"(bytes), "r"(from), "r"(to)
                         : "memory");
}

static void hold(long value) {
    __asm__ volatile("vsetivli zero, 2, e64, m1, ta, ma; vmv.v.x v8, %0" : : "r"(value));
}

static long held(void) {
    long value;
    __asm__ volatile("vredsum.vs v9, v8, v8; vmv.x.s %0, v9" : "=r"(value));
    return value / 3;
}

static char *pages;

// It opens the page that an access has stopped at, and spoils the unit's state.
static void repair(int signal) {
    hold(signal);
    mprotect(pages + 4096, 4096, PROT_READ | PROT_WRITE);
}

// It runs long enough to lose its hart, with no system call, after which the state may be lost.
static void *keep(void *value) {
    hold((long)value);
    for (long round = 0; round < 600000; round++) assert(held() == (long)value);
    return NULL;
}

int main(void) {
    static char text[512];
    for (int n = 0; n < 512; n++) text[n] = (char)(n % 251 + 1);
    pages = mmap(NULL, 8192, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    // The handler's stack has no more room than Linux asks for, with a page below that faults.
    const size_t room = getauxval(AT_MINSIGSTKSZ) ? getauxval(AT_MINSIGSTKSZ) + 512 : 2560;
    char *guard = mmap(NULL, 1 << 16, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    mprotect(guard, 4096, PROT_NONE);
    sigaltstack(&(stack_t){.ss_sp = guard + 4096, .ss_size = room}, NULL);
    sigaction(SIGSEGV, &(struct sigaction){.sa_handler = repair, .sa_flags = SA_ONSTACK}, NULL);
    for (int before = 1; before < 200; before += 7) {
        mprotect(pages + 4096, 4096, PROT_NONE);
        copy(pages + 4096 - before, text, 300);
        assert(memcmp(pages + 4096 - before, text, 300) == 0);
    }
    // These lie across pages that nothing has touched, and use up the unit's pool.
    for (int n = 0; n < 4000; n++) {
        char *object = malloc(488);
        copy(object, text, 488);
        assert(memcmp(object, text, 488) == 0);
    }
    pid_t child = fork();
    pthread_t other;
    pthread_create(&other, NULL, keep, (void *)(child + 5L));
    keep((void *)(child + 7L));
    pthread_join(other, NULL);
    int status = 0;
    if (child) wait(&status);
    if (child && !status) puts("done");
}
