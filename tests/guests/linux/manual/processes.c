/* pidfd_open(2), prctl(2), and the small calls about a process. */

#include "check.h"

#include <linux/capability.h>
#include <linux/sched.h>
#include <sched.h>
#include <sys/epoll.h>
#include <sys/personality.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>

static void handles(void) {
    siginfo_t info;
    struct epoll_event event = {EPOLLIN, {0}};
    int ends[2], set = epoll_create1(0);
    CHECK(pipe(ends) == 0);
    pid_t child = CHILD(for (;;) pause());
    int fd = pidfd_open(child, 0), hurried = pidfd_open(child, PIDFD_NONBLOCK);
    CHECK(fcntl(fd, F_GETFD) == FD_CLOEXEC && poll(&(struct pollfd){fd, POLLIN, 0}, 1, 0) == 0);
    CHECK(write(pidfd_getfd(fd, ends[1], 0), "x", 1) == 1 && epoll_ctl(set, EPOLL_CTL_ADD, fd, &event) == 0);
    FAILS(waitid(P_PIDFD, hurried, &info, WEXITED), EAGAIN);
    CHECK(pidfd_send_signal(fd, SIGTERM, 0, 0) == 0 && epoll_wait(set, &event, 1, -1) == 1);
    CHECK(poll(&(struct pollfd){pidfd_open(child, 0), POLLIN, 0}, 1, 0) == 1);
    CHECK(waitid(P_PIDFD, fd, &info, WEXITED) == 0 && info.si_pid == child && info.si_status == SIGTERM);
    FAILS(pidfd_send_signal(fd, 0, 0, 0), ESRCH);
    FAILS(waitid(P_PIDFD, fd, &info, WEXITED), ECHILD);
    FAILS(pidfd_open(child, 0), ESRCH);
    FAILS(pidfd_send_signal(ends[0], 0, 0, 0), EBADF);
    struct clone_args request = {.flags = CLONE_PIDFD, .pidfd = (unsigned long)&fd, .exit_signal = SIGCHLD};
    if (syscall(SYS_clone3, &request, sizeof request) == 0) _exit(5);
    CHECK(waitid(P_PIDFD, fd, &info, WEXITED) == 0 && info.si_status == 5);
}

static void orphans(void) {
    int status, flag = 0;
    block(SIGUSR1);
    CHECK(prctl(PR_SET_CHILD_SUBREAPER, 1) == 0 && prctl(PR_GET_CHILD_SUBREAPER, &flag) == 0 && flag == 1);
    pid_t reaper = getpid(), middle = fork();
    if (middle == 0) {
        CHILD(prctl(PR_SET_PDEATHSIG, SIGUSR1); kill(getppid(), SIGUSR1); exit(comes(SIGUSR1, 0) && getppid() == reaper ? 9 : 1));
        exit(!comes(SIGUSR1, 0));
    }
    CHECK(status_of(middle, 0) == 0 && wait(&status) > 0 && status == 9 << 8);
}

static void settings(void) {
    CHECK(prctl(PR_GET_DUMPABLE) == 1 && prctl(PR_SET_DUMPABLE, 0) == 0 && prctl(PR_GET_DUMPABLE) == 0);
    FAILS(prctl(PR_SET_DUMPABLE, 2), EINVAL);
    FAILS(prctl(PR_SET_PDEATHSIG, 65), EINVAL);
    FAILS(prctl(PR_SET_NO_NEW_PRIVS, 0, 0, 0, 0), EINVAL);
    FAILS(prctl(PR_CAPBSET_READ, 63), EINVAL);
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && prctl(PR_SET_TIMERSLACK, 1234) == 0 && prctl(PR_CAPBSET_READ, 0) >= 0);
    CHECK(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) == 0 && prctl(PR_SET_KEEPCAPS, 1) == 0 && personality(ADDR_NO_RANDOMIZE) >= 0);
    CHECK(syscall(SYS_ioprio_set, 1, 0, 2 << 13 | 6) == 0 && sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0}) == 0);
    pid_t child = fork();
    if (child == 0) {
        unsigned attributes[14];
        CHECK(prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 1 && prctl(PR_GET_TIMERSLACK) == 1234 && prctl(PR_GET_KEEPCAPS) == 1);
        CHECK(prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0) == 1 && personality(0xffffffff) == ADDR_NO_RANDOMIZE);
        CHECK(syscall(SYS_ioprio_get, 1, 0) == (2 << 13 | 6) && sched_getscheduler(0) == SCHED_BATCH);
        CHECK(syscall(SYS_sched_getattr, 0, attributes, sizeof attributes, 0) == 0 && attributes[1] == SCHED_BATCH);
        attributes[4] = 19;
        CHECK(syscall(SYS_sched_setattr, 0, attributes, 0) == 0 && nice(0) == 19);
        exit(0);
    }
    CHECK(status_of(child, 0) == 0);
}

static void capabilities(void) {
    struct __user_cap_header_struct header = {0, 0};
    struct __user_cap_data_struct sets[2] = {{0}};
    FAILS(syscall(SYS_capget, &header, sets), EINVAL);
    CHECK(header.version == _LINUX_CAPABILITY_VERSION_3 && syscall(SYS_capset, &header, sets) == 0);
    sets[0].permitted = 1;
    FAILS(syscall(SYS_capset, &header, sets), EPERM);
    CHECK(syscall(SYS_capget, &header, sets) == 0 && sets[0].permitted == 0);
}

static void own_descriptors(void) {
    int fd = nameless(0);
    pid_t child = (pid_t)syscall(SYS_clone3, &(struct clone_args){.flags = CLONE_FILES, .exit_signal = SIGCHLD}, sizeof(struct clone_args));
    if (child == 0) _exit(close_range(fd, fd, CLOSE_RANGE_UNSHARE) != 0 || fcntl(fd, F_GETFD) != -1);
    CHECK(status_of(child, 0) == 0 && fcntl(fd, F_GETFD) == 0);
}

MAIN {
    CASE(handles);
    CASE(orphans);
    CASE(settings);
    CASE(capabilities);
    CASE(own_descriptors);
}
