/* The requests that every server gets. The stream first puts each key once. After that, half are
 * gets and half are puts, of keys chosen evenly. Every other put adds a key, so a store keeps growing. */
#ifndef STREAM_H
#define STREAM_H

#include "../workload.h"

enum { LARGEST_VALUE = 2048, VALUE_STARTS = 1024 };

/* Letters, with no terminator. */
struct value {
    const char *bytes;
    int size;
};

/* The value of a get is the one that it must find. */
struct request {
    bool is_put;
    unsigned key;
    struct value value;
};

struct stream {
    uint64_t random;
    /* The number of keys at first, and of requests that precede the measured ones. */
    unsigned keys, warm_up;
    unsigned filled;
    struct value *values;
};

static char letters[VALUE_STARTS + LARGEST_VALUE];

/* A stream that is to be measured over `requests`. The caller frees its values. */
static inline struct stream new_stream(unsigned requests) {
    struct stream stream = {.random = SEED, .keys = requests / 4, .warm_up = requests / 2};
    stream.values = calloc(stream.warm_up + requests, sizeof *stream.values);
    check(stream.values != NULL, "there is memory for the keys");
    for (size_t i = 0; i < sizeof letters; i++) letters[i] = 'a' + below(&stream.random, 26);
    return stream;
}

/* 80% have up to 128 bytes, 18% up to 512, and 2% more. */
static inline struct value new_value(uint64_t *random) {
    unsigned percentile = below(random, 100);
    unsigned least = percentile < 80 ? 8 : percentile < 98 ? 129 : 513;
    unsigned most = percentile < 80 ? 128 : percentile < 98 ? 512 : LARGEST_VALUE;
    unsigned size = least + below(random, most - least + 1);
    return (struct value){letters + below(random, VALUE_STARTS), size};
}

static inline struct request next_request(struct stream *stream) {
    unsigned quarter = stream->filled < stream->keys ? 0 : below(&stream->random, 4);
    unsigned key = quarter == 0 ? stream->filled++ : below(&stream->random, stream->filled);
    bool is_put = quarter < 2;
    if (is_put) stream->values[key] = new_value(&stream->random);
    return (struct request){is_put, key, stream->values[key]};
}

#endif
