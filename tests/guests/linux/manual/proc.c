/* proc(5). */

#include "check.h"

#include <dirent.h>
#include <pthread.h>
#include <sys/resource.h>
#include <sys/sendfile.h>

static char *of(pid_t pid, const char *name) {
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/%s", pid, name);
    return slurp(path);
}

static long after(const char *text, const char *label) {
    const char *row = strstr(text, label);
    return row ? strtol(row + strlen(label), 0, 0) : -1;
}

/* How many numbers a directory lists, or 0 if `wanted` is not among them. */
static int numbers(const char *path, int wanted) {
    int count = 0, found = 0;
    DIR *directory = opendir(path);
    for (struct dirent *entry; directory && (entry = readdir(directory));) {
        long number = strtol(entry->d_name, 0, 10);
        count += number > 0;
        found |= number == wanted;
    }
    if (directory) closedir(directory);
    return found ? count : 0;
}

static void *rest(void *nothing) { return pause() ? nothing : 0; }

static void processes(void) {
    siginfo_t info;
    pthread_t thread;
    pid_t child = CHILD(for (;;) pause());
    CHECK(pthread_create(&thread, 0, rest, 0) == 0 && pthread_setname_np(thread, "worker") == 0);
    CHECK(numbers("/proc", child) == 3 && numbers("/proc/self/task", getpid()) == 2 && after(slurp("/proc/self/status"), "Threads:") == 2);
    CHECK(after(of(child, "status"), "PPid:") == getpid() && after(slurp("/proc/thread-self/children"), "") == child);
    CHECK(kill(child, SIGSTOP) == 0 && WIFSTOPPED(status_of(child, WUNTRACED)) && strstr(of(child, "stat"), ") T "));
    CHECK(kill(child, SIGKILL) == 0 && waitid(P_PID, child, &info, WEXITED | WNOWAIT) == 0);
    CHECK(strstr(of(child, "stat"), ") Z ") && strstr(of(child, "status"), "zombie") && !*of(child, "cmdline"));
    CHECK(strlen(of(child, "comm")) > 1 && numbers("/proc", child) == 3);
    CHECK(status_of(child, 0) == SIGKILL && !*of(child, "stat") && numbers("/proc", getpid()) == 2);
}

static void fresh_on_each_read(void) {
    char text[4096] = "";
    int fd = open("/proc/self/status", O_RDONLY), adjustment = open("/proc/self/oom_score_adj", O_WRONLY);
    umask(012);
    CHECK(read(fd, text, sizeof text - 1) > 0 && after(text, "Umask:") == 012);
    umask(034);
    CHECK(lseek(fd, 0, SEEK_SET) == 0 && read(fd, text, sizeof text - 1) > 0 && after(text, "Umask:") == 034);
    umask(056);
    CHECK(pread(fd, text, sizeof text - 1, 0) > 0 && after(text, "Umask:") == 056);
    CHECK(write(adjustment, "700\n", 4) == 4 && !strcmp(slurp("/proc/self/oom_score_adj"), "700\n"));
    FAILS(write(adjustment, "1001", 4), EINVAL);
    FAILS(open("/proc/self/stat", O_DIRECTORY), ENOTDIR);
}

static void memory(void) {
    char heading[32], *area = pages(66, MAP_PRIVATE);
    long data = after(slurp("/proc/self/status"), "VmData:");
    CHECK(mprotect(area, PAGE, PROT_NONE) == 0 && mprotect(area + 65 * PAGE, PAGE, PROT_NONE) == 0);
    CHECK(after(slurp("/proc/self/status"), "VmData:") == data - 8);
    memset(area + PAGE, 1, 5 * PAGE);
    snprintf(heading, sizeof heading, "\n%lx-", (long)area + PAGE);
    char *entry = strstr(slurp("/proc/self/smaps"), heading);
    CHECK(entry && after(entry, "Size:") == 256 && after(entry, "Rss:") == 20 && after(entry, "Private_Dirty:") == 20);
    CHECK(status_of(CHILD(CHECK(after(strstr(slurp("/proc/self/smaps"), heading), "Pss:") == 10)), 0) == 0);
    CHECK(after(slurp("/proc/self/smaps_rollup"), "Rss:") >= 20 && munmap(pages(1 << 16, MAP_PRIVATE), PAGE << 16) == 0);
    CHECK(after(slurp("/proc/self/status"), "VmPeak:") >= after(slurp("/proc/self/status"), "VmSize:") + (4 << 16));
}

static void the_rest(void) {
    char name[32], place[64];
    int fd = nameless(O_APPEND);
    long written = after(slurp("/proc/self/io"), "wchar:");
    CHECK(write(fd, "abc", 3) == 3 && after(slurp("/proc/self/io"), "wchar:") == written + 3);
    snprintf(name, sizeof name, "fdinfo/%d", fd);
    CHECK(after(of(getpid(), name), "pos:") == 3 && after(of(getpid(), name), "flags:") & O_APPEND);
    CHECK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){77, 88}) == 0);
    CHECK(strstr(slurp("/proc/self/limits"), "\nMax open files            77                   88                   files     \n"));
    long uptime = after(slurp("/proc/uptime"), "");
    CHECK(labs(after(slurp("/proc/stat"), "\nbtime ") + uptime - time(0)) <= 2);
    CHECK(after(slurp("/proc/stat"), "\nctxt ") >= 0 && after(slurp("/proc/stat"), "\nprocesses ") > 0);
    CHECK(strstr(slurp("/proc/net/dev"), "lo:"));
    CHECK(chdir("/proc/self") == 0 && after(slurp("stat"), "") == getpid() && chdir("fd") == 0);
    CHECK(getcwd(place, sizeof place) && after(place, "/proc/") == getpid() && chdir("../..") == 0 && numbers(".", getpid()));
}

static void run_again(void) { exit(7); }

static void lose_name(void) {
    char link[4096] = "";
    CHECK(unlink("copy") == 0 && readlink("/proc/self/exe", link, sizeof link - 1) > 0 && strstr(link, "/copy (deleted)"));
    execl("/proc/self/exe", "copy", "run_again", NULL);
}

static void removed_program(void) {
    int from = open("/proc/self/exe", O_RDONLY), to = creat("copy", 0700);
    while (sendfile(to, from, 0, 1 << 20) > 0) {}
    CHECK(close(to) == 0 && status_of(CHILD(execl("./copy", "copy", "lose_name", NULL)), 0) == 7 << 8);
}

MAIN {
    CASE(processes);
    CASE(fresh_on_each_read);
    CASE(memory);
    CASE(the_rest);
    CASE(removed_program);
    if (argc > 1) {
        CASE(lose_name);
        CASE(run_again);
    }
}
