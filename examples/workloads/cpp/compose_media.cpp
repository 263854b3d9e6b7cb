// Media composition: pairs the numbers and types of a post's attachments into media records.
#include <array>

#include "rpc.h"

namespace {

constexpr std::array TYPES{"image/png", "image/jpeg", "video/mp4", "application/pdf"};

struct Media {
    uint64_t id;
    std::string type;
};

struct ComposeMedia {
    static constexpr const char *name = "media-service";

    static void handle(Reader &request, Writer &reply) {
        auto types = request.texts();
        std::vector<uint64_t> ids(request.number());
        for (auto &id : ids) id = request.number();

        // Lists of different lengths are refused, with an empty reply.
        std::vector<Media> media;
        if (ids.size() == types.size()) {
            for (size_t i = 0; i < ids.size(); i++) media.push_back({ids[i], types[i]});
        }
        reply.number(media.size());
        for (const auto &item : media) {
            reply.number(item.id);
            reply.text(item.type);
        }
    }
};

// The type of an attachment follows from its number.
struct Post {
    explicit Post(uint64_t &random)
        : first(below(&random, 1U << 30)), count(1 + below(&random, 5)),
          is_malformed(below(&random, 100) == 0) {}

    const char *type(unsigned index) const { return TYPES[(first + index) % TYPES.size()]; }

    unsigned first, count;
    bool is_malformed;
};

} // namespace

int main(int argc, char **argv) {
    unsigned requests = chosen_requests(argc, argv, 12000, 300);
    ComposeMedia service;
    size_t total = 0;
    auto ask = [](uint64_t &random, Writer &request) {
        Post post(random);
        request.number(post.count);
        for (unsigned i = 0; i < post.count; i++) request.text(post.type(i));
        unsigned ids = post.count - post.is_malformed;
        request.number(ids);
        for (unsigned i = 0; i < ids; i++) request.number(post.first + i);
    };
    size_t bytes = serve(requests, ask, service, [&](uint64_t &random, Reader &reply) {
        Post post(random);
        unsigned count = post.is_malformed ? 0 : post.count;
        check(reply.number() == count, "each attachment of a sound post has a record");
        for (unsigned i = 0; i < count; i++) {
            check(reply.number() == post.first + i, "a record has its attachment's number");
            check(reply.text() == post.type(i), "a record has its attachment's type");
        }
        total += count;
    });
    printf("compose_media: %zu records in %zu bytes of replies\n", total, bytes);
}
