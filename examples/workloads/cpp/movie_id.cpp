// Movie lookup: finds the identifier of a reviewed title, in a cache or else the database, and
// passes the rating on under it.
#include <optional>
#include <unordered_map>

#include "rpc.h"

namespace {

constexpr unsigned MOVIES = 1000;

using Document = std::map<std::string, std::string>;

class MovieId {
  public:
    static constexpr const char *name = "movie-id-service";

    void handle(Reader &request, Writer &reply) {
        auto title = request.text();
        auto rating = request.number();
        auto id = find(title);
        reply.number(id.has_value());
        if (id) {
            reply.text(*id);
            reply.number(rating);
        }
    }

    std::map<std::string, Document> database;

  private:
    std::optional<std::string> find(const std::string &title) {
        if (auto cached = cache.find(title); cached != cache.end()) return cached->second;
        auto row = database.find(title);
        if (row == database.end()) return std::nullopt;
        return cache[title] = row->second.at("movie_id");
    }

    std::unordered_map<std::string, std::string> cache;
};

std::string title(unsigned movie) {
    static const char *const series[] = {"Dusk ", "The Long Harbour ", "A Winter of Small Engines "};
    return series[movie % 3] + std::to_string(movie);
}

std::string movie_id(unsigned movie) { return "mv" + std::to_string(1000000 + 37 * movie); }

// About one title in twenty is unknown.
struct Review {
    explicit Review(uint64_t &random)
        : movie(below(&random, MOVIES + MOVIES / 20)), rating(below(&random, 11)) {}

    unsigned movie, rating;
};

} // namespace

int main(int argc, char **argv) {
    unsigned requests = chosen_requests(argc, argv, 18000, 400);
    MovieId service;
    for (unsigned movie = 0; movie < MOVIES; movie++) {
        service.database[title(movie)] = {{"title", title(movie)}, {"movie_id", movie_id(movie)}};
    }
    size_t total = 0;
    auto ask = [](uint64_t &random, Writer &request) {
        Review review(random);
        request.text(title(review.movie));
        request.number(review.rating);
    };
    size_t bytes = serve(requests, ask, service, [&](uint64_t &random, Reader &reply) {
        Review review(random);
        bool is_known = review.movie < MOVIES;
        check(reply.number() == is_known, "just the known titles are found");
        if (!is_known) return;
        check(reply.text() == movie_id(review.movie), "a title has its movie's identifier");
        check(reply.number() == review.rating, "the rating is passed on");
        total++;
    });
    printf("movie_id: %zu titles found, in %zu bytes of replies\n", total, bytes);
}
