/* madvise(2), mremap(2), mlock(2) and mmap(2). */

#include "check.h"

#define GIB (1L << 30)

static int is_resident(char *page) {
    unsigned char resident = 2;
    CHECK(mincore(page, PAGE, &resident) == 0);
    return resident;
}

static void advice_on_fork(void) {
    char *area = pages(3, MAP_PRIVATE);
    memset(area, 1, 3 * PAGE);
    CHECK(madvise(area, PAGE, MADV_WIPEONFORK) == 0 && madvise(area + PAGE, PAGE, MADV_DONTFORK) == 0);
    CHECK(status_of(CHILD(FAILS(msync(area + PAGE, PAGE, MS_ASYNC), ENOMEM); CHECK(area[0] == 0 && area[2 * PAGE] == 1)), 0) == 0);
    CHECK(area[0] == 1 && madvise(area, PAGE, MADV_KEEPONFORK) == 0 && madvise(area + PAGE, PAGE, MADV_DOFORK) == 0);
    CHECK(status_of(CHILD(CHECK(area[0] == 1 && area[PAGE] == 1)), 0) == 0);
    FAILS(madvise(pages(1, MAP_SHARED), PAGE, MADV_WIPEONFORK), EINVAL);
}

static void advice_on_pages(void) {
    char *area = pages(3, MAP_PRIVATE), *shared = pages(1, MAP_SHARED), byte = 1;
    CHECK(!is_resident(area) && madvise(area, PAGE, MADV_POPULATE_WRITE) == 0 && is_resident(area));
    CHECK(mprotect(area + PAGE, PAGE, PROT_READ) == 0 && madvise(area + PAGE, PAGE, MADV_POPULATE_READ) == 0);
    FAILS(madvise(area + PAGE, PAGE, MADV_POPULATE_WRITE), EINVAL);
    area[2 * PAGE] = shared[0] = 1;
    CHECK(munmap(area + PAGE, PAGE) == 0);
    FAILS(madvise(area, 3 * PAGE, MADV_DONTNEED), ENOMEM);
    CHECK(area[2 * PAGE] == 0 && madvise(shared, PAGE, MADV_DONTNEED) == 0 && shared[0] == 1);
    FAILS(madvise(shared, PAGE, MADV_FREE), EINVAL);
    FAILS(madvise(area, PAGE, MADV_REMOVE), EINVAL);
    CHECK(madvise(shared, PAGE, MADV_REMOVE) == 0 && shared[0] == 0);
    int fd = memfd_create("file", 0);
    char *file = mmap(0, 2 * PAGE, READ_WRITE, MAP_SHARED, fd, 0);
    CHECK(write(fd, "abc", 3) == 3 && madvise(file, PAGE, MADV_REMOVE) == 0 && pread(fd, &byte, 1, 1) == 1 && byte == 0);
    FAILS(madvise(file, 2 * PAGE, MADV_POPULATE_READ), EFAULT);
    CHECK(mlock(area, 1) == 0 && madvise(area, PAGE, MADV_DONTNEED_LOCKED) == 0);
    FAILS(madvise(area, PAGE, MADV_DONTNEED), EINVAL);
    CHECK(munlock(area, 1) == 0 && madvise(area, PAGE, MADV_DONTNEED) == 0);
}

static char *remap(char *old, long old_size, long size, long flags, char *wanted) {
    return (char *)syscall(SYS_mremap, old, old_size, size, flags, wanted);
}

static void remapping(void) {
    char *shared = pages(1, MAP_SHARED), *own = pages(1, MAP_PRIVATE), *place = pages(1, MAP_PRIVATE);
    char *view = remap(shared, 0, PAGE, MREMAP_MAYMOVE, 0);
    shared[0] = own[0] = 1;
    CHECK(view != MAP_FAILED && view != shared && view[0] == 1);
    FAILS(remap(own, 0, PAGE, MREMAP_MAYMOVE, 0), EINVAL);
    FAILS(remap(own, PAGE, PAGE, MREMAP_DONTUNMAP, 0), EINVAL);
    FAILS(remap(own, PAGE, 2 * PAGE, MREMAP_MAYMOVE | MREMAP_DONTUNMAP, 0), EINVAL);
    char *moved = remap(own, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_DONTUNMAP, 0);
    CHECK(moved != MAP_FAILED && moved[0] == 1 && own[0] == 0);
    CHECK(remap(moved, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP, place) == place && place[0] == 1 && moved[0] == 0);
}

static char *reserve(long address, long size, int flags) {
    return mmap((char *)0 + address, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | flags, -1, 0);
}

static void large_reservations(void) {
    char *fixed = reserve(80 * GIB, PAGE, MAP_FIXED_NOREPLACE);
    CHECK(fixed != MAP_FAILED && mprotect(fixed, PAGE, READ_WRITE) == 0 && strcpy(fixed, "/") && access(fixed, F_OK) == 0);
    CHECK(munmap(fixed, PAGE) == 0 && munmap(reserve(0, 200 * GIB, 0), 200 * GIB) == 0);
    for (int n = 0; n < 28; n++) CHECK(reserve(0, 8 * GIB, 0) != MAP_FAILED);
    FAILS(mmap(0, PAGE, PROT_READ, MAP_SHARED_VALIDATE | 0x200, nameless(0), 0), EOPNOTSUPP);
}

static void small_objects(void) {
    char *key = malloc(32), *page = key - (long)key % PAGE;
    memset(key, 1, 32);
    CHECK(mlock(key, 32) == 0 && munlock(key, 32) == 0 && madvise(page, PAGE, MADV_DONTDUMP) == 0 && is_resident(page));
    CHECK(msync(page, PAGE, MS_ASYNC) == 0 && mprotect(page, PAGE, READ_WRITE) == 0 && key[31] == 1);
    free(key);
}

static void protected_objects(void) {
    /* Others around it keep its page apart from the C library's own data. */
    static char *objects[1000];
    for (int n = 0; n < 1000; n++) objects[n] = malloc(32);
    volatile char *key = objects[500];
    char *page = (char *)key - (long)key % PAGE;
    int ends[2];
    *key = 7;
    CHECK(pipe(ends) == 0 && write(ends[1], "x", 1) == 1 && mprotect(page, PAGE, PROT_READ) == 0 && *key == 7);
    DIES_OF(SIGSEGV, *key = 8);
    FAILS(read(ends[0], (char *)key, 1), EFAULT);
    DIES_OF(SIGSEGV, mprotect(page, PAGE, PROT_NONE); _exit(*key));
    CHECK(mprotect(page, PAGE, READ_WRITE | PROT_EXEC) == 0);
#ifdef __riscv
    *(volatile unsigned *)key = 0x80824525; /* li a0, 9; ret */
    __builtin___clear_cache(page, page + PAGE);
    CHECK(((int (*)(void))key)() == 9);
#endif
    CHECK(mprotect(page, PAGE, READ_WRITE) == 0);
    DIES_OF(SIGSEGV, ((int (*)(void))key)());
    for (int n = 0; n < 1000; n++) free(objects[n]);
}

MAIN {
    CASE(advice_on_fork);
    CASE(advice_on_pages);
    CASE(remapping);
    CASE(large_reservations);
    CASE(small_objects);
    CASE(protected_objects);
}
