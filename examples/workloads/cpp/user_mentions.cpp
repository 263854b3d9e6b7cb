// User mentions: finds the number of each user whom a post names, in a cache or else the database.
#include <unordered_map>

#include "rpc.h"

namespace {

constexpr unsigned USERS = 1000;

struct Mention {
    uint64_t user_id;
    std::string username;
};

class UserMentions {
  public:
    static constexpr const char *name = "user-mention-service";

    void handle(Reader &request, Writer &reply) {
        std::vector<Mention> mentions;
        for (const auto &username : request.texts()) {
            auto key = username + ":user_id";
            if (auto cached = cache.find(key); cached != cache.end()) {
                mentions.push_back({std::stoull(cached->second), username});
            } else if (auto row = database.find(username); row != database.end()) {
                cache.emplace(std::move(key), std::to_string(row->second));
                mentions.push_back({row->second, username});
            }
        }
        reply.number(mentions.size());
        for (const auto &mention : mentions) {
            reply.number(mention.user_id);
            reply.text(mention.username);
        }
    }

    std::map<std::string, uint64_t> database;

  private:
    std::unordered_map<std::string, std::string> cache;
};

std::string username(unsigned user) { return "username_" + std::to_string(user); }

uint64_t user_id(unsigned user) { return 1000003 * uint64_t{user + 1}; }

// About one in eleven does not exist.
std::vector<unsigned> mentioned(uint64_t &random) {
    std::vector<unsigned> users(1 + below(&random, 5));
    for (auto &user : users) user = below(&random, USERS + USERS / 10);
    return users;
}

} // namespace

int main(int argc, char **argv) {
    unsigned requests = chosen_requests(argc, argv, 9000, 200);
    UserMentions service;
    for (unsigned user = 0; user < USERS; user++) service.database[username(user)] = user_id(user);
    size_t total = 0;
    auto ask = [](uint64_t &random, Writer &request) {
        std::vector<std::string> names;
        for (auto user : mentioned(random)) names.push_back(username(user));
        request.texts(names);
    };
    size_t bytes = serve(requests, ask, service, [&](uint64_t &random, Reader &reply) {
        uint64_t left = reply.number();
        total += left;
        for (auto user : mentioned(random)) {
            if (user >= USERS) continue;
            check(left-- > 0 && reply.number() == user_id(user), "a mention has its user's number");
            check(reply.text() == username(user), "a mention has its user's name");
        }
        check(left == 0, "unknown users are left out");
    });
    printf("user_mentions: %zu mentions in %zu bytes of replies\n", total, bytes);
}
