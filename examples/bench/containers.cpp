// Allocation-heavy C++ for `cargo xtask bench`: it indexes generated posts by their words, and
// returns 0 if the index holds every word.

#include <list>
#include <map>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

struct Post {
    std::vector<std::string> words;
};

#ifndef TIMES
#define TIMES 1
#endif

int main() {
    constexpr int rounds = 150 * TIMES, posts = 300, words = 12;
    unsigned seed = 1;
    for (int round = 0; round < rounds; round++) {
        std::map<std::string, std::list<std::shared_ptr<Post>>> index;
        std::unordered_map<std::string, int> counts;
        for (int n = 0; n < posts; n++) {
            auto post = std::make_shared<Post>();
            for (int w = 0; w < words; w++) {
                seed = seed * 1103515245 + 12345;
                post->words.push_back("a-word-too-long-to-inline-" + std::to_string((seed >> 16) % 900));
                index[post->words.back()].push_back(post);
                counts[post->words.back()]++;
            }
        }
        int total = 0;
        for (const auto &[word, list] : index) total += counts[word] == static_cast<int>(list.size()) ? counts[word] : 0;
        if (total != posts * words) return 1;
    }
}
