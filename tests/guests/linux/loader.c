// What a dynamic program learns of itself and its machine. With an argument, one way to end.
#define _GNU_SOURCE
#include <assert.h>
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/sysinfo.h>
#include <unistd.h>

static const char *text_of(const char *path) {
    static char text[1 << 14];
    FILE *file = fopen(path, "r");
    assert(file);
    text[fread(text, 1, sizeof text - 1, file)] = 0;
    assert(fclose(file) == 0);
    return text;
}

static int entries(const char *path) {
    DIR *directory = opendir(path);
    assert(directory);
    int count = -2;
    while (readdir(directory)) count++;
    closedir(directory);
    return count;
}

static void *count_threads(void *count) {
    *(int *)count = entries("/proc/self/task");
    return NULL;
}

static void machine(void) {
    printf("%d harts, %.27s\n", get_nprocs(), text_of("/proc/meminfo"));
    assert(strstr(text_of("/proc/cpuinfo"), "rv64imafdc"));
    assert(strstr(text_of("/proc/self/status"), "\nThreads:\t1\n"));
    assert(strstr(text_of("/proc/self/maps"), "/libc.so.6\n"));
    int before = entries("/proc/self/fd"), threads = 0;
    assert(dup(0) >= 0 && entries("/proc/self/fd") == before + 1);
    pthread_t thread;
    pthread_create(&thread, NULL, count_threads, &threads);
    pthread_join(thread, NULL);
    assert(threads == 2);
    long probe[] = {4, 0, 1000, 1};
    // The bits of Linux 6.12's <asm/hwprobe.h> for RVA23U64, Zfh, Zbc, Zbkb, Zbkc and Zbkx.
    const long extensions = 0x1bff9bc0b07ff;
    assert(syscall(258, probe, 2, 0, 0, 0) == 0 && probe[1] == extensions && probe[2] == -1);
}

static void execute(char *self) {
    char *args[] = {"renamed", "executed", NULL};
    char *volatile *bad = (char *volatile *)8;
    assert(execv("/no/such/file", args) == -1 && errno == ENOENT);
    assert(execv("/", args) == -1 && errno == EACCES);
    assert(execv(self, (char **)bad) == -1 && errno == EFAULT);
    assert(dup3(0, 20, O_CLOEXEC) == 20 && dup2(0, 21) == 21);
    fexecve(open(self, O_RDONLY), args, environ);
}

int main(int argc, char **argv) {
    const char *what = argc > 1 ? argv[1] : "";
    if (strcmp(what, "crash") == 0) return (int)strlen(argv[argc]);
    if (strcmp(what, "machine") == 0) machine();
    if (strcmp(what, "execute") == 0) execute(argv[0]);
    if (strcmp(what, "executed") == 0)
        printf("%s %d %d\n", text_of("/proc/self/cmdline"), fcntl(20, F_GETFD), fcntl(21, F_GETFD));
    if (*what) return 0;

    double (*cube_root)(double) = dlsym(dlopen("libm.so.6", RTLD_NOW), "cbrt");
    printf("%g %d\n", cube_root(27), dlopen("libmissing.so", RTLD_NOW) == NULL);
    printf("%d %d\n", getauxval(AT_BASE) != 0, strstr(text_of("/proc/self/maps"), "libm.so") != NULL);
    pthread_attr_t attributes;
    void *stack;
    size_t size;
    assert(pthread_getattr_np(pthread_self(), &attributes) == 0);
    pthread_attr_getstack(&attributes, &stack, &size);
    printf("%d\n", (size_t)((char *)&size - (char *)stack) < size);
    return 5;
}
