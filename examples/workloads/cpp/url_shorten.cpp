// URL shortening: gives each link of a post a random short name, and stores the pair.
#include <random>
#include <unordered_map>

#include "rpc.h"

namespace {

constexpr std::string_view HOST = "http://short.example/";
constexpr size_t NAME_LENGTH = 10;

struct Url {
    std::string shortened, expanded;
};

class UrlShorten {
  public:
    static constexpr const char *name = "url-shorten-service";

    void handle(Reader &request, Writer &reply) {
        std::vector<Url> urls;
        for (auto &link : request.texts()) urls.push_back({fresh_name(), std::move(link)});
        reply.number(urls.size());
        for (const auto &url : urls) {
            store.emplace(url.shortened, url.expanded);
            reply.text(url.shortened);
            reply.text(url.expanded);
        }
    }

    std::unordered_map<std::string, std::string> store;

  private:
    std::string fresh_name() {
        constexpr std::string_view letters =
            "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";
        std::uniform_int_distribution<size_t> pick(0, letters.size() - 1);
        std::string url(HOST);
        for (size_t i = 0; i < NAME_LENGTH; i++) url += letters[pick(generator)];
        return url;
    }

    std::mt19937 generator{SEED};
};

std::vector<std::string> links(uint64_t &random) {
    std::vector<std::string> links(1 + below(&random, 5));
    for (auto &link : links) {
        link = "https://news.example/" + std::to_string(below(&random, 1000000)) + '/';
        link.append(10 + below(&random, 60), 'p');
    }
    return links;
}

} // namespace

int main(int argc, char **argv) {
    unsigned requests = chosen_requests(argc, argv, 6000, 200);
    UrlShorten service;
    size_t total = 0;
    auto ask = [](uint64_t &random, Writer &request) { request.texts(links(random)); };
    size_t bytes = serve(requests, ask, service, [&](uint64_t &random, Reader &reply) {
        auto sent = links(random);
        check(reply.number() == sent.size(), "every link is answered");
        for (const auto &link : sent) {
            auto shortened = reply.text();
            check(shortened.size() == HOST.size() + NAME_LENGTH, "a short name is short");
            check(reply.text() == link, "the reply repeats the link");
            check(service.store[shortened] == link, "the short name leads to the link");
        }
        total += sent.size();
    });
    check(service.store.size() == total, "no short name is used twice");
    printf("url_shorten: %zu links in %zu bytes of replies\n", total, bytes);
}
