/* What a real kernel could get wrong about the Memento region. The argument names a case. */

#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../linux/object.h"
#include "../linux/show.h"

#define MIB (1L << 20)
#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)

static char *region[2];
static atomic_int stage;

static int enable(void) {
    return prctl(PR_MEMENTO, 1, region, 0, 0);
}

static int status_of(pid_t child) {
    int status;
    return waitpid(child, &status, 0) == child ? status : -1;
}

static pthread_t start(void *(*run)(void *), void *argument) {
    pthread_t thread;
    if (pthread_create(&thread, NULL, run, argument) != 0) abort();
    return thread;
}

static long join(pthread_t thread) {
    void *result;
    pthread_join(thread, &result);
    return (long)result;
}

static void pin(int hart) {
    cpu_set_t set = {0};
    CPU_SET(hart, &set);
    if (sched_setaffinity(0, sizeof set, &set) != 0) abort();
}

/* A list of 512-byte objects, each of which knows its own address. */
static char **make_list(long bytes) {
    char **list = NULL;
    for (long i = 0; i < bytes / 512; i++) {
        char **object = (char **)obj_alloc(512);
        object[0] = (char *)list;
        object[63] = (char *)object;
        list = object;
    }
    return list;
}

static void free_list(char **list) {
    while (list != NULL) {
        char **next = (char **)*list;
        if (list[63] != (char *)list) abort();
        obj_free(list);
        list = next;
    }
}

/* An object in a page of a live arena that nothing has touched. */
static char *untouched(void) {
    for (int i = 0; i < 16; i++) obj_alloc(512);
    return obj_alloc(512);
}

static sigjmp_buf resume;
static siginfo_t caught;

static void catch(int signal, siginfo_t *info, void *context) {
    (void)context;
    caught = *info;
    siglongjmp(resume, signal);
}

#define SHOW_FAULT(action)                                                                         \
    if (sigsetjmp(resume, 1) == 0) {                                                               \
        action;                                                                                    \
        abort();                                                                                   \
    }                                                                                              \
    printf("%s: code %d at %p\n", #action, caught.si_code, caught.si_addr)

static void faults(void) {
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = catch, .sa_flags = SA_SIGINFO}, NULL);
    char *first = obj_alloc(8);
    for (int i = 0; i < 600; i++) obj_alloc(8);
    SHOW_FAULT(obj_free(first + 1));
    SHOW_FAULT(*(volatile char *)(region[0] + MIB) = 1);
    SHOW_FAULT(((void (*)(void))first)());
    memset(first - 64, 0x41, 64); // NOLINT
    SHOW_FAULT(obj_free(first));
}

static void *use_when_told(void *unused) {
    (void)unused;
    pin(1);
    stage = 1;
    while (stage == 1) {}
    return obj_alloc(8);
}

/* The other thread does not enter the kernel between the prctl and its allocation. */
static void latecomer(void) {
    pin(0);
    pthread_t thread = start(use_when_told, NULL);
    while (stage == 0) {}
    SHOW(enable());
    stage = 2;
    SHOW(join(thread) - (long)region[0]);
}

static void *touch_and_spin(void *object) {
    pin(1);
    stage = *(char *volatile *)object != NULL;
    while (stage == 1) {}
    return NULL;
}

/* Releases arenas while another hart has a translation of one. */
static void shootdown(void) {
    pin(0);
    char **list = make_list(MIB);
    pthread_t thread = start(touch_and_spin, list);
    while (stage == 0) {}
    free_list(list);
    stage = 2;
    SHOW(join(thread));
}

static void *churn(void *unused) {
    while (stage == 0) free_list(make_list(MIB / 4));
    return unused;
}

static void forks(void) {
    char **list = make_list(MIB / 4);
    pthread_t thread = start(churn, NULL);
    int failures = 0;
    for (int i = 0; i < 20; i++) {
        pid_t child = fork();
        if (child == 0) {
            free_list(list);
            free_list(make_list(MIB / 2));
            _exit(0);
        }
        failures += status_of(child) != 0;
    }
    stage = 1;
    join(thread);
    free_list(list);
    SHOW(failures);
}

static void *count_under(void *mutex) {
    for (int i = 0; i < 50; i++) {
        if (pthread_mutex_lock(mutex) != 0) abort();
        int before = stage;
        usleep(20);
        stage = before + 1;
        pthread_mutex_unlock(mutex);
    }
    return NULL;
}

static void *clear_at_exit(void *word) {
    usleep(1000);
    syscall(SYS_set_tid_address, word);
    syscall(SYS_exit, 0);
    return NULL;
}

static void futexes(void) {
    for (int kind = 0; kind < 4; kind++) {
        pthread_mutexattr_t attributes;
        pthread_mutex_t *mutex = (pthread_mutex_t *)obj_alloc(sizeof *mutex);
        pthread_mutexattr_init(&attributes);
        pthread_mutexattr_setpshared(&attributes, kind & 1);
        pthread_mutexattr_setprotocol(&attributes, kind & 2 ? PTHREAD_PRIO_INHERIT : 0);
        pthread_mutex_init(mutex, &attributes);
        pthread_t thread = start(count_under, mutex);
        count_under(mutex);
        join(thread);
    }
    SHOW(stage);

    /* The kernel takes these locks with page faults disabled, and empties the pool as it does. */
    int taken = 0;
    for (int i = 0; i < 1000; i++) {
        int *word = (int *)untouched();
        taken += syscall(SYS_futex, word, FUTEX_LOCK_PI, 0, NULL) == 0 && *word == gettid();
    }
    SHOW(taken);
    SHOW(syscall(SYS_futex, region[0] + MIB, FUTEX_LOCK_PI, 0, NULL));
    SHOW(syscall(SYS_futex, region[0] + MIB, FUTEX_WAIT, 0, NULL));

    volatile int *word = (int *)obj_alloc(4);
    *word = 1;
    start(clear_at_exit, (void *)word);
    while (*word != 0) syscall(SYS_futex, word, FUTEX_WAIT, 1, NULL);
}

static void mappings(void) {
    char **list = make_list(MIB);
    size_t size = region[1] - region[0];
    char *outside = mmap(NULL, MIB, PROT_READ, ANONYMOUS, -1, 0);
    SHOW(mprotect(region[0], size, PROT_READ));
    SHOW(madvise(region[0], size, MADV_DONTNEED));
    SHOW(madvise(region[0], size, MADV_DONTFORK));
    SHOW(mremap(region[0], size, MIB, 0));
    SHOW(mremap(region[0], size, size, MREMAP_MAYMOVE | MREMAP_FIXED, region[0] - size + MIB));
    SHOW(mremap(outside, MIB, MIB, MREMAP_MAYMOVE | MREMAP_FIXED, region[0]));
    SHOW(mmap(region[1], MIB, PROT_READ, ANONYMOUS | MAP_FIXED, -1, 0) == region[1]);
    SHOW(munmap(region[0] - MIB, size + 2 * MIB));
    SHOW(madvise(region[1], MIB, MADV_NORMAL));
    free_list(list);
}

static void pinning(void) {
    long word = 0;
    struct iovec inside = {obj_alloc(8), 8}, outside = {&word, 8};
    SHOW(process_vm_readv(getpid(), &outside, 1, &inside, 1, 0));
    SHOW(process_vm_readv(getpid(), &inside, 1, &outside, 1, 0));
    SHOW(pread(open("/proc/self/mem", O_RDONLY), &word, 8, (off_t)inside.iov_base));
    int disk = open("/dev/vda", O_RDONLY | O_DIRECT);
    SHOW(read(disk, mmap(NULL, 4096, PROT_WRITE, ANONYMOUS, -1, 0), 512));
    SHOW(read(disk, (void *)(((long)untouched() + 511) & -512), 512));
    pid_t child = fork();
    if (child == 0) _exit(ptrace(PTRACE_TRACEME, 0, 0, 0) || raise(SIGSTOP));
    status_of(child);
    SHOW(ptrace(PTRACE_PEEKDATA, child, inside.iov_base, 0));
    kill(child, SIGKILL);
}

static long free_mebibytes(void) {
    struct sysinfo info;
    sysinfo(&info);
    return (long)info.freeram / MIB;
}

static long resident_mebibytes(void) {
    char text[64] = "";
    if (read(open("/proc/self/statm", O_RDONLY), text, sizeof text - 1) < 0) abort();
    return atol(strchr(text, ' ')) / 256;
}

static void accounts(void) {
    long level = free_mebibytes();
    char **list = make_list(16 * MIB);
    SHOW(resident_mebibytes());
    free_list(list);
    usleep(20000);
    SHOW(resident_mebibytes());
    SHOW(level - free_mebibytes());
}

/* The next program gets a region with nothing in it. */
static void replace(void) {
    make_list(MIB);
    obj_alloc(8);
    execl("/proc/self/exe", "patched", "latecomer", NULL);
}

static void limited(void) {
    setrlimit(RLIMIT_AS, &(struct rlimit){1024 * MIB, 1024 * MIB});
    SHOW(enable());
    SHOW(mmap(NULL, MIB, PROT_READ, ANONYMOUS, -1, 0) != MAP_FAILED);
}

static void cycles(void) {
    long before, after;
    __asm__ volatile("rdcycle %0; rdcycle %1" : "=r"(before), "=r"(after));
    SHOW(after > before);
}

/* Points every word of a full arena's header at the kernel's first page, then uses the arena. */
static void vandal(void) {
    long *first = (long *)obj_alloc(8);
    for (int i = 0; i < 600; i++) obj_alloc(8);
    first[-2] = first[-1] = 0x80200000;
    obj_free(first);
}

/* Holds more ordinary memory than the victim does, and works until that has died. */
static void neighbour(void (*victim)(void)) {
    pid_t child = fork();
    if (child == 0) {
        usleep(20000);
        victim();
        _exit(0);
    }
    if (mmap(NULL, 4 * MIB, PROT_WRITE, ANONYMOUS | MAP_POPULATE, -1, 0) == MAP_FAILED) abort();
    char **list = make_list(MIB);
    int status;
    while (waitpid(child, &status, WNOHANG) == 0) free_list(make_list(MIB / 2));
    free_list(list);
    SHOW(WTERMSIG(status));
}

static void hog(void) {
    for (;;) *obj_alloc(512) = 1;
}

/* Its pages are all taken inside a system call. */
static void reading_hog(void) {
    int zero = open("/dev/zero", O_RDONLY);
    while (read(zero, untouched(), 1) == 1) {}
}

int main(int argc, char **argv) {
    static const struct {
        const char *name;
        void (*run)(void);
        enum { ON, OFF, VICTIM } how;
    } cases[] = {
        {"faults", faults, ON},     {"latecomer", latecomer, OFF},
        {"forks", forks, ON},       {"futexes", futexes, ON},
        {"mappings", mappings, ON}, {"pinning", pinning, ON},
        {"accounts", accounts, ON}, {"replace", replace, ON},
        {"limited", limited, OFF},  {"cycles", cycles, OFF},
        {"vandal", vandal, VICTIM}, {"hog", hog, VICTIM},
        {"reading_hog", reading_hog, VICTIM}, {"shootdown", shootdown, ON},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        if (strcmp(argv[argc - 1], cases[i].name) != 0) continue;
        if (cases[i].how != OFF && enable() != 0) return 2;
        cases[i].how == VICTIM ? neighbour(cases[i].run) : cases[i].run();
        return 0;
    }
    return 2;
}
