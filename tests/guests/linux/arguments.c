/* Makes every system call with good arguments, and then with each pointer and length spoiled in
   turn. It prints what went wrong, and any call of the kernel's that has no row here. */

#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/shm.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#ifndef SYS_riscv_hwprobe
#define SYS_riscv_hwprobe 258
#endif
#ifndef SYS_fchmodat2
#define SYS_fchmodat2 452
#endif

/* A call's arguments are numbers, and letters that `argument` explains. Capitals get spoiled. */
#define ROW(name, arguments) {SYS_##name, #name, arguments}
/* It has no pointer or length, or none that Linux looks at during the call. */
#define PLAIN(name) {SYS_##name, #name, NULL}

// clang-format off
static const struct row { long number; const char *name, *arguments; } rows[] = {
    ROW(setxattr, "P X B 8 0"), ROW(lsetxattr, "P X B 8 0"), ROW(fsetxattr, "f X B 8 0"),
    ROW(getxattr, "P X b 8"), ROW(lgetxattr, "P X b 8"), ROW(fgetxattr, "f X b 8"),
    ROW(listxattr, "P b 99"), ROW(llistxattr, "P b 99"), PLAIN(flistxattr),
    ROW(removexattr, "P X"), ROW(lremovexattr, "P X"), ROW(fremovexattr, "f X"),
    ROW(getcwd, "B 4096"), ROW(epoll_ctl, "e 3 s B"), ROW(epoll_pwait, "e B N 0 B N"),
    ROW(epoll_pwait2, "e B N B B N"), ROW(fcntl, "f 5 B"), ROW(ioctl, "s 0x541b B"),
    ROW(mknodat, "c P 0 0"), ROW(mkdirat, "c P 0"), ROW(unlinkat, "c X 0"),
    ROW(symlinkat, "P c P"), ROW(linkat, "c P c P 0"), ROW(renameat2, "c P c P 0"),
    ROW(statfs, "P B"), ROW(fstatfs, "f B"), ROW(truncate, "P 99"), ROW(faccessat, "c P 0"),
    ROW(faccessat2, "c P 0 0"), ROW(chdir, "P"), ROW(fchmodat, "c P 0600"),
    ROW(fchownat, "c P -1 -1 0"), ROW(openat, "c P 0"), ROW(pipe2, "B 0"),
    ROW(getdents64, "d B 99"), ROW(read, "f B N"), ROW(write, "f B N"), ROW(readv, "f V N"),
    ROW(writev, "f V N"), ROW(pread64, "f B N 0"), ROW(pwrite64, "f B N 0"),
    ROW(preadv, "f V N 0"), ROW(pwritev, "f V N 0"), ROW(preadv2, "f V N 0 0 0"),
    ROW(pwritev2, "f V N 0 0 0"), ROW(sendfile, "w f B 8"), ROW(splice, "f B w 0 8 0"),
    ROW(copy_file_range, "f B f B 0 0"), ROW(pselect6, "N B B B B B"), ROW(ppoll, "B N B B N"),
    ROW(signalfd4, "-1 B N 0"), ROW(readlinkat, "c K B N"), ROW(newfstatat, "c P B 0"),
    ROW(fstat, "f B"), ROW(statx, "c P 0 0 B"), ROW(utimensat, "c P B 0"),
    ROW(timerfd_settime, "t 0 B B"), ROW(timerfd_gettime, "t B"), ROW(memfd_create, "P 0"),
    ROW(futex, "B 0 0 B"), ROW(set_robust_list, "b 24"), ROW(get_robust_list, "0 B B"),
    ROW(nanosleep, "B 0"), ROW(clock_nanosleep, "0 0 B 0"), ROW(getitimer, "0 B"),
    ROW(setitimer, "0 B B"), ROW(timer_create, "0 0 B"), ROW(timer_gettime, "0 B"),
    ROW(timer_settime, "0 0 B B"), ROW(clock_gettime, "0 B"), ROW(clock_getres, "0 B"),
    ROW(gettimeofday, "B B"), ROW(times, "B"), ROW(getrusage, "0 B"),
    ROW(sched_getaffinity, "0 8 B"), ROW(sched_setaffinity, "0 8 L"), ROW(sched_getparam, "0 B"),
    ROW(sched_setparam, "0 B"), ROW(sched_setscheduler, "0 0 B"), ROW(sched_rr_get_interval, "0 B"),
    ROW(sigaltstack, "0 B"), ROW(rt_sigsuspend, "B N"), ROW(rt_sigaction, "10 B B N"),
    ROW(rt_sigprocmask, "0 B B N"), ROW(rt_sigpending, "B N"), ROW(rt_sigtimedwait, "B 0 B N"),
    ROW(rt_sigqueueinfo, "i 0 B"), ROW(rt_tgsigqueueinfo, "i i 0 B"),
    ROW(getresuid, "B B B"), ROW(getresgid, "B B B"), ROW(uname, "B"), ROW(sysinfo, "B"),
    ROW(getrlimit, "4 B"), ROW(setrlimit, "4 B"), ROW(prlimit64, "0 4 B B"), ROW(prctl, "16 B"),
    ROW(getcpu, "B B"), ROW(getrandom, "B 8 0"), ROW(riscv_hwprobe, "B 1 0 0 0"),
    ROW(socketpair, "1 1 0 B"), ROW(bind, "l A N"), ROW(connect, "s A N"), ROW(accept, "l B L"),
    ROW(accept4, "l B L 0"), ROW(getsockname, "s B L"), ROW(getpeername, "s B L"),
    ROW(sendto, "s B N 0 A N"), ROW(recvfrom, "s B N 0 b L"), ROW(setsockopt, "s 1 2 B N"),
    ROW(getsockopt, "s 1 2 B L"), ROW(sendmsg, "s B 0"), ROW(recvmsg, "s B 0"),
    ROW(sendmmsg, "s B 1 0"), ROW(munmap, "m N"), ROW(mremap, "M 8 N 1"), ROW(mmap, "0 N 3 34 -1 0"),
    ROW(mprotect, "M N 3"), ROW(msync, "M N 0"), ROW(mlock, "M N"), ROW(munlock, "M N"),
    ROW(mlock2, "M N 0"), ROW(mincore, "M N B"), ROW(madvise, "M N 0"),
    ROW(ftruncate, "f N"), ROW(fallocate, "f 0 0 N"), ROW(fadvise64, "f 0 N 0"),
    ROW(wait4, "-1 B 0 B"), ROW(waitid, "0 0 B 4 B"), ROW(clone3, "B 64"),
    ROW(execve, "Q B B"), ROW(execveat, "c Q B B 0"),
    PLAIN(eventfd2), PLAIN(epoll_create1), PLAIN(dup), PLAIN(dup3), PLAIN(flock), PLAIN(fchdir),
    PLAIN(fchmod), PLAIN(fchown), PLAIN(close), PLAIN(close_range), PLAIN(lseek), PLAIN(sync),
    PLAIN(syncfs), PLAIN(fsync), PLAIN(fdatasync), PLAIN(sync_file_range), PLAIN(readahead),
    PLAIN(timerfd_create), PLAIN(timer_getoverrun), PLAIN(timer_delete), PLAIN(exit),
    PLAIN(exit_group), PLAIN(set_tid_address), PLAIN(clone), PLAIN(sched_yield), PLAIN(kill),
    PLAIN(tkill), PLAIN(tgkill), PLAIN(rt_sigreturn), PLAIN(getpgid), PLAIN(setpgid), PLAIN(getsid),
    PLAIN(setsid), PLAIN(umask), PLAIN(getpid), PLAIN(getppid), PLAIN(getuid), PLAIN(geteuid),
    PLAIN(getgid), PLAIN(getegid), PLAIN(gettid), PLAIN(socket), PLAIN(listen), PLAIN(shutdown),
    PLAIN(brk), PLAIN(mlockall), PLAIN(munlockall), PLAIN(riscv_flush_icache),
    PLAIN(sched_getscheduler), PLAIN(sched_get_priority_max), PLAIN(sched_get_priority_min),
    PLAIN(getpriority), PLAIN(setpriority), PLAIN(membarrier), ROW(getgroups, "G b"),
    ROW(setgroups, "N B"), PLAIN(setuid), PLAIN(setgid), PLAIN(setreuid), PLAIN(setregid),
    PLAIN(setresuid), PLAIN(setresgid), PLAIN(setfsuid), PLAIN(setfsgid), PLAIN(personality),
    PLAIN(inotify_init1), ROW(inotify_add_watch, "y P 2"), PLAIN(inotify_rm_watch),
    PLAIN(ioprio_set), PLAIN(ioprio_get), PLAIN(unshare), PLAIN(tee), ROW(vmsplice, "w V N 0"),
    ROW(capget, "H B"), ROW(capset, "H B"), ROW(sched_setattr, "0 B 0"), ROW(sched_getattr, "0 B 56 0"),
    ROW(recvmmsg, "s B 1 0 B"), ROW(openat2, "c P B 24"), ROW(fchmodat2, "c P 0600 0"),
    PLAIN(pidfd_open), PLAIN(pidfd_getfd), ROW(pidfd_send_signal, "h 0 B 0"),
    PLAIN(msgget), ROW(msgctl, "q 2 B"), ROW(msgsnd, "q L N 0"), ROW(msgrcv, "q B 8 0 0"),
    PLAIN(semget), ROW(semctl, "u 0 2 B"), ROW(semop, "u B 1"), ROW(semtimedop, "u B 1 B"),
    PLAIN(shmget), ROW(shmctl, "g 2 B"), PLAIN(shmat), ROW(shmdt, "T"),
};
// clang-format on

static char zeros[4096];
static int pair[2], pipe_ends[2], set, listener;
static const struct sockaddr address = {AF_UNIX, "socket"};

static long argument(const char *word) {
    static struct iovec vector[8] = {{zeros, 8}};
    static long length = 255;
    static const unsigned header[2] = {0x20080522, 0};
    // clang-format off
    switch (*word) {
    case 'A': return (long)&address;
    case 'B': case 'b': return (long)zeros;
    case 'G': return 1024;
    case 'H': return (long)header;
    case 'K': case 'Q': return (long)"/proc/self/exe";
    case 'L': return (long)&length;
    case 'M': case 'm': return (long)mmap(NULL, 4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    case 'N': return 8;
    case 'P': return (long)"file";
    case 'T': return (long)shmat(shmget(IPC_PRIVATE, 1, 0600), NULL, 0);
    case 'V': return (long)vector;
    case 'X': return (long)"user.name";
    case 'c': return AT_FDCWD;
    case 'd': return open(".", O_RDONLY);
    case 'e': return set;
    case 'f': return open("file", O_RDWR);
    case 'g': return shmget(IPC_PRIVATE, 1, 0600);
    case 'h': return syscall(SYS_pidfd_open, getpid(), 0);
    case 'i': return getpid();
    case 'l': return connect(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0), &address, sizeof address), listener;
    case 'q': return msgsnd(msgget(1, IPC_CREAT | 0600), &length, 0, 0) ? -1 : msgget(1, 0);
    case 's': return write(pair[1], "x", 1) ? pair[0] : -1;
    case 't': return timerfd_create(CLOCK_MONOTONIC, 0);
    case 'u': return semget(IPC_PRIVATE, 1, 0600);
    case 'w': return pipe_ends[1];
    case 'y': return inotify_init1(0);
    default: return strtol(word, NULL, 0);
    }
    // clang-format on
}

static void ignore(int number) { (void)number; }

/* Makes the call in a child, with `bad` as argument number `spoiled`, and returns its error. */
static int attempt(long number, char **words, int spoiled, long bad) {
    int status = 0;
    if (fork() == 0) {
        long args[6] = {0};
        timer_t timer;
        /* Something to wait for, a timer to ask about, and an end to any wait. */
        if (fork() == 0) {
            _exit(0);
        }
        timer_create(CLOCK_MONOTONIC, NULL, &timer);
        alarm(1);
        for (int i = 0; words[i] != NULL; i++) {
            args[i] = i == spoiled ? bad : argument(words[i]);
        }
        _exit(syscall(number, args[0], args[1], args[2], args[3], args[4], args[5]) < 0 ? errno : 0);
    }
    wait(&status);
    return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

static int check(const struct row *row) {
    /* Nearly null, in the Memento region, just past user space, and the kernel's. */
    static const long pointers[] = {8, 1L << 36, 1L << 38, -4096};
    static const long lengths[] = {-8192, -0x7fffffff80000000};
    char text[64];
    char *words[7] = {0};
    int count = 0;
    (void)snprintf(text, sizeof text, "%s", row->arguments); // NOLINT
    for (int i = 0; (words[i] = strtok(i == 0 ? text : NULL, " ")) != NULL; i++) {
    }
    int error = attempt(row->number, words, -1, 0);
    if (error == EFAULT || error == EINVAL || error == ENOSYS) {
        printf("%s gives %s with good arguments\n", row->name, strerrorname_np(error));
    }
    for (int i = 0; words[i] != NULL; i++) {
        int is_length = strchr("GN", *words[i]) != NULL;
        /* Linux says ENOMEM of a bad range of addresses. */
        int is_range = strpbrk(row->arguments, "M") != NULL || row->number == SYS_mmap;
        for (int n = 0; *words[i] >= 'A' && *words[i] <= 'Z' && n < (is_length ? 2 : 4); n++) {
            long bad = is_length ? lengths[n] : pointers[n];
            error = attempt(row->number, words, i, bad);
            count++;
            if (error != EFAULT && error != EINVAL && !(is_range && error == ENOMEM)) {
                printf("%s gives error %d with %#lx as argument %d\n", row->name, error, bad, i);
            }
        }
    }
    return count;
}

int main(int argc, char **argv) {
    char listed[512] = {0};
    int count = 0;
    if (argc == 0 || *argv[0] == 0) {
        return 0; /* The row of execve started us. */
    }
    listener = socket(AF_UNIX, SOCK_STREAM, 0);
    set = epoll_create1(0);
    if (write(creat("file", 0600), zeros, 99) != 99 || pipe(pipe_ends) ||
        socketpair(AF_UNIX, SOCK_DGRAM, 0, pair) || bind(listener, &address, sizeof address) ||
        listen(listener, 128) ||
        epoll_ctl(set, EPOLL_CTL_ADD, pair[0], &(struct epoll_event){EPOLLOUT, {0}}) ||
        sigaction(SIGALRM, &(struct sigaction){.sa_handler = ignore}, NULL)) {
        return 1;
    }
    for (const struct row *row = rows; row < rows + sizeof rows / sizeof *rows; row++) {
        listed[row->number] = 1;
        count += row->arguments != NULL ? check(row) : 0;
    }
    for (long number = 0; number < 512; number++) {
        if (!listed[number] && attempt(number, (char *[]){"-1", "-1", NULL}, -1, 0) != ENOSYS) {
            printf("system call %ld has no row\n", number);
        }
    }
    printf("%s\n", count > 500 ? "done" : "too few cases");
    return 0;
}
