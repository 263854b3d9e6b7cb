/* credentials(7). Only root may become another user. */

#include "check.h"

#include <grp.h>

#define NOBODY 65534

static void becoming_nobody(void) {
    struct stat status;
    if (geteuid() != 0) {
        FAILS(setresuid(0, 0, 0), EPERM);
        FAILS(setgroups(1, &(gid_t){0}), EPERM);
        return;
    }
    CHECK(creat("private", 0600) >= 0 && seteuid(NOBODY) == 0 && getuid() == 0);
    FAILS(open("private", O_RDONLY), EACCES);
    CHECK(access("private", R_OK) == 0 && seteuid(0) == 0 && open("private", O_RDONLY) >= 0);
    CHECK(setgroups(1, &(gid_t){NOBODY}) == 0 && setgid(NOBODY) == 0 && setuid(NOBODY) == 0);
    FAILS(access("private", R_OK), EACCES);
    FAILS(setuid(0), EPERM);
    FAILS(setgid(0), EPERM);
    CHECK(fstat(nameless(0), &status) == 0 && status.st_uid == NOBODY && status.st_gid == NOBODY);
    CHECK(strstr(slurp("/proc/self/status"), "Uid:\t65534\t65534\t65534\t65534\n"));
}

static void without_capabilities(void) {
    unsigned header[2] = {0x20080522, 0}, sets[6] = {0};
    CHECK(syscall(SYS_capset, header, sets) == 0);
    FAILS(setuid(getuid() + 1), EPERM);
    CHECK(syscall(SYS_setfsuid, getuid() + 1) == getuid() && syscall(SYS_setfsuid, -1) == getuid());
}

static void others_stay(void) { CHECK(creat("private", 0600) >= 0); }

MAIN {
    CASE(becoming_nobody);
    CASE(without_capabilities);
    CASE(others_stay);
}
