/* Programs whose work depends on what an earlier run has left. The first argument picks one. */
#include <arpa/inet.h>
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

static void work(long rounds) {
    while (rounds-- > 0) {
        void *volatile object = malloc(32);
        free(object);
    }
}

static void put(const char *name, const char *mode, long number) {
    FILE *file = fopen(name, mode);
    assert(file && fprintf(file, "%ld\n", number) > 0 && fclose(file) == 0);
}

static long get(const char *name) {
    char line[32] = "";
    FILE *file = fopen(name, "r");
    return file && fgets(line, sizeof line, file) ? atol(line) : 0;
}

static struct sockaddr_in loopback(const char *port) {
    return (struct sockaddr_in){AF_INET, htons(atoi(port)), {htonl(INADDR_LOOPBACK)}, {0}};
}

int main(int argc, char **argv) {
    const char *task = argv[1], *name = argv[argc - 1];
    if (!strncmp(name, "file=", 5)) name += 5;
    if (!strcmp(task, "cache") && !get(name)) {
        for (volatile int i = 0; i < 1000000; i++) {}
        put(name, "w", 1);
    } else if (!strcmp(task, "count")) {
        put(name, "w", get(name) + 1);
        printf("%ld\n", get(name));
    } else if (!strcmp(task, "log")) {
        put(name, "a", 7);
    } else if (!strcmp(task, "read")) {
        printf("%ld\n", get(name));
    } else if (!strcmp(task, "lock")) {
        assert(flock(open(name, O_RDONLY), LOCK_EX | LOCK_NB) == 0);
    } else if (!strcmp(task, "serve") || !strcmp(task, "call")) {
        struct sockaddr_in address = loopback(name);
        int server = socket(AF_INET, SOCK_STREAM, 0), client = socket(AF_INET, SOCK_STREAM, 0);
        int yes = 1;
        setsockopt(server, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes);
        assert(*task == 'c' || (!bind(server, (void *)&address, sizeof address) && !listen(server, 1)));
        assert(connect(client, (void *)&address, sizeof address) == 0);
    }
    work(50000);
    return 0;
}
