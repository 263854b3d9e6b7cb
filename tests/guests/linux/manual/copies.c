/* sendfile(2), copy_file_range(2), splice(2), tee(2), vmsplice(2) and the flags of readv(2). */

#include "check.h"

#include <sys/sendfile.h>
#include <sys/uio.h>

#define LARGE (3 << 20)

static int ends[2], others[2];

static int digits(void) {
    int fd = nameless(0);
    CHECK(pwrite(fd, "0123456789", 10, 0) == 10);
    return fd;
}

static int holds(int fd, const char *text) {
    char found[64] = "";
    return pread(fd, found, sizeof found - 1, 0) >= 0 && !strcmp(found, text);
}

static long drain(int fd) {
    static char sink[65536];
    long total = 0, count;
    while ((count = read(fd, sink, sizeof sink)) > 0) total += count;
    return total;
}

static void ranges(void) {
    int from = digits(), to = nameless(0);
    off_t in = 2, out = 0;
    CHECK(copy_file_range(from, &in, to, 0, 3, 0) == 3 && in == 5 && lseek(from, 0, SEEK_CUR) == 0 && lseek(to, 0, SEEK_CUR) == 3);
    CHECK(copy_file_range(from, 0, to, &out, 1, 0) == 1 && out == 1 && lseek(from, 0, SEEK_CUR) == 1 && holds(to, "034"));
    FAILS(copy_file_range(from, &in, nameless(O_APPEND), 0, 1, 0), EBADF);
    FAILS(copy_file_range(from, &in, to, 0, 1, 1), EINVAL);
    FAILS(copy_file_range(open(".", O_RDONLY), 0, to, 0, 1, 0), EISDIR);
    CHECK(pipe(ends) == 0);
    FAILS(copy_file_range(from, 0, ends[1], 0, 1, 0), EINVAL);
    in = 0, out = 4;
    FAILS(copy_file_range(from, &in, from, &out, 5, 0), EINVAL);
    FAILS(copy_file_range(from, &in, to, &out, -1, 0), EOVERFLOW);
    out = 10;
    CHECK(copy_file_range(from, &in, from, &out, 1000, 0) == 10 && holds(from, "01234567890123456789"));
    CHECK(copy_file_range(from, &out, to, 0, 5, 0) == 0);
}

static void stores_fill_holes(void) {
    int fd = nameless(0);
    CHECK(ftruncate(fd, LARGE) == 0);
    char *mapped = mmap(0, LARGE, READ_WRITE, MAP_SHARED, fd, 0);
    mapped[100 * PAGE] = 1;
    long data = lseek(fd, 0, SEEK_DATA);
    CHECK(data >= 0 && data <= 100 * PAGE && lseek(fd, 100 * PAGE, SEEK_HOLE) > 100 * PAGE);
}

static void sending(void) {
    int from = digits(), to = nameless(0);
    off_t offset = 7;
    CHECK(sendfile(to, from, &offset, 100) == 3 && offset == 10 && sendfile(to, from, 0, 2) == 2 && holds(to, "78901"));
    FAILS(sendfile(nameless(O_APPEND), from, 0, 1), EINVAL);
    FAILS(sendfile(to, from, &(off_t){-1}, 1), EINVAL);
    CHECK(sendfile(to, open("/dev/zero", O_RDONLY), 0, 9) == 9);
    CHECK(ftruncate(from, LARGE) == 0 && socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0 && pipe(others) == 0);
    FAILS(sendfile(to, others[0], &offset, 1), ESPIPE);
    pid_t reader = CHILD(close(ends[0]); CHECK(drain(ends[1]) == LARGE - 10));
    CHECK(sendfile(ends[0], from, &offset, LARGE) == LARGE - 10 && offset == LARGE);
    CHECK(close(ends[0]) == 0 && status_of(reader, 0) == 0);
    /* A pipe takes what it has room for, and so does a socket that does not block. */
    long sent = sendfile(others[1], from, 0, LARGE);
    CHECK(sent > 0 && sent <= 65536 && lseek(from, 0, SEEK_CUR) == sent + 2);
    CHECK(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
    offset = 0;
    sent = sendfile(ends[0], from, &offset, LARGE);
    CHECK(sent > 0 && sent < LARGE && offset == sent);
    FAILS(sendfile(ends[0], from, &offset, LARGE), EAGAIN);
    CHECK(drain(ends[1]) == sent);
}

static void pipes(void) {
    char text[8] = "";
    int to = nameless(0);
    off_t offset = 0;
    CHECK(pipe(ends) == 0 && pipe(others) == 0);
    FAILS(tee(ends[0], others[1], 9, SPLICE_F_NONBLOCK), EAGAIN);
    FAILS(splice(ends[0], 0, to, 0, 9, SPLICE_F_NONBLOCK), EAGAIN);
    FAILS(splice(ends[0], &offset, to, 0, 9, 0), ESPIPE);
    FAILS(splice(digits(), 0, to, 0, 9, 0), EINVAL);
    FAILS(tee(ends[0], to, 9, 0), EINVAL);
    struct iovec parts[2] = {{"ab", 2}, {"c", 1}}, room = {text, 7};
    FAILS(vmsplice(to, parts, 2, 0), EBADF);
    CHILD(usleep(1000); CHECK(vmsplice(ends[1], parts, 2, 0) == 3));
    CHECK(tee(ends[0], others[1], 9, 0) == 3 && vmsplice(others[0], &room, 1, 0) == 3 && !strcmp(text, "abc"));
    FAILS(splice(ends[0], 0, nameless(O_APPEND), 0, 9, 0), EINVAL);
    CHECK(splice(ends[0], 0, to, &offset, 9, 0) == 3 && offset == 3 && holds(to, "abc"));
    FAILS(vmsplice(ends[0], &room, 1, SPLICE_F_NONBLOCK), EAGAIN);
    DIES_OF(SIGPIPE, CHECK(pipe(ends) == 0 && close(ends[0]) == 0); splice(to, 0, ends[1], 0, 1, 0));
}

static void flags_of_one_call(void) {
    char byte;
    int fd = digits();
    struct iovec text = {"ab", 2}, room = {&byte, 1};
    CHECK(pwritev2(fd, &text, 1, 0, RWF_DSYNC) == 2 && pwritev2(fd, &text, 1, 2, RWF_SYNC) == 2);
    CHECK(pwritev2(fd, &text, 1, 0, RWF_APPEND) == 2 && lseek(fd, 0, SEEK_CUR) == 0);
    CHECK(pwritev2(fd, &text, 1, -1, RWF_APPEND) == 2 && lseek(fd, 0, SEEK_CUR) == 14);
    CHECK(holds(fd, "abab456789abab") && !(fcntl(fd, F_GETFL) & O_APPEND));
    FAILS(pwritev2(fd, &text, 1, 0, 1 << 30), EOPNOTSUPP);
    CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    FAILS(preadv2(ends[0], &room, 1, -1, RWF_NOWAIT), EAGAIN);
}

MAIN {
    CASE(ranges);
    CASE(stores_fill_holes);
    CASE(sending);
    CASE(pipes);
    CASE(flags_of_one_call);
}
