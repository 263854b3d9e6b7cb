/* The times of files: inode(7), utimensat(2) and statx(2). */

#include "check.h"

static struct stat now;

static long age(struct timespec then) { return time(0) - then.tv_sec; }
static int is_fresh(struct timespec then) { return labs(age(then)) <= 1; }
static int stands(const char *path) { return lstat(path, &now) == 0; }

static void make_old(const char *path) {
    struct timespec old[2] = {{1000, 1}, {2000, 2}};
    CHECK(utimensat(AT_FDCWD, path, old, AT_SYMLINK_NOFOLLOW) == 0 && stands(path));
    CHECK(now.st_atime == 1000 && now.st_mtime == 2000 && now.st_mtim.tv_nsec == 2 && is_fresh(now.st_ctim));
}

#define RENEWS(path, action) (make_old(path), CHECK(action), CHECK(stands(path) && is_fresh(now.st_mtim)))
#define KEEPS(path, action) (make_old(path), CHECK(action), CHECK(stands(path) && now.st_mtime == 2000))

static void contents(void) {
    int fd = open("file", O_CREAT | O_RDWR, 0600), from = nameless(0);
    CHECK(stands("file") && is_fresh(now.st_atim) && is_fresh(now.st_mtim) && is_fresh(now.st_ctim));
    CHECK(write(from, "abc", 3) == 3);
    RENEWS("file", write(fd, "x", 1) == 1);
    RENEWS("file", ftruncate(fd, PAGE) == 0);
    RENEWS("file", truncate("file", 2 * PAGE) == 0);
    RENEWS("file", copy_file_range(from, &(off_t){0}, fd, 0, 3, 0) == 3);
    char *page = mmap(0, PAGE, READ_WRITE, MAP_SHARED, fd, 0);
    RENEWS("file", (page[0] = 1) && msync(page, PAGE, MS_SYNC) == 0);
    RENEWS("file", open("file", O_WRONLY | O_TRUNC) >= 0);
    RENEWS("file", futimens(fd, 0) == 0);
    KEEPS("file", write(fd, "", 0) == 0 && chmod("file", 0644) == 0 && link("file", "twin") == 0);
    KEEPS("file", futimens(fd, (struct timespec[]){{0, UTIME_NOW}, {0, UTIME_OMIT}}) == 0);
    CHECK(is_fresh(now.st_atim));
    struct timespec bad[2] = {{0, 1000000000}, {0, 0}};
    FAILS(futimens(fd, bad), EINVAL);
}

static void names(void) {
    CHECK(mkdir("folder", 0700) == 0);
    RENEWS("folder", creat("folder/a", 0600) >= 0);
    RENEWS("folder", symlink("a", "folder/b") == 0);
    RENEWS("folder", rename("folder/b", "folder/c") == 0);
    RENEWS("folder", mkfifo("folder/d", 0600) == 0);
    RENEWS("folder", unlink("folder/d") == 0);
    KEEPS("folder", open("folder/a", O_CREAT | O_WRONLY, 0600) >= 0);
}

static void the_clock_moves_on(void) {
    int first = nameless(0), second = nameless(0);
    struct stat later;
    struct statx birth;
    CHECK(write(first, "x", 1) == 1 && usleep(300000) == 0 && write(second, "x", 1) == 1);
    CHECK(fstat(first, &now) == 0 && fstat(second, &later) == 0);
    long apart = (later.st_mtime - now.st_mtime) * 1000 + (later.st_mtim.tv_nsec - now.st_mtim.tv_nsec) / 1000000;
    CHECK(apart >= 280);
    CHECK(statx(second, "", AT_EMPTY_PATH, STATX_BTIME | STATX_MNT_ID, &birth) == 0 && birth.stx_mask & STATX_MNT_ID);
    CHECK(!(birth.stx_mask & STATX_BTIME) || labs(birth.stx_btime.tv_sec - now.st_mtime) <= 1);
    FAILS(statx(second, "", AT_EMPTY_PATH, STATX__RESERVED, &birth), EINVAL);
    FAILS(statx(second, "", AT_EMPTY_PATH | AT_STATX_SYNC_TYPE, 0, &birth), EINVAL);
}

static void nothing_lies_ahead(void) { CHECK(stands(".") && age(now.st_mtim) >= -1 && stands("/") && age(now.st_ctim) >= -1); }

MAIN {
    CASE(nothing_lies_ahead);
    CASE(contents);
    CASE(names);
    CASE(the_clock_moves_on);
}
