/* The first process of a measurement, on the real kernel and in Linux mode alike:
 *
 *     runner probe|system|memento PROGRAM [ARGS...]
 *
 * A probe marks its own regions. Any other program is one region, from its fork to its exit. The
 * output waits in a file until that is over, since a real console is slow. */

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/reboot.h>
#include <sys/wait.h>
#include <unistd.h>

#include <memento.h>

static int run(const char *kind, char **command, int output) {
    char *environment[] = {"PATH=/usr/bin", "HOME=/bench", "PYTHONHASHSEED=0", NULL, NULL};
    if (strcmp(kind, "memento") == 0)
        environment[3] = "LD_PRELOAD=/bench/malloc.so";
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

int main(int argc, char **argv) {
    if (argc < 3 || chdir("/bench") != 0)
        return 2;
    const int output = open("output", O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    const int status = run(argv[1], argv + 2, output);
    /* FNV-1a. */
    uint64_t digest = 0xcbf29ce484222325;
    unsigned char byte = 0;
    for (off_t offset = 0; pread(output, &byte, 1, offset) == 1; offset++)
        digest = (digest ^ byte) * 0x100000001b3;
    printf("result: status %d, output %016lx\n", status, digest);
    fflush(stdout);
    /* Only the real kernel gives it a terminal, which needs a moment to drain. */
    if (getpid() == 1 && isatty(STDOUT_FILENO)) {
        sleep(1);
        reboot(RB_POWER_OFF);
    }
    return 0;
}
