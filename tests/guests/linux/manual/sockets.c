/* The owners of files, batches of messages and interfaces: fcntl(2), socket(7), recvmmsg(2) and netdevice(7). */

#include "check.h"

#include <net/if.h>
#include <netinet/in.h>

static int ends[2];

static void owners(void) {
    struct f_owner_ex owner = {F_OWNER_TID, gettid()};
    CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0 && fcntl(ends[0], F_GETOWN) == 0);
    FAILS(fcntl(ends[0], F_SETOWN, 999999), ESRCH);
    CHECK(setpgid(0, 0) == 0 && fcntl(ends[0], F_SETOWN, -getpid()) == 0 && fcntl(dup(ends[0]), F_GETOWN) == -getpid());
    CHECK(fcntl(ends[0], F_SETOWN_EX, &owner) == 0 && fcntl(ends[0], F_GETOWN_EX, &owner) == 0 && owner.type == F_OWNER_TID);
    /* With no O_ASYNC there is no SIGIO, which would kill us. */
    CHECK(write(ends[1], "x", 1) == 1);
    CHECK(ioctl(ends[0], FIOASYNC, &(int){1}) == 0 && fcntl(ends[0], F_GETFL) & O_ASYNC);
    block(SIGIO);
    CHECK(write(ends[1], "x", 1) == 1 && comes(SIGIO, 0));
}

static void chosen_signal(void) {
    siginfo_t info;
    block(SIGRTMIN);
    CHECK(pipe(ends) == 0 && fcntl(ends[0], F_SETOWN, getpid()) == 0 && fcntl(ends[0], F_SETFL, O_ASYNC) == 0);
    FAILS(fcntl(ends[0], F_SETSIG, 65), EINVAL);
    CHECK(fcntl(ends[0], F_SETSIG, SIGRTMIN) == 0 && fcntl(ends[0], F_GETSIG) == SIGRTMIN);
    CHILD(usleep(1000); CHECK(write(ends[1], "x", 1) == 1));
    CHECK(comes(SIGRTMIN, &info) && info.si_fd == ends[0] && info.si_code == POLL_IN && info.si_band & POLLIN);
}

static void connect_ends(void) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    struct sockaddr *name = (void *)&address;
    int listener = socket(AF_INET, SOCK_STREAM, 0), client = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(bind(listener, name, sizeof address) == 0 && listen(listener, 1) == 0);
    CHECK(getsockname(listener, name, &(socklen_t){sizeof address}) == 0 && connect(client, name, sizeof address) == 0);
    ends[0] = accept(listener, 0, 0), ends[1] = client;
}

static void urgent_data(void) {
    connect_ends();
    block(SIGURG);
    CHECK(fcntl(ends[0], F_SETOWN, getpid()) == 0 && send(ends[1], "!", 1, MSG_OOB) == 1 && comes(SIGURG, 0));
}

static void lingering(void) {
    static char bytes[65536];
    connect_ends();
    pid_t reader = CHILD(close(ends[1]); usleep(50000); while (read(ends[0], bytes, sizeof bytes) > 0) {});
    while (send(ends[1], bytes, sizeof bytes, MSG_DONTWAIT) > 0) {}
    usleep(1000);
    CHECK(setsockopt(ends[1], SOL_SOCKET, SO_LINGER, &(struct linger){1, 1000}, sizeof(struct linger)) == 0);
    CHECK(close(ends[1]) == 0 && status_of(reader, 0) == 0);
}

static void control_messages(void) {
    union {
        struct cmsghdr header;
        char room[128];
    } control = {{CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS}};
    struct msghdr message = {.msg_control = &control, .msg_controllen = CMSG_SPACE(sizeof(int))};
    struct timeval stamp;
    int fd = (int)syscall(SYS_pidfd_open, getpid(), 0);
    memcpy(CMSG_DATA(&control.header), &fd, sizeof fd);
    CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0 && sendmsg(ends[1], &message, 0) == 0 && close(fd) == 0);
    CHECK(recvmsg(ends[0], &message, 0) == 0 && syscall(SYS_pidfd_send_signal, fd, 0, 0, 0) == 0);
    message.msg_controllen = sizeof control;
    CHECK(setsockopt(ends[0], SOL_SOCKET, SO_TIMESTAMP, &(int){1}, sizeof(int)) == 0 && write(ends[1], "x", 1) == 1);
    CHECK(recvmsg(ends[0], &message, 0) == 0 && control.header.cmsg_type == SCM_TIMESTAMP);
    memcpy(&stamp, CMSG_DATA(&control.header), sizeof stamp);
    CHECK(labs(stamp.tv_sec - time(0)) <= 2);
}

static void batches(void) {
    char bytes[3][4];
    struct iovec parts[3];
    struct mmsghdr messages[3];
    for (int n = 0; n < 3; n++) {
        parts[n] = (struct iovec){bytes[n], 4};
        messages[n] = (struct mmsghdr){.msg_hdr = {.msg_iov = &parts[n], .msg_iovlen = 1}};
    }
    CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
    FAILS(recvmmsg(ends[0], messages, 3, MSG_DONTWAIT, 0), EAGAIN);
    CHECK(write(ends[1], "a", 1) == 1 && write(ends[1], "bc", 2) == 2 && recvmmsg(ends[0], messages, 3, MSG_WAITFORONE, 0) == 2);
    CHECK(messages[0].msg_len == 1 && messages[1].msg_len == 2 && bytes[1][1] == 'c');
    CHILD(for (int n = 1; n <= 3; n++) CHECK(usleep(1000) == 0 && write(ends[1], "xyz", n) == n));
    CHECK(recvmmsg(ends[0], messages, 3, 0, 0) == 3 && messages[2].msg_len == 3);
    CHECK(write(ends[1], "a", 1) == 1 && recvmmsg(ends[0], messages, 3, 0, &(struct timespec){0, 0}) == 1);
}

static void interfaces(void) {
    struct ifreq request = {.ifr_name = "lo"}, first;
    struct ifconf all = {0}, one = {sizeof first + 1, {(char *)&first}};
    int fd = socket(AF_INET, SOCK_DGRAM, 0);
    CHECK(ioctl(fd, SIOCGIFCONF, &all) == 0 && all.ifc_len > 0);
    CHECK(ioctl(fd, SIOCGIFCONF, &one) == 0 && one.ifc_len == sizeof first && !strcmp(first.ifr_name, "lo"));
    CHECK(ioctl(fd, SIOCGIFFLAGS, &request) == 0 && request.ifr_flags & IFF_LOOPBACK);
    CHECK(ioctl(fd, SIOCGIFMTU, &request) == 0 && request.ifr_mtu >= 1500 && ioctl(fd, SIOCGIFHWADDR, &request) == 0);
}

MAIN {
    CASE(owners);
    CASE(chosen_signal);
    CASE(urgent_data);
    CASE(lingering);
    CASE(control_messages);
    CASE(batches);
    CASE(interfaces);
}
