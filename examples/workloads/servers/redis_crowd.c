/* Debian's redis-server under crowds of clients that come, store values of 1,000 bytes and go,
 * after section 9 of LLAMA's paper: 5,000 at once, and 100,000 values in all. */
#include <sys/resource.h>

#include "driver.h"

enum { MOST_CLIENTS = 5000, WAVES = 4, ROUNDS = 5, VALUE = 1000 };

static void say(int connection, const char *request, const char *reply) {
    exchange(connection, &(struct batch){(char *)request, (char *)reply, strlen(request), strlen(reply)});
}

static int join(void) {
    struct sockaddr_un address = {AF_UNIX, SOCKET};
    int connection = socket(AF_UNIX, SOCK_STREAM, 0);
    require(connection >= 0 && connect(connection, (struct sockaddr *)&address, sizeof address) == 0, "connect");
    say(connection, "PING\r\n", "+PONG\r\n");
    return connection;
}

/* Stores a new key, and reads one of the earlier ones. A value is its key, padded with zeros. */
static void visit(int connection, unsigned key, uint64_t *random) {
    static char request[2 * VALUE], reply[2 * VALUE];
    unsigned earlier = below(random, key + 1);
    const char *format = "*3\r\n$3\r\nSET\r\n$8\r\n%08u\r\n$%d\r\n%0*u\r\nGET %08u\r\n";
    snprintf(request, sizeof request, format, key, VALUE, VALUE, key, earlier); // NOLINT
    snprintf(reply, sizeof reply, "+OK\r\n$%d\r\n%0*u\r\n", VALUE, VALUE, earlier); // NOLINT
    say(connection, request, reply);
}

/* The server gets it by a descriptor, so that the path of the checkout changes nothing. */
static void preload_allocx(const char *self) {
    char path[4096];
    const char *name = strrchr(self, '/');
    snprintf(path, sizeof path, "%.*s../allocx.so", name ? (int)(name + 1 - self) : 0, self); // NOLINT
    require(dup2(open(path, O_RDONLY), 9) == 9, path);
    setenv("LD_PRELOAD", "/proc/self/fd/9", 1);
}

int main(int argc, char **argv) {
    char *const command[] = {REDIS, NULL};
    static int crowd[MOST_CLIENTS];
    unsigned clients = chosen_size(argc, argv, MOST_CLIENTS, 20), keys = 0;
    uint64_t random = chosen_seed();
    rlim_t files = MOST_CLIENTS + 64;
    require(setrlimit(RLIMIT_NOFILE, &(struct rlimit){files, 3 * files}) == 0, "setrlimit");
    preload_allocx(argv[0]);
    int first = start(command);
    memento_roi_begin();
    for (int wave = 0; wave < WAVES; wave++) {
        for (unsigned i = 0; i < clients; i++) visit(crowd[i] = join(), keys++, &random);
        for (unsigned i = 0; i < clients * (ROUNDS - 1); i++) visit(crowd[i % clients], keys++, &random);
        for (unsigned i = 0; i < clients; i++) say(crowd[i], "QUIT\r\n", "+OK\r\n");
        for (unsigned i = 0; i < clients; i++) close(crowd[i]);
    }
    say(first, "PING\r\n", "+PONG\r\n");
    memento_roi_end();
    printf("redis_crowd: %u keys from %u clients\n", keys, WAVES * clients);
}
