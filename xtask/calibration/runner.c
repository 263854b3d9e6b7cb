/* The first process of a measurement, on a real kernel and in Linux mode alike:
 *
 *     runner FIRST COUNT
 *
 * It runs so many lines of /bench/jobs, each of which has these words, parted by tabs:
 *
 *     probe|system|memento PROGRAM [ARGS...]
 *
 * A probe marks its own regions. Any other program is one region, from its fork to its exit. The
 * output waits in a file until that is over, since a real console is slow. */

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/reboot.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <memento.h>

enum { MAX_WORDS = 16, TWICE_THE_LLC = 4 << 20 };

static bool write_file(const char *path, const char *text) {
    const int file = open(path, O_WRONLY);
    return write(file, text, strlen(text)) > 0 && close(file) == 0;
}

/* As a container's runtime does. */
static bool enter_cgroup(void) {
    return mkdir("/cgroup", 0700) == 0 && mount("none", "/cgroup", "cgroup2", 0, NULL) == 0 &&
           write_file("/cgroup/cgroup.subtree_control", "+memory") &&
           mkdir("/cgroup/function", 0700) == 0 &&
           write_file("/cgroup/function/memory.max", "768M") &&
           write_file("/cgroup/function/cgroup.procs", "0");
}

/* Lets a real kernel finish what it has put off, and empties the caches: Linux mode starts so. */
static void settle(void) {
    usleep(50000);
    const int file = open("filler", O_RDWR | O_CREAT, 0600);
    (void)!ftruncate(file, TWICE_THE_LLC);
    volatile char *bytes = mmap(NULL, TWICE_THE_LLC, PROT_READ, MAP_SHARED | MAP_POPULATE, file, 0);
    for (size_t offset = 0; offset < TWICE_THE_LLC; offset += 64)
        (void)bytes[offset];
    munmap((char *)bytes, TWICE_THE_LLC);
    close(file);
}

static int run(const char *kind, char **command, int output) {
    char *environment[] = {"PATH=/usr/bin", "HOME=/bench", "PYTHONHASHSEED=0", "PERL_HASH_SEED=0",
                           NULL,            NULL};
    if (strcmp(kind, "memento") == 0)
        environment[4] = "LD_PRELOAD=/bench/malloc.so";
    const bool marks = strcmp(kind, "probe") != 0;
    if (marks)
        memento_roi_begin();
    const pid_t child = fork();
    if (child == 0) {
        dup2(output, STDOUT_FILENO);
        execve(command[0], command, environment);
        perror(command[0]);
        _exit(127);
    }
    int status = -1;
    waitpid(child, &status, 0);
    if (marks)
        memento_roi_end();
    return status;
}

static bool run_line(long number) {
    static char line[1024];
    FILE *jobs = fopen("jobs", "re");
    while (jobs != NULL && number >= 0 && fgets(line, sizeof line, jobs) != NULL)
        number--;
    if (jobs == NULL || fclose(jobs) != 0 || number >= 0)
        return false;
    char *words[MAX_WORDS + 1] = {strtok(line, "\t\n")};
    for (int word = 1; word < MAX_WORDS; word++)
        words[word] = strtok(NULL, "\t\n");
    const int output = open("output", O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    const int status = run(words[0], words + 1, output);
    /* FNV-1a. */
    uint64_t digest = 0xcbf29ce484222325;
    static unsigned char bytes[4096];
    lseek(output, 0, SEEK_SET);
    for (long count = 0; (count = read(output, bytes, sizeof bytes)) > 0;)
        for (long index = 0; index < count; index++)
            digest = (digest ^ bytes[index]) * 0x100000001b3;
    printf("result: status %d, output %016lx\n", status, digest);
    return fflush(stdout) == 0 && close(output) == 0;
}

int main(int argc, char **argv) {
    /* Only a real kernel gives it a terminal. */
    const bool is_real = getpid() == 1 && isatty(STDOUT_FILENO);
    bool is_well = argc == 3 && chdir("/bench") == 0 && (getenv("CGROUP") == NULL || enter_cgroup());
    is_well = is_well && (!is_real || mount("none", "/dev", "devtmpfs", 0, NULL) == 0);
    /* A kernel that has just booted still has work of its own. */
    if (is_real)
        sleep(20);
    for (long job = 0; is_well && job < strtol(argv[2], NULL, 10); job++) {
        if (is_real)
            settle();
        is_well = run_line(strtol(argv[1], NULL, 10) + job);
    }
    if (!is_well)
        perror("runner");
    if (is_real) {
        /* The terminal needs a moment to drain. */
        sleep(1);
        reboot(RB_POWER_OFF);
    }
    return !is_well;
}
