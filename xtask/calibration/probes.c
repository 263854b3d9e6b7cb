/* Each probe marks one small piece of kernel work as the region of interest, many times over:
 *
 *     probes NAME hot|cold        with no arguments it lists the names and their harts
 *
 * A cold probe sweeps the hart's own caches before each piece, as a large program would. */

#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include <memento.h>

#define PAGE 4096L
#define MANY (32 * PAGE)
#define ROUNDS 32
#define TICK_NANOS 4000000
#define WARM_UP 4
#define ARENA_OBJECTS 256
#define READ_WRITE (PROT_READ | PROT_WRITE)

#define MEASURE(work)                                                                              \
    do {                                                                                           \
        begin();                                                                                   \
        work;                                                                                      \
        memento_roi_end();                                                                         \
    } while (0)

static bool is_cold;
static int round_number;
static int file;
static char buffer[16 * PAGE];
/* Twice the L2. */
static volatile char filler[512 * 1024];

static void check(bool holds) {
    if (!holds) {
        perror("probe");
        exit(1);
    }
}

static __attribute__((noinline)) void sweep(void) {
    for (size_t offset = 0; offset < sizeof filler; offset += 64)
        (void)filler[offset];
    /* Twice the L1I. */
    __asm__ __volatile__(".rept 1024; .balign 64; j .+64; .endr; .balign 64");
}

/* One tick would outweigh all the rounds of a small probe. */
static void avoid_tick(void) {
    long phase = 0;
    do {
        struct timespec now;
        clock_gettime(CLOCK_MONOTONIC, &now);
        phase = now.tv_nsec % TICK_NANOS;
    } while (phase < TICK_NANOS / 20 || phase > TICK_NANOS * 9 / 10);
}

static void begin(void) {
    avoid_tick();
    if (is_cold)
        sweep();
    if (round_number >= WARM_UP)
        memento_roi_begin();
}

static volatile char *map(size_t bytes, int protection, int flags, int descriptor) {
    void *start = mmap(NULL, bytes, protection, flags, descriptor, 0);
    check(start != MAP_FAILED);
    return start;
}

static volatile char *anonymous(size_t bytes, int flags) {
    return map(bytes, READ_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1);
}

static void in_child(void (*work)(void)) {
    const pid_t child = fork();
    if (child == 0) {
        work();
        _exit(0);
    }
    int status = -1;
    check(waitpid(child, &status, 0) == child && status == 0);
}

static void nothing(void) {}

static void null_call(void) { MEASURE(getppid()); }

static void read_clock(void) {
    struct timespec now;
    MEASURE(clock_gettime(CLOCK_MONOTONIC, &now));
}

static void short_path(void) { MEASURE(check(access("data", R_OK) == 0)); }

static void long_path(void) {
    struct stat status;
    MEASURE(check(stat("a/b/c/d/e", &status) == 0));
}

static void open_close(void) { MEASURE(check(close(open("data", O_RDONLY)) == 0)); }

static void read_word(void) { MEASURE(check(pread(file, buffer, 8, 0) == 8)); }

static void read_pages(void) { MEASURE(check(pread(file, buffer, 4 * PAGE, 0) == 4 * PAGE)); }

static void write_page(void) { MEASURE(check(pwrite(file, buffer, PAGE, 0) == PAGE)); }

static void ping_pong(void) {
    static int there[2];
    static int back[2];
    if (round_number == 0) {
        check(pipe(there) == 0 && pipe(back) == 0);
        if (fork() == 0) {
            close(there[1]);
            while (read(there[0], buffer, 1) == 1)
                check(write(back[1], buffer, 1) == 1);
            _exit(0);
        }
    }
    MEASURE(check(write(there[1], buffer, 1) == 1 && read(back[0], buffer, 1) == 1));
}

static void *thread_body(void *marks_its_end) {
    if (marks_its_end != NULL) {
        /* Its creator is waiting by then. */
        usleep(100);
        begin();
    }
    return NULL;
}

static void run_thread(void *marks_its_end) {
    pthread_t thread = 0;
    check(pthread_create(&thread, NULL, thread_body, marks_its_end) == 0);
    check(pthread_join(thread, NULL) == 0);
}

static void whole_thread(void) { MEASURE(run_thread(NULL)); }

static void thread_exit(void) {
    run_thread(buffer);
    memento_roi_end();
}

static void whole_process(void) { MEASURE(in_child(nothing)); }

static void exec_self(void) {
    execl("./probes", "probes", "quit", NULL);
    check(false);
}

static void whole_program(void) { MEASURE(in_child(exec_self)); }

static void map_anonymous(void) { MEASURE(anonymous(MANY, 0)); }

static void map_file(void) { MEASURE(map(MANY, PROT_READ, MAP_PRIVATE, file)); }

static void populate(void) { MEASURE(anonymous(MANY, MAP_POPULATE)); }

static void unmap(size_t bytes) {
    /* The neighbours keep its page table in use. */
    volatile char *start = anonymous(bytes + 2 * PAGE, MAP_POPULATE);
    MEASURE(check(munmap((char *)start + PAGE, bytes) == 0));
}

static void unmap_page(void) { unmap(PAGE); }

static void unmap_pages(void) { unmap(MANY); }

static void unmap_untouched(void) {
    volatile char *start = map(MANY, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    MEASURE(check(munmap((char *)start, MANY) == 0));
}

static void drop_page(void) {
    volatile char *start = anonymous(3 * PAGE, MAP_POPULATE);
    MEASURE(check(madvise((char *)start + PAGE, PAGE, MADV_DONTNEED) == 0));
}

static void protect(size_t bytes, int flags) {
    volatile char *start = anonymous(bytes, flags);
    MEASURE(check(mprotect((char *)start, bytes, PROT_READ) == 0));
}

static void protect_page(void) { protect(PAGE, MAP_POPULATE); }

static void protect_untouched(void) { protect(PAGE, 0); }

static void protect_pages(void) { protect(MANY, MAP_POPULATE); }

static void grow_heap(void) {
    char *end = sbrk(0);
    MEASURE(check(brk(end + MANY) == 0));
}

/* Another untouched page of one large mapping. */
static volatile char *next_page(void) {
    static volatile char *pages;
    if (pages == NULL)
        pages = anonymous((WARM_UP + ROUNDS) * PAGE, 0);
    return pages + round_number * PAGE;
}

static void read_fault(void) {
    volatile char *page = next_page();
    MEASURE((void)*page);
}

static void write_fault(void) {
    volatile char *page = next_page();
    MEASURE(*page = 1);
}

static void file_fault(size_t bytes, size_t offset) {
    volatile char *start = map(bytes, PROT_READ, MAP_PRIVATE, file);
    MEASURE((void)start[offset]);
}

static void file_fault_alone(void) { file_fault(PAGE, 0); }

static void file_fault_around(void) { file_fault(MANY, MANY / 2); }

static void copy_on_write(void) {
    volatile char *page = map(PAGE, READ_WRITE, MAP_PRIVATE, file);
    (void)*page;
    MEASURE(*page = 1);
}

static void reuse_on_write(void) {
    volatile char *page = next_page();
    *page = 1;
    in_child(nothing);
    MEASURE(*page = 2);
}

static atomic_bool is_spinning;

static void pin(int hart) {
    cpu_set_t harts;
    CPU_ZERO(&harts);
    CPU_SET(hart, &harts);
    check(sched_setaffinity(0, sizeof harts, &harts) == 0);
}

static void *spin(void *unused) {
    pin(1);
    for (;;)
        is_spinning = true;
    return unused;
}

static void shootdown(void) {
    if (round_number == 0) {
        pthread_t thread = 0;
        pin(0);
        check(pthread_create(&thread, NULL, spin, NULL) == 0);
        while (!is_spinning)
            usleep(100);
    }
    protect_page();
}

/* Each arena of the largest objects takes 33 pages. */
static void fill_arenas(volatile char **objects, int arenas) {
    for (int index = 0; index < arenas * ARENA_OBJECTS; index++) {
        objects[index] = memento_alloc(MEMENTO_MAX_OBJECT_BYTES);
        *objects[index] = 1;
    }
}

static volatile char *objects[16 * ARENA_OBJECTS];

static void enable(void) {
    struct memento_region region;
    check(memento_enable(&region));
}

static void refill(void) {
    enable();
    MEASURE(fill_arenas(objects, 2));
}

/* Whenever a kernel chooses to cut the pool back, it does so within a whole cycle of use. */
static void cycle_pool(void) {
    fill_arenas(objects, 16);
    for (int index = 0; index < 16 * ARENA_OBJECTS; index++)
        memento_free((char *)objects[index]);
    in_child(nothing);
}

static void take_back(void) {
    enable();
    MEASURE(cycle_pool());
}

static void exit_with_arenas(void) {
    enable();
    fill_arenas(objects, 8);
    begin();
}

static void region_exit(void) {
    in_child(exit_with_arenas);
    memento_roi_end();
}

/* Each class has a lane, and so page tables, of its own. */
static void use_classes(void) {
    enable();
    for (size_t size = 32; size <= MEMENTO_MAX_OBJECT_BYTES; size += 32)
        memento_alloc(size);
}

static void exit_with_classes(void) {
    use_classes();
    begin();
}

static void sparse_exit(void) {
    in_child(exit_with_classes);
    memento_roi_end();
}

static void sparse_fork(void) {
    use_classes();
    whole_process();
}

#define PROBE(name, harts) {#name, name, harts}

static const struct {
    const char *name;
    void (*run)(void);
    int harts;
} PROBES[] = {
    PROBE(null_call, 1),         PROBE(read_clock, 1),        PROBE(short_path, 1),
    PROBE(long_path, 1),         PROBE(open_close, 1),        PROBE(read_word, 1),
    PROBE(read_pages, 1),        PROBE(write_page, 1),        PROBE(ping_pong, 1),
    PROBE(whole_thread, 1),      PROBE(thread_exit, 1),       PROBE(whole_process, 1),
    PROBE(whole_program, 1),     PROBE(map_anonymous, 1),     PROBE(map_file, 1),
    PROBE(populate, 1),          PROBE(unmap_page, 1),        PROBE(unmap_pages, 1),
    PROBE(unmap_untouched, 1),   PROBE(drop_page, 1),         PROBE(protect_untouched, 1),
    PROBE(protect_page, 1),      PROBE(protect_pages, 1),     PROBE(grow_heap, 1),
    PROBE(read_fault, 1),        PROBE(write_fault, 1),       PROBE(file_fault_alone, 1),
    PROBE(file_fault_around, 1), PROBE(copy_on_write, 1),     PROBE(reuse_on_write, 1),
    PROBE(shootdown, 2),         PROBE(refill, 1),            PROBE(take_back, 1),
    PROBE(region_exit, 1),       PROBE(sparse_exit, 1),       PROBE(sparse_fork, 1),
};

static void prepare(void) {
    for (size_t offset = 0; offset < sizeof filler; offset += PAGE)
        filler[offset] = 1;
    memset(buffer, 1, sizeof buffer);
    file = open("data", O_RDWR | O_CREAT, 0600);
    for (long written = 0; written < MANY; written += sizeof buffer)
        check(write(file, buffer, sizeof buffer) == sizeof buffer);
}

int main(int argc, char **argv) {
    if (argc == 2)
        return 0;
    for (size_t index = 0; index < sizeof PROBES / sizeof *PROBES; index++) {
        if (argc == 1) {
            printf("%s %d\n", PROBES[index].name, PROBES[index].harts);
        } else if (strcmp(argv[1], PROBES[index].name) == 0) {
            is_cold = strcmp(argv[2], "cold") == 0;
            prepare();
            for (round_number = 0; round_number < WARM_UP + ROUNDS; round_number++)
                PROBES[index].run();
            return 0;
        }
    }
    return argc != 1;
}
