// A server under a load that comes in waves, after section 2.1 of LLAMA's paper. Each request has
// headers and two images. Some also leave a session, a trace or a thumbnail behind.
#include <deque>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "../workload.h"

namespace {

// The filters look at one byte in so many, since the heap is what is being measured.
constexpr size_t STRIDE = 512;
constexpr unsigned QUIET = 4, THUMBNAILS = 256;

uint64_t random_state = chosen_seed();

struct Image {
    size_t bytes = 0;
    std::unique_ptr<uint8_t[]> pixels;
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

[[gnu::noinline]] Image blank_image(size_t bytes) {
    return {bytes, std::unique_ptr<uint8_t[]>(new uint8_t[bytes])};
}

class Server {
  public:
    unsigned served = 0;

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
        case 1: invert(request); return true;
        default: respond(request); return false;
        }
    }

    [[gnu::noinline]] static void decode(Request &request) {
        request.source = blank_image((size_t{16} << 10) + below(&random_state, 496 << 10));
        for (size_t at = 0; at < request.source.bytes; at += STRIDE) {
            request.source.pixels[at] = request.number + at / STRIDE;
        }
    }

    [[gnu::noinline]] static void invert(Request &request) {
        request.result = blank_image(request.source.bytes);
        for (size_t at = 0; at < request.source.bytes; at += STRIDE) {
            request.result.pixels[at] = ~request.source.pixels[at];
        }
    }

    [[gnu::noinline]] void respond(const Request &request) {
        for (size_t at = 0; at < request.result.bytes; at += STRIDE) {
            check(request.result.pixels[at] == uint8_t(~(request.number + at / STRIDE)), "each image is inverted");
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
        thumbnails.push_back(blank_image(request.result.bytes / 16));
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
    printf("image_server: %u requests from %zu users\n", server.served, server.known_users());
}
