/* Starts a key-value server on a private Unix socket, and measures it under a fixed stream of
 * requests. The driver's cycles count too, so it writes out all requests and the replies that it
 * expects beforehand. In the region it only sends, receives and compares, and allocates nothing. */
#ifndef DRIVER_H
#define DRIVER_H

#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "stream.h"

/* Relative, so that the server never sees the name of the folder, which differs in each run. */
#define SOCKET "socket"
#define REDIS \
    "/usr/bin/redis-server", "--port", "0", "--unixsocket", SOCKET, "--save", "", "--logfile", "/dev/null"

/* The requests that are sent before any reply is awaited. */
enum { PIPELINE = 32 };

struct protocol {
    const char *name;
    char *const *command;
    /* Each writes a request, and the reply that it must get. */
    void (*put)(FILE *request, FILE *reply, unsigned key, struct value value);
    void (*get)(FILE *request, FILE *reply, unsigned key, struct value value);
};

struct batch {
    char *requests, *replies;
    size_t request_bytes, reply_bytes;
};

static char folder[] = "/tmp/memento-00000000-0000-0000-0000-000000000000";
static pid_t server;

static void require(bool worked, const char *what) {
    if (worked) return;
    perror(what);
    exit(1);
}

static void clean_up(void) {
    if (server > 0 && kill(server, SIGKILL) == 0) waitpid(server, NULL, 0);
    unlink(SOCKET);
    rmdir(folder);
}

/* A guest's random bytes repeat, so mkdtemp would collide with another run, try again, and count
 * more instructions. The host's UUIDs do not. */
static void enter_private_folder(void) {
    const char *source = "/proc/sys/kernel/random/uuid";
    char *uuid = strchr(folder, '-') + 1;
    int file = open(source, O_RDONLY);
    require(file >= 0 && read(file, uuid, strlen(uuid)) > 0 && close(file) == 0, source);
    require(mkdir(folder, 0700) == 0 && chdir(folder) == 0, folder);
    atexit(clean_up);
}

/* Gives a connection to the new server. */
static int start(char *const *command) {
    enter_private_folder();
    require((server = fork()) >= 0, "fork");
    if (server == 0) {
        dup2(STDERR_FILENO, STDOUT_FILENO);
        execv(command[0], command);
        perror(command[0]);
        _exit(1);
    }
    struct sockaddr_un address = {AF_UNIX, SOCKET};
    int connection = socket(AF_UNIX, SOCK_STREAM, 0);
    require(connection >= 0, "socket");
    while (connect(connection, (struct sockaddr *)&address, sizeof address) != 0) {
        if (waitpid(server, NULL, WNOHANG) != 0) server = 0;
        check(server != 0, "the server starts");
        /* A sleep beside a listening socket would follow the host's clock. */
        sched_yield();
    }
    return connection;
}

static struct batch prepare(const struct protocol *protocol, struct stream *stream) {
    struct batch batch;
    FILE *requests = open_memstream(&batch.requests, &batch.request_bytes);
    FILE *replies = open_memstream(&batch.replies, &batch.reply_bytes);
    require(requests && replies, "open_memstream");
    for (int i = 0; i < PIPELINE; i++) {
        struct request next = next_request(stream);
        (next.is_put ? protocol->put : protocol->get)(requests, replies, next.key, next.value);
    }
    require(fclose(requests) == 0 && fclose(replies) == 0, "fclose");
    return batch;
}

static void exchange(int connection, const struct batch *batch) {
    static char received[1 << 16];
    ssize_t count = send(connection, batch->requests, batch->request_bytes, MSG_NOSIGNAL);
    require(count == (ssize_t)batch->request_bytes, "send");
    for (size_t done = 0; done < batch->reply_bytes; done += count) {
        count = recv(connection, received, sizeof received, 0);
        check(count > 0, "the server answers");
        check(done + count <= batch->reply_bytes, "each request has one reply");
        check(memcmp(received, batch->replies + done, count) == 0, "each reply is right");
    }
}

/* Measures `requests` of them, a multiple of 4 * PIPELINE. */
static inline void drive(const struct protocol *protocol, unsigned requests) {
    int connection = start(protocol->command);
    struct stream stream = new_stream(requests);
    unsigned warm = stream.warm_up / PIPELINE, all = warm + requests / PIPELINE;
    struct batch batches[all];
    for (unsigned i = 0; i < all; i++) batches[i] = prepare(protocol, &stream);
    for (unsigned i = 0; i < all; i++) {
        if (i == warm) memento_roi_begin();
        exchange(connection, &batches[i]);
    }
    memento_roi_end();
    printf("%s: %u requests on %u keys\n", protocol->name, requests, stream.filled);
    free(stream.values);
}

#endif
