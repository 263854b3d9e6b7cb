/* Each probe marks one small piece of kernel work as the region of interest, many times over:
 *
 *     probes NAME hot|cold        with no arguments it lists the names and their needs
 *
 * A cold probe sweeps the hart's own caches before each piece, as a large program would. */

#define _GNU_SOURCE
#include <dirent.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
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
#define HUGE_PAGE (512 * PAGE)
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

static long tick_phase(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_nsec % TICK_NANOS;
}

/* Divisions pass much time with few instructions. */
static void pause_for(long nanos) {
    for (volatile long step = 0, number = 1; step < nanos / 7; step++)
        number /= step | 1;
}

static void await_phase(long from, long to) {
    for (long phase = -1; phase < from || phase > to;) {
        phase = tick_phase();
        if (phase < from || phase > to)
            pause_for(1000);
    }
}

static void begin(void) {
    /* One tick would outweigh all the rounds of a small probe. */
    await_phase(TICK_NANOS / 20, TICK_NANOS * 3 / 4);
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

static void attributes(void) {
    struct stat status;
    MEASURE(check(fstat(file, &status) == 0));
}

static void make_name(void) {
    MEASURE(check(close(open("new", O_WRONLY | O_CREAT, 0600)) == 0 && unlink("new") == 0));
}

static void make_pipe(void) {
    int ends[2];
    MEASURE(check(pipe(ends) == 0 && close(ends[0]) == 0 && close(ends[1]) == 0));
}

static void list_names(void) {
    const int folder = open("names", O_RDONLY);
    MEASURE(check(getdents64(folder, buffer, sizeof buffer) > 0));
    close(folder);
}

static void open_close(void) { MEASURE(check(close(open("data", O_RDONLY)) == 0)); }

static void read_word(void) { MEASURE(check(pread(file, buffer, 8, 0) == 8)); }

static void read_pages(void) { MEASURE(check(pread(file, buffer, 4 * PAGE, 0) == 4 * PAGE)); }

static void write_page(void) { MEASURE(check(pwrite(file, buffer, PAGE, 0) == PAGE)); }

static void append_pages(void) {
    check(ftruncate(file, 0) == 0);
    MEASURE(check(pwrite(file, buffer, 8 * PAGE, 0) == 8 * PAGE));
}

static void pipe_pages(void) {
    static int ends[2];
    check(round_number > 0 || pipe(ends) == 0);
    MEASURE(check(write(ends[1], buffer, 8 * PAGE) == read(ends[0], buffer, 8 * PAGE)));
}

static void on_signal(int number) { buffer[0] = (char)number; }

static void own_signal(void) {
    const pid_t self = getpid();
    check(signal(SIGUSR1, on_signal) != SIG_ERR);
    MEASURE(kill(self, SIGUSR1));
}

/* It reads the clock only outside the region, since in Linux mode that is the kernel's work too. */
static void one_tick(void) {
    await_phase(TICK_NANOS * 97 / 100, TICK_NANOS * 98 / 100);
    if (is_cold)
        sweep();
    if (round_number >= WARM_UP)
        memento_roi_begin();
    pause_for(TICK_NANOS / 10);
    memento_roi_end();
}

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

static __attribute__((noinline)) void lend_memory(void) {
    const pid_t child = vfork();
    if (child == 0)
        _exit(0);
    check(waitpid(child, NULL, 0) == child);
}

static void bare_process(void) { MEASURE(lend_memory()); }

static void fork_mappings(void) {
    for (int mapping = 0; round_number == 0 && mapping < 64; mapping++)
        map(PAGE, PROT_READ, MAP_PRIVATE, file);
    whole_process();
}

static void fork_pages(void) {
    if (round_number == 0)
        anonymous(16 * MANY, MAP_POPULATE);
    whole_process();
}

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

static void write_faults(void) {
    volatile char *pages = anonymous(4 * MANY, 0);
    MEASURE(for (long page = 0; page < 4 * MANY; page += PAGE) pages[page] = 1);
}

static volatile char *huge_page(void) {
    char *start = (char *)anonymous(2 * HUGE_PAGE, 0);
    start += -(uintptr_t)start % HUGE_PAGE;
    check(madvise(start, HUGE_PAGE, MADV_HUGEPAGE) == 0);
    return start;
}

static void huge_fault(void) {
    volatile char *page = huge_page();
    MEASURE(*page = 1);
}

static void huge_unmap(void) {
    volatile char *page = huge_page();
    *page = 1;
    MEASURE(check(munmap((char *)page, HUGE_PAGE) == 0));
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

/* A probe needs two harts, huge pages, the unit, or none of them. */
#define PROBE(name, need) {#name, name, #need}

static const struct {
    const char *name;
    void (*run)(void);
    const char *need;
} PROBES[] = {
    PROBE(null_call, none),         PROBE(read_clock, none),        PROBE(short_path, none),
    PROBE(long_path, none),         PROBE(attributes, none),        PROBE(make_name, none),
    PROBE(make_pipe, none),         PROBE(list_names, none),        PROBE(open_close, none),
    PROBE(read_word, none),         PROBE(read_pages, none),        PROBE(write_page, none),
    PROBE(append_pages, none),      PROBE(pipe_pages, none),        PROBE(own_signal, none),
    PROBE(one_tick, none),          PROBE(ping_pong, none),         PROBE(whole_thread, none),
    PROBE(thread_exit, none),       PROBE(bare_process, none),      PROBE(whole_process, none),
    PROBE(fork_mappings, none),     PROBE(fork_pages, none),        PROBE(whole_program, none),
    PROBE(map_anonymous, none),     PROBE(map_file, none),          PROBE(populate, none),
    PROBE(unmap_page, none),        PROBE(unmap_pages, none),       PROBE(unmap_untouched, none),
    PROBE(drop_page, none),         PROBE(protect_untouched, none), PROBE(protect_page, none),
    PROBE(protect_pages, none),     PROBE(grow_heap, none),         PROBE(read_fault, none),
    PROBE(write_fault, none),       PROBE(write_faults, none),      PROBE(file_fault_alone, none),
    PROBE(file_fault_around, none), PROBE(copy_on_write, none),     PROBE(reuse_on_write, none),
    PROBE(huge_fault, huge),        PROBE(huge_unmap, huge),        PROBE(shootdown, harts),
    PROBE(refill, unit),            PROBE(take_back, unit),         PROBE(region_exit, unit),
    PROBE(sparse_exit, unit),       PROBE(sparse_fork, unit),
};

static void prepare(void) {
    for (size_t offset = 0; offset < sizeof filler; offset += PAGE)
        filler[offset] = 1;
    memset(buffer, 1, sizeof buffer);
    file = open("data", O_RDWR | O_CREAT | O_TRUNC, 0600);
    for (long written = 0; written < MANY; written += sizeof buffer)
        check(write(file, buffer, sizeof buffer) == sizeof buffer);
}

int main(int argc, char **argv) {
    if (argc == 2)
        return 0;
    for (size_t index = 0; index < sizeof PROBES / sizeof *PROBES; index++) {
        if (argc == 1) {
            printf("%s %s\n", PROBES[index].name, PROBES[index].need);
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
