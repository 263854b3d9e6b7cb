// A server under a load that comes in waves, after section 2.1 of LLAMA's paper. Each request has
// headers and two images. Some also leave a session, a trace or a thumbnail behind.
#include <deque>
#include <map>
#include <memory>
#include <numeric>
#include <string>
#include <vector>

#include "../workload.h"

namespace {

constexpr unsigned QUIET = 4, THUMBNAILS = 256, SHRINK = 16;

// Eight grey pixels of a byte each, which the filters work on together.
using Pixels = uint64_t;
constexpr Pixels EACH = 0x0101010101010101;

uint64_t random_state = chosen_seed();

struct Image {
    size_t words = 0;
    std::unique_ptr<Pixels[]> pixels;
};

struct Request {
    unsigned number = 0, stage = 0;
    std::map<std::string, std::string> headers;
    Image source, result;
};

struct Session {
    std::string token;
    std::vector<uint64_t> history;
};

[[gnu::noinline]] Image blank_image(size_t words) {
    return {words, std::unique_ptr<Pixels[]>(new Pixels[words])};
}

// The mean of each pair of pixels, rounded down.
Pixels mean(Pixels first, Pixels second) {
    return (first & second) + ((first ^ second) >> 1 & 0x7f * EACH);
}

class Server {
  public:
    unsigned served = 0;
    uint64_t digest = 0;

    // Admits requests up to `load`, and takes half of those in flight one stage on.
    void tick(unsigned load) {
        while (requests.size() < load) requests.push_back(accept());
        for (size_t turns = requests.size(); turns > 0; turns--) {
            std::unique_ptr<Request> request = std::move(requests.front());
            requests.pop_front();
            if (below(&random_state, 2) == 0 || advance(*request)) requests.push_back(std::move(request));
        }
    }

    [[nodiscard]] size_t known_users() const { return sessions.size(); }

  private:
    unsigned accepted = 0;
    std::deque<std::unique_ptr<Request>> requests;
    std::map<unsigned, Session> sessions;
    std::deque<std::string> traces;
    std::deque<Image> thumbnails;

    [[gnu::noinline]] std::unique_ptr<Request> accept() {
        auto request = std::make_unique<Request>();
        request->number = accepted++;
        for (unsigned line = 0; line < 12; line++) {
            request->headers["x-request-header-" + std::to_string(line)].assign(20 + below(&random_state, 200), 'h');
        }
        return request;
    }

    // False once the request is done.
    bool advance(Request &request) {
        switch (request.stage++) {
        case 0: decode(request); return true;
        case 1: blur(request); return true;
        default: respond(request); return false;
        }
    }

    static Pixels pattern(const Request &request, size_t at) { return (request.number + at) * 0x9e3779b97f4a7c15; }

    [[gnu::noinline]] static void decode(Request &request) {
        size_t words = ((size_t{16} << 10) + below(&random_state, 496 << 10)) / sizeof(Pixels);
        request.source = blank_image(words);
        Pixels *pixels = request.source.pixels.get();
        for (size_t at = 0; at < words; at++) pixels[at] = pattern(request, at);
    }

    // An image is eight pixels wide, and each is mixed with the one above it.
    [[gnu::noinline]] static void blur(Request &request) {
        size_t words = request.source.words;
        request.result = blank_image(words);
        const Pixels *source = request.source.pixels.get();
        Pixels *result = request.result.pixels.get(), above = 0;
        for (size_t at = 0; at < words; at++) {
            Pixels row = source[at];
            result[at] = mean(above, row);
            above = row;
        }
    }

    [[gnu::noinline]] void respond(const Request &request) {
        const Pixels *result = request.result.pixels.get();
        size_t last = request.result.words - 1;
        digest = std::accumulate(result, result + last + 1, digest);
        for (unsigned shift = 0; shift < 64; shift += 8) {
            unsigned sum = uint8_t(pattern(request, last - 1) >> shift) + uint8_t(pattern(request, last) >> shift);
            check(uint8_t(result[last] >> shift) == sum / 2, "each image is blurred");
        }
        served++;
        if (below(&random_state, 4) == 0) open_session(request);
        if (below(&random_state, 4) == 0) record_trace(request);
        if (below(&random_state, 8) == 0) cache_thumbnail(request);
    }

    [[gnu::noinline]] void open_session(const Request &request) {
        Session &session = sessions[request.number];
        session.token.assign(48, 't');
        session.history.resize(64 + below(&random_state, 2048));
    }

    [[gnu::noinline]] void record_trace(const Request &request) {
        traces.emplace_back(200 + request.number % 800, 'r');
    }

    [[gnu::noinline]] void cache_thumbnail(const Request &request) {
        Image &small = thumbnails.emplace_back(blank_image(request.result.words / SHRINK));
        for (size_t at = 0; at < small.words; at++) small.pixels[at] = request.result.pixels[at * SHRINK];
        if (thumbnails.size() > THUMBNAILS) thumbnails.pop_front();
    }
};

}  // namespace

int main(int argc, char **argv) {
    unsigned busiest = chosen_size(argc, argv, 600, 12);
    Server server;
    memento_roi_begin();
    for (unsigned peak : {busiest / 2, busiest, busiest / 3}) {
        for (unsigned tick = 0; tick <= 60; tick++) {
            server.tick(QUIET + peak * (tick < 30 ? tick : 60 - tick) / 30);
        }
        for (unsigned tick = 0; tick < 60; tick++) server.tick(QUIET);
    }
    memento_roi_end();
    printf("image_server: %u requests from %zu users, digest %016lx\n", server.served, server.known_users(),
           server.digest);
}
