/* Things for a debugger to meet in a Linux program. The argument names one. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

__thread long own = 5;
static const char *program, *library;
static volatile int handled, origin;
static sigjmp_buf recovery;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
char *note, *nowhere = (char *)24;
char untouched[1 << 24];

long mark(long value) { return value; }

static void handler(int number, siginfo_t *info, void *context) {
    (void)context;
    handled++;
    origin = info->si_code;
    if (number == SIGSEGV) siglongjmp(recovery, info->si_addr == nowhere ? 1 : 2);
}

static int status_of_child(void) {
    int status = 0;
    while (wait(&status) < 0 && errno == EINTR) continue;
    return WIFEXITED(status) ? WEXITSTATUS(status) : 100 + WTERMSIG(status);
}

static int raises(void) {
    raise(SIGUSR1);
    return handled ? 10 + (origin == SI_TKILL) : 0;
}

static int sleeps(void) {
    alarm(1);
    pause();
    return handled;
}

static int faults(void) {
    switch (sigsetjmp(recovery, 1)) {
    case 0: return *nowhere;
    case 1: return 7;
    default: return 8;
    }
}

static void *raiser(void *unused) {
    usleep(200);
    for (int round = 0; round < 5; round++) raise(SIGUSR1);
    return unused;
}

/* One thread's signals come while gdb attends to the other. */
static int races(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, raiser, NULL);
    mark(0);
    pthread_join(thread, NULL);
    return handled;
}

static void *locker(void *unused) {
    pthread_mutex_lock(&lock);
    return unused;
}

static int deadlocks(void) {
    pthread_t thread;
    pthread_mutex_lock(&lock);
    pthread_create(&thread, NULL, locker, NULL);
    return pthread_join(thread, NULL);
}

static int forks(void) {
    note = strdup("inherited");
    if (fork() == 0) _exit((int)mark(20));
    return (int)mark(status_of_child() + 1);
}

static int abandons(void) {
    if (fork() == 0) pause();
    return usleep(1000) + 4;
}

static int execs(void) { return execl(program, program, "lands", NULL); }

static int lands(void) { return (int)mark(30); }

static void *execer(void *unused) {
    execs();
    return unused;
}

static int execs_in_thread(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, execer, NULL);
    return pthread_join(thread, NULL);
}

static int vforks(void) {
    // NOLINTNEXTLINE(*fork): gdb is to follow it.
    if (vfork() == 0) _exit(execs());
    return (int)mark(status_of_child() + 1);
}

static void *marker(void *unused) {
    usleep(100);
    mark(1);
    return unused;
}

/* Another thread comes to a breakpoint while the child has the memory. */
static int vforks_slowly(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, marker, NULL);
    // NOLINTNEXTLINE(*fork): the child only sleeps.
    if (vfork() == 0) _exit(usleep(1000));
    return pthread_join(thread, NULL);
}

static int calls(void) {
    mark(0);
    close(77);
    usleep(1000);
    return errno;
}

static void *keeper(void *value) {
    own = (long)value;
#ifdef LOADS
    ((void (*)(long))dlsym(dlopen(library, RTLD_NOW), "keep"))(own + 1);
#endif
    errno = (int)own;
    mark(own);
    return NULL;
}

static int keeps(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, keeper, (void *)42);
    return pthread_join(thread, NULL);
}

static void discard(void *object) { free(object); }

static int frees_twice(void) {
    note = strdup("still here");
    void *object = malloc(40);
    discard(object);
    discard(object); // NOLINT(*Malloc): the crash to be found.
    return 0;
}

static void *measurer(void *unused) {
    volatile double ratio = 2.5;
    __asm__ volatile("fld fs1, %0" : : "m"(ratio) : "fs1");
    return (char *)unused + strlen(nowhere);
}

static int crashes_in_thread(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, measurer, NULL);
    return pthread_join(thread, NULL);
}

static int crashes_in_child(void) {
    if (fork() == 0) _exit(crashes_in_thread());
    return status_of_child();
}

static int descend(int depth) { return depth ? descend(depth - 1) + 1 : *nowhere; }

static int recurses(void) { return descend(30); }

static struct {
    long before, count, after;
} tally;

static int spins(void) {
    for (long round = 0; round < 3; round++) {
        for (int turn = 0; turn < 1000; turn++) {
            tally.before++;
            tally.count += turn;
            tally.after++;
        }
        mark(round);
    }
    return tally.before != tally.after;
}

#define SCENE(name) {#name, name}
static const struct {
    const char *name;
    int (*play)(void);
} scenes[] = {
    SCENE(raises), SCENE(sleeps), SCENE(faults), SCENE(races), SCENE(deadlocks), SCENE(forks),
    SCENE(abandons), SCENE(execs), SCENE(lands), SCENE(execs_in_thread), SCENE(vforks),
    SCENE(calls), SCENE(keeps), SCENE(frees_twice), SCENE(crashes_in_thread),
    SCENE(crashes_in_child), SCENE(recurses), SCENE(vforks_slowly), SCENE(spins),
};

int main(int argc, char **argv) {
    if (argc < 2) return 99;
    program = argv[0];
    library = argv[2];
    struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO};
    /* With this handler, a signal from outside could end any wait. */
    if (strcmp(argv[1], "deadlocks") != 0) sigaction(SIGUSR1, &action, NULL);
    sigaction(SIGALRM, &action, NULL);
    if (strcmp(argv[1], "faults") == 0) sigaction(SIGSEGV, &action, NULL);
    for (size_t index = 0; index < sizeof scenes / sizeof *scenes; index++)
        if (strcmp(argv[1], scenes[index].name) == 0) return scenes[index].play();
    return 99;
}
