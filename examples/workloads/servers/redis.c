/* Debian's redis-server under SET and GET, with nothing saved to disk. */
#include "driver.h"

static void put(FILE *request, FILE *reply, unsigned key, struct value value) {
    fprintf(request, "*3\r\n$3\r\nSET\r\n$12\r\nkey:%08u\r\n$%d\r\n%.*s\r\n", key, value.size,
            value.size, value.bytes);
    fputs("+OK\r\n", reply);
}

static void get(FILE *request, FILE *reply, unsigned key, struct value value) {
    fprintf(request, "*2\r\n$3\r\nGET\r\n$12\r\nkey:%08u\r\n", key);
    fprintf(reply, "$%d\r\n%.*s\r\n", value.size, value.size, value.bytes);
}

int main(int argc, char **argv) {
    char *const command[] = {REDIS, NULL};
    drive(&(struct protocol){"redis", command, put, get}, chosen_scale(argc, argv, 12800, 256));
}
