/* getrlimit(2). */

#include "check.h"

#include <sys/resource.h>
#include <sys/sendfile.h>

#define MIB (1L << 20)

static void limit(int resource, rlim_t soft) {
    struct rlimit limits;
    CHECK(getrlimit(resource, &limits) == 0);
    limits.rlim_cur = soft;
    CHECK(setrlimit(resource, &limits) == 0);
}

__attribute__((noinline)) static void use_stack(long bytes) {
    volatile char frame[bytes];
    for (long at = bytes - 1; at >= 0; at -= 16 * PAGE) frame[at] = 1;
    CHECK(frame[bytes - 1] == 1);
}

static void use_much_stack(void) { use_stack(300 * MIB); }
static void use_little_stack(void) { use_stack(2 * MIB); }

static void stack(void) {
    limit(RLIMIT_STACK, 8 * MIB);
    DIES_OF(SIGSEGV, use_stack(9 * MIB));
    DIES_OF(SIGSEGV, limit(RLIMIT_STACK, MIB); use_little_stack());
    DIES_OF(SIGSEGV, limit(RLIMIT_STACK, MIB); execl("/proc/self/exe", "", "use_little_stack", NULL));
    CHECK(status_of(CHILD(limit(RLIMIT_STACK, 400 * MIB); CHECK(!execl("/proc/self/exe", "", "use_much_stack", NULL))), 0) == 0);
    CHECK(status_of(CHILD(limit(RLIMIT_STACK, RLIM_INFINITY); CHECK(!execl("/proc/self/exe", "", "use_much_stack", NULL))), 0) == 0);
    limit(RLIMIT_STACK, 64 * MIB);
    use_stack(60 * MIB);
}

static void address_space(void) {
    limit(RLIMIT_AS, 64 * MIB);
    FAILS(pages(64 * MIB / PAGE, MAP_SHARED), ENOMEM);
    FAILS(sbrk(64 * MIB), ENOMEM);
    char *area = pages(40 * MIB / PAGE, MAP_PRIVATE);
    CHECK(area != MAP_FAILED && mmap(area, 40 * MIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == area);
    FAILS(mremap(area, 40 * MIB, 64 * MIB, MREMAP_MAYMOVE), ENOMEM);
    CHECK(mremap(area, 40 * MIB, 48 * MIB, MREMAP_MAYMOVE) != MAP_FAILED);
}

static void data(void) {
    limit(RLIMIT_DATA, 16 * MIB);
    FAILS(pages(16 * MIB / PAGE, MAP_PRIVATE), ENOMEM);
    FAILS(sbrk(16 * MIB), ENOMEM);
    char *area = mmap(0, 32 * MIB, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(pages(32 * MIB / PAGE, MAP_SHARED) != MAP_FAILED && mprotect(area, 8 * MIB, READ_WRITE) == 0);
    FAILS(mprotect(area, 32 * MIB, READ_WRITE), ENOMEM);
}

static void file_size(void) {
    int fd = nameless(0), from = nameless(0);
    CHECK(write(from, "0123456789", 10) == 10);
    /* Our own output may be a file, which needs room too. */
    limit(RLIMIT_FSIZE, MIB);
    CHECK(pwrite(fd, "0123456789", 10, MIB - 4) == 4 && pwrite(fd, "", 0, MIB) == 0);
    DIES_OF(SIGXFSZ, CHECK(pwrite(fd, "x", 1, MIB)));
    signal(SIGXFSZ, SIG_IGN);
    FAILS(pwrite(fd, "x", 1, MIB), EFBIG);
    FAILS(ftruncate(fd, MIB + 1), EFBIG);
    FAILS(fallocate(fd, 0, MIB, 1), EFBIG);
    CHECK(lseek(fd, -3, SEEK_END) > 0 && sendfile(fd, from, &(off_t){0}, 10) == 3);
}

static void locked_memory(void) {
    char *area = pages(8, MAP_PRIVATE);
    limit(RLIMIT_MEMLOCK, 4 * PAGE);
    CHECK(mlock(area, 3 * PAGE) == 0 && mlock(area, 4 * PAGE) == 0);
    FAILS(mlock(area + 4 * PAGE, 1), ENOMEM);
    FAILS(pages(1, MAP_PRIVATE | MAP_LOCKED), EAGAIN);
    FAILS(mlockall(MCL_CURRENT), ENOMEM);
    CHECK(munlockall() == 0 && mlock(area + 4 * PAGE, 1) == 0);
}

static void pending_signals(void) {
    block(SIGRTMIN);
    limit(RLIMIT_SIGPENDING, 3);
    for (int n = 0; n < 3; n++) CHECK(sigqueue(getpid(), SIGRTMIN, (union sigval){n}) == 0);
    FAILS(sigqueue(getpid(), SIGRTMIN, (union sigval){0}), EAGAIN);
}

static void processor_time(void) { DIES_OF(SIGXCPU, limit(RLIMIT_CPU, 0); for (;;) getppid()); }

MAIN {
    CASE(stack);
    CASE(address_space);
    CASE(data);
    CASE(file_size);
    CASE(locked_memory);
    CASE(pending_signals);
    CASE(processor_time);
    if (argc > 1) {
        CASE(use_much_stack);
        CASE(use_little_stack);
    }
}
