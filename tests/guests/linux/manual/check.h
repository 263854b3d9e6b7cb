/* Checks of what Linux's manual pages promise. Each program here builds for the host too, whose kernel is the judge. */

#ifndef CHECK_H
#define CHECK_H

#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define PAGE 4096L
#define READ_WRITE (PROT_READ | PROT_WRITE)

static inline void check(int holds, const char *text, int line) {
    if (!holds) {
        printf("line %d: not so: %s (%s)\n", line, text, strerror(errno));
        exit(1);
    }
}

#define CHECK(condition) check(!!(condition), #condition, __LINE__)
#define FAILS(call, error) check((long)(call) == -1 && errno == (error), #call " fails with " #error, __LINE__)

static inline int status_of(pid_t child, int options) {
    int status = -1;
    while (waitpid(child, &status, options) < 0 && errno == EINTR) {}
    return status;
}

/* Runs statements in a child, and gives its number. */
#define CHILD(...) ({ pid_t child_ = fork(); if (child_ == 0) { __VA_ARGS__; exit(0); } child_; })
#define DIES_OF(signal, ...) CHECK((status_of(CHILD(__VA_ARGS__), 0) & 0x7f) == (signal))

static inline int nameless(int flags) { return open(".", O_TMPFILE | O_RDWR | flags, 0600); }

static inline char *pages(long count, int flags) { return mmap(0, count * PAGE, READ_WRITE, flags | MAP_ANONYMOUS, -1, 0); }

static inline void block(int signal) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, signal);
    sigprocmask(SIG_BLOCK, &set, 0);
}

/* Waits for a blocked signal. */
static inline int comes(int signal, siginfo_t *info) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, signal);
    return sigtimedwait(&set, info, &(struct timespec){20, 0}) == signal;
}

/* The start of a file, as text. */
static inline char *slurp(const char *path) {
    static char text[1 << 16];
    int fd = open(path, O_RDONLY);
    long length = 0, count;
    while (fd >= 0 && (count = read(fd, text + length, sizeof text - 1 - length)) > 0) length += count;
    if (fd >= 0) close(fd);
    text[length] = 0;
    return text;
}

static inline void until_asleep(pid_t pid) {
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/stat", pid);
    while (!strstr(slurp(path), ") S ")) usleep(1000);
}

/* Each case has a process of its own. With an argument, only that case runs, in this process. */
#define CASE(name) \
    do { \
        if (argc == 1) printf("%s %s\n", #name, status_of(CHILD(name()), 0) == 0 ? "holds" : "fails"); \
        else if (!strcmp(argv[1], #name)) name(); \
    } while (0)

#define MAIN int main(int argc, char **argv)

/* Whoever started us may have left signals ignored, as nohup does. */
__attribute__((constructor)) static void prepare(void) {
    setvbuf(stdout, 0, _IONBF, 0);
    for (int number = SIGHUP; number <= SIGSYS; number++) signal(number, SIG_DFL);
}

#endif
