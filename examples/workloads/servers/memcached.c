/* Debian's memcached under set and get, with one worker thread. */
#include "driver.h"

static void put(FILE *request, FILE *reply, unsigned key, struct value value) {
    fprintf(request, "set key:%08u 0 0 %d\r\n%.*s\r\n", key, value.size, value.size, value.bytes);
    fputs("STORED\r\n", reply);
}

static void get(FILE *request, FILE *reply, unsigned key, struct value value) {
    fprintf(request, "get key:%08u\r\n", key);
    fprintf(reply, "VALUE key:%08u 0 %d\r\n%.*s\r\nEND\r\n", key, value.size, value.size,
            value.bytes);
}

int main(int argc, char **argv) {
    /* As root it refuses to start without -u, which it otherwise ignores. */
    char *const command[] = {"/usr/bin/memcached", "-s", SOCKET, "-t", "1", "-u", "root", NULL};
    drive(&(struct protocol){"memcached", command, put, get}, chosen_scale(argc, argv, 12800, 256));
}
