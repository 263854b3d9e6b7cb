// Whole programs that took no part in developing the core model. CASE names the one to run.
#include <algorithm>
#include <list>
#include <map>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

#include "../../examples/workloads/workload.h"

static uint64_t state = SEED;

static std::string word(unsigned kinds) {
    uint64_t own = below(&state, kinds);
    std::string text;
    for (unsigned length = 6 + below(&own, 24); length > 0; length--) text += char('a' + below(&own, 26));
    return text;
}

// Counts which words follow which.
size_t bigrams() {
    std::map<std::string, std::map<std::string, int>> counts;
    std::string last;
    for (int i = 0; i < 1500; i++) {
        std::string next = word(300);
        counts[last][next]++;
        last = next;
    }
    return counts.size();
}

// Keeps the most recently used pages, and evicts the others.
size_t page_cache() {
    using Page = std::pair<unsigned, std::vector<unsigned>>;
    std::list<Page> pages;
    std::unordered_map<unsigned, std::list<Page>::iterator> index;
    for (int i = 0; i < 5000; i++) {
        const unsigned key = below(&state, 1 + below(&state, 3000));
        if (auto found = index.find(key); found != index.end()) {
            pages.splice(pages.begin(), pages, found->second);
            continue;
        }
        pages.emplace_front(key, std::vector<unsigned>(4 + key % 60, key));
        index[key] = pages.begin();
        if (pages.size() > 500) index.erase(pages.back().first), pages.pop_back();
    }
    return index.size();
}

struct Term;
using Formula = std::shared_ptr<const Term>;
struct Term {
    char kind;
    Formula left, right;
};

static Formula term(char kind, Formula left = {}, Formula right = {}) {
    return std::make_shared<Term>(Term{kind, std::move(left), std::move(right)});
}

static Formula grow(int depth) {
    if (depth == 0 || below(&state, 8) == 0) return term("x1"[below(&state, 2)]);
    Formula left = grow(depth - 1);
    Formula right = grow(depth - 1);
    return term("+*"[below(&state, 2)], left, right);
}

static Formula derive(const Formula &f) {
    if (!f->left) return term(f->kind == 'x' ? '1' : '0');
    if (f->kind == '+') return term('+', derive(f->left), derive(f->right));
    return term('+', term('*', derive(f->left), f->right), term('*', f->left, derive(f->right)));
}

// Differentiates formulas twice.
size_t derivatives() {
    size_t sums = 0;
    for (int i = 0; i < 30; i++) sums += derive(derive(grow(5)))->kind == '+';
    return sums;
}

// Splits lines into fields, and sorts the rows.
size_t table_sort() {
    std::vector<std::vector<std::string>> rows;
    for (int i = 0; i < 400; i++) {
        std::string line;
        for (int field = 0; field < 4; field++) line += word(200) + ",";
        auto &row = rows.emplace_back();
        for (size_t at = 0, end = 0; (end = line.find(',', at)) != std::string::npos; at = end + 1)
            row.push_back(line.substr(at, end - at));
    }
    std::sort(rows.begin(), rows.end());
    return rows.front().front().size();
}

#ifdef CASE
int main() {
    // The first call warms the caches, the predictors and the heap.
    check(CASE() > 0, "it has a result");
    memento_roi_begin();
    check(CASE() > 0, "it has a result");
    memento_roi_end();
}
#endif
