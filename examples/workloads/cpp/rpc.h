// The remote calls of the C++ functions, without a network. A batch of requests arrives as one
// buffer and the replies leave as another. Each message starts with the headers of its trace.
#ifndef RPC_H
#define RPC_H

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "../workload.h"

using Headers = std::map<std::string, std::string>;

class Writer {
  public:
    void number(uint64_t value) { bytes.append(reinterpret_cast<char *>(&value), sizeof value); }

    void text(std::string_view value) {
        number(value.size());
        bytes.append(value);
    }

    void texts(const std::vector<std::string> &values) {
        number(values.size());
        for (const auto &value : values) text(value);
    }

    void headers(const Headers &values) {
        number(values.size());
        for (const auto &[name, value] : values) {
            text(name);
            text(value);
        }
    }

    std::string bytes;
};

class Reader {
  public:
    explicit Reader(const Writer &written) : rest(written.bytes) {}

    bool done() const { return rest.empty(); }

    uint64_t number() {
        uint64_t value;
        memcpy(&value, take(sizeof value).data(), sizeof value);
        return value;
    }

    std::string text() { return std::string(take(number())); }

    std::vector<std::string> texts() {
        std::vector<std::string> values(number());
        for (auto &value : values) value = text();
        return values;
    }

    Headers headers() {
        Headers values;
        for (auto count = number(); count > 0; count--) {
            auto name = text();
            values.emplace(std::move(name), text());
        }
        return values;
    }

  private:
    std::string_view take(size_t count) {
        check(count <= rest.size(), "a message is whole");
        auto taken = rest.substr(0, count);
        rest.remove_prefix(count);
        return taken;
    }

    std::string_view rest;
};

inline std::string trace_id(unsigned request) {
    return "5eed000000000000:" + std::to_string(request);
}

// Makes `count` requests with `ask`, has `service` answer them all inside the region of interest,
// and gives each reply to `verify`. Both `ask` and `verify` get the same random numbers, so that
// nothing but the two buffers has to be kept meanwhile. Returns the size of the replies.
template <class Ask, class Service, class Verify>
size_t call(unsigned count, Ask ask, Service &service, Verify verify, uint64_t seed) {
    Writer requests, replies;
    uint64_t random = seed;
    for (unsigned request = 0; request < count; request++) {
        requests.headers({{"trace-id", trace_id(request)}});
        ask(random, requests);
    }

    memento_roi_begin();
    for (Reader in(requests); !in.done();) {
        Headers trace = in.headers();
        trace["span"] = Service::name;
        replies.headers(trace);
        service.handle(in, replies);
    }
    memento_roi_end();

    Reader out(replies);
    random = seed;
    for (unsigned request = 0; request < count; request++) {
        check(out.headers()["trace-id"] == trace_id(request), "replies come in order");
        verify(random, out);
    }
    check(out.done(), "each request has one reply");
    return replies.bytes.size();
}

// At the paper's scale, one buffer of all requests would outweigh the service. So with BATCH there
// are so many at a time, as in a server's buffers.
#ifdef BATCH
constexpr auto chosen_requests = chosen_scale;

template <class Ask, class Service, class Verify>
size_t serve(unsigned count, Ask ask, Service &service, Verify verify) {
    size_t bytes = 0;
    for (unsigned done = 0; done < count; done += BATCH) {
        bytes += call(count - done < BATCH ? count - done : BATCH, ask, service, verify, SEED + done);
    }
    return bytes;
}
#else
constexpr auto chosen_requests = chosen_size;

template <class Ask, class Service, class Verify>
size_t serve(unsigned count, Ask ask, Service &service, Verify verify) {
    return call(count, ask, service, verify, SEED);
}
#endif

#endif
