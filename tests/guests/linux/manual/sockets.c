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

static void urgent_data(void) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    struct sockaddr *name = (void *)&address;
    int listener = socket(AF_INET, SOCK_STREAM, 0), client = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(bind(listener, name, sizeof address) == 0 && listen(listener, 1) == 0);
    CHECK(getsockname(listener, name, &(socklen_t){sizeof address}) == 0 && connect(client, name, sizeof address) == 0);
    block(SIGURG);
    CHECK(fcntl(accept(listener, 0, 0), F_SETOWN, getpid()) == 0 && send(client, "!", 1, MSG_OOB) == 1 && comes(SIGURG, 0));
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
    CASE(batches);
    CASE(interfaces);
}
