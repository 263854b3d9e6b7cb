/* open(2), openat2(2), fifo(7), umask(2), memfd_create(2), xattr(7) and inotify(7). */

#include "check.h"

#include <linux/openat2.h>
#include <sys/inotify.h>
#include <sys/un.h>
#include <sys/xattr.h>

static int again(int fd, int flags) {
    char path[32];
    snprintf(path, sizeof path, "/dev/fd/%d", fd);
    return open(path, flags);
}

static int mode_of(const char *path) {
    struct stat status;
    return stat(path, &status) == 0 ? (int)(status.st_mode & 07777) : -1;
}

static void descriptors(void) {
    int ends[2];
    char byte;
    CHECK(pipe(ends) == 0);
    int reader = again(ends[0], O_RDONLY | O_NONBLOCK);
    FAILS(read(reader, &byte, 1), EAGAIN);
    CHECK(!(fcntl(ends[0], F_GETFL) & O_NONBLOCK) && write(again(ends[0], O_WRONLY), "x", 1) == 1 && read(reader, &byte, 1) == 1);
    FAILS(again(ends[0], O_DIRECTORY), ENOTDIR);
    FAILS(again(ends[0], O_NOFOLLOW), ELOOP);
    FAILS(again(open(".", O_PATH), O_WRONLY), EISDIR);
    CHECK(write(again(open("/dev/null", O_RDONLY), O_WRONLY), "x", 1) == 1);
    CHECK(dup2(open(".", O_PATH), 77) == 77 && mkdir("/dev/fd/77/inner", 0700) == 0 && mode_of("/proc/self/fd/77/inner/.") == 0700);
    CHECK(symlink("text", "link") == 0 && readlinkat(open("link", O_PATH | O_NOFOLLOW), "", &byte, 1) == 1 && byte == 't');
}

static void fifos(void) {
    char byte;
    CHECK(mkfifo("fifo", 0600) == 0);
    FAILS(open("fifo", O_WRONLY | O_NONBLOCK), ENXIO);
    int reader = open("fifo", O_RDONLY | O_NONBLOCK);
    CHECK(read(reader, &byte, 1) == 0);
    int writer = open("fifo", O_WRONLY);
    FAILS(read(reader, &byte, 1), EAGAIN);
    CHECK(close(writer) == 0 && read(reader, &byte, 1) == 0 && close(reader) == 0);
    /* A writer counts as soon as it waits in its open. */
    until_asleep(CHILD(CHECK(write(open("fifo", O_WRONLY), "x", 1) == 1)));
    CHECK(read(open("fifo", O_RDONLY | O_NONBLOCK), &byte, 1) != 0);
}

static void modes(void) {
    struct sockaddr_un address = {AF_UNIX, "socket"};
    umask(001);
    CHECK(bind(socket(AF_UNIX, SOCK_STREAM, 0), (void *)&address, sizeof address) == 0 && mode_of("socket") == 0776);
    CHECK(mkdir("open", 01777) == 0 && mode_of("open") == 01776 && creat("open/file", 0667) >= 0 && mode_of("open/file") == 0666);
    /* A default ACL that gives rwx, rw and r takes the mask's place. */
    const unsigned acl[] = {2, 0x70001, -1, 0x60004, -1, 0x40020, -1};
    CHECK(setxattr("open", "system.posix_acl_default", acl, sizeof acl, 0) == 0);
    for (int mask = 0; mask <= 077; mask += 077) {
        umask(mask);
        CHECK(creat("open/new", 0777) >= 0 && mode_of("open/new") == 0764 && unlink("open/new") == 0);
        CHECK(mkdir("open/new", 0777) == 0 && mode_of("open/new") == 0764 && rmdir("open/new") == 0);
    }
}

static void seals(void) {
    char byte = 0;
    int fd = memfd_create("sealed", MFD_ALLOW_SEALING);
    CHECK(ftruncate(fd, PAGE) == 0);
    char *page = mmap(0, PAGE, READ_WRITE, MAP_SHARED, fd, 0);
    FAILS(fcntl(fd, F_ADD_SEALS, F_SEAL_WRITE), EBUSY);
    CHECK(fcntl(fd, F_ADD_SEALS, F_SEAL_FUTURE_WRITE) == 0 && fcntl(fd, F_GET_SEALS) == F_SEAL_FUTURE_WRITE);
    page[0] = 'x';
    CHECK(read(fd, &byte, 1) == 1 && byte == 'x');
    FAILS(write(fd, "y", 1), EPERM);
    FAILS(mmap(0, PAGE, READ_WRITE, MAP_SHARED, fd, 0), EPERM);
    FAILS(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, 1), EPERM);
    CHECK(munmap(page, PAGE) == 0 && fcntl(fd, F_ADD_SEALS, F_SEAL_WRITE | F_SEAL_GROW | F_SEAL_SEAL) == 0);
    FAILS(ftruncate(fd, 2 * PAGE), EPERM);
    FAILS(fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK), EPERM);
}

static void attributes(void) {
    char found[64];
    int fd = nameless(0);
    CHECK(fsetxattr(fd, "user.key", "abc", 3, XATTR_CREATE) == 0 && fgetxattr(fd, "user.key", 0, 0) == 3);
    FAILS(fsetxattr(fd, "user.key", "", 0, XATTR_CREATE), EEXIST);
    FAILS(fgetxattr(fd, "user.key", found, 2), ERANGE);
    CHECK(flistxattr(fd, found, sizeof found) == sizeof "user.key" && fremovexattr(fd, "user.key") == 0);
    FAILS(fgetxattr(fd, "user.key", found, sizeof found), ENODATA);
}

static int under(int directory, const char *path, int flags, int rules) {
    return (int)syscall(SYS_openat2, directory, path, &(struct open_how){.flags = flags, .resolve = rules}, sizeof(struct open_how));
}

static void rules_of_resolving(void) {
    CHECK(mkdir("jail", 0700) == 0 && mkdir("jail/a", 0700) == 0 && creat("jail/a/file", 0600) >= 0);
    CHECK(symlink("/a", "jail/absolute") == 0 && symlink("a/file", "jail/near") == 0 && symlink("../..", "jail/a/up") == 0);
    int jail = open("jail", O_PATH);
    CHECK(under(jail, "a/../near", 0, RESOLVE_BENEATH) >= 0 && under(jail, "a/new", O_CREAT, RESOLVE_BENEATH) >= 0);
    FAILS(under(jail, "a/up/jail", 0, RESOLVE_BENEATH), EXDEV);
    FAILS(under(jail, "absolute", 0, RESOLVE_BENEATH), EXDEV);
    CHECK(under(jail, "absolute/up/../a/file", 0, RESOLVE_IN_ROOT) >= 0 && under(jail, "/near", 0, RESOLVE_IN_ROOT) >= 0);
    FAILS(under(jail, "/proc", 0, RESOLVE_IN_ROOT), ENOENT);
    FAILS(under(jail, "near/", 0, RESOLVE_IN_ROOT), ENOTDIR);
    FAILS(under(jail, "near", 0, RESOLVE_NO_SYMLINKS), ELOOP);
    CHECK(under(jail, "near", O_PATH | O_NOFOLLOW, RESOLVE_NO_SYMLINKS) >= 0);
    CHECK(under(jail, "/proc/self/stat", 0, RESOLVE_NO_MAGICLINKS) >= 0);
    FAILS(under(jail, "/proc/self/exe", 0, RESOLVE_NO_MAGICLINKS), ELOOP);
    FAILS(under(jail, "/proc/sys", 0, RESOLVE_NO_XDEV), EXDEV);
    FAILS(under(jail, "a", O_PATH | O_RDWR, 0), EINVAL);
    FAILS(under(jail, "a", 0, 1 << 20), EINVAL);
}

static void deep_paths(void) {
    CHECK(mkdir("1", 0700) == 0 && mkdir("1/self", 0700) == 0 && mkdir("1/self/stat", 0700) == 0 && creat("1/self/stat/file", 0600) >= 0);
    CHECK(symlink("/proc", "1/self/way") == 0 && symlink("stat", "1/self/near") == 0);
    CHECK(mode_of("1/self/stat/file") == 0600 && mode_of("./1/self/near/../near/file") == 0600);
    CHECK(strtol(slurp("1/self/way/self/task/../stat"), 0, 10) == getpid());
    FAILS(access("1/self/none/a/b", F_OK), ENOENT);
    FAILS(access("./1/self/stat/file/a/b", F_OK), ENOTDIR);
}

static void watching(void) {
    struct {
        struct inotify_event event;
        char name[16];
    } seen;
    int fd = inotify_init1(IN_CLOEXEC), watch;
    CHECK(mkdir("watched", 0700) == 0 && (watch = inotify_add_watch(fd, "watched", IN_CREATE | IN_CLOSE_WRITE)) >= 0);
    FAILS(inotify_add_watch(fd, "none", IN_CREATE), ENOENT);
    FAILS(inotify_add_watch(fd, "/dev/null", IN_CREATE | IN_ONLYDIR), ENOTDIR);
    CHILD(usleep(1000); creat("watched/new", 0600));
    CHECK(read(fd, &seen, sizeof seen) == sizeof seen && seen.event.mask == IN_CREATE && !strcmp(seen.name, "new"));
    CHECK(read(fd, &seen, sizeof seen) == sizeof seen && seen.event.mask == IN_CLOSE_WRITE && seen.event.wd == watch);
    CHECK(inotify_rm_watch(fd, watch) == 0 && read(fd, &seen, sizeof seen) > 0 && seen.event.mask == IN_IGNORED);
}

MAIN {
    CASE(descriptors);
    CASE(fifos);
    CASE(modes);
    CASE(seals);
    CASE(attributes);
    CASE(rules_of_resolving);
    CASE(deep_paths);
    CASE(watching);
}
