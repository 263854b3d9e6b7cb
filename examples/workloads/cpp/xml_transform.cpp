// XML transformation: parses a catalogue into a tree, regroups its books by author, and writes the
// result as XML again.
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "../workload.h"

namespace {

constexpr unsigned AUTHORS = 500;

struct Element {
    std::string name, text;
    std::vector<std::unique_ptr<Element>> children;

    Element &add(std::string_view child_name, std::string_view child_text = {}) {
        children.push_back(std::make_unique<Element>());
        children.back()->name = child_name;
        children.back()->text = child_text;
        return *children.back();
    }

    const std::string &field(std::string_view wanted) const {
        for (const auto &child : children) {
            if (child->name == wanted) return child->text;
        }
        check(false, "a book has each of its fields");
        return text;
    }
};

// It knows only elements and their text.
Element parse(std::string_view xml) {
    Element document;
    std::vector<Element *> open{&document};
    for (size_t start = 0; (start = xml.find('<')) != std::string_view::npos;) {
        size_t end = xml.find('>', start);
        open.back()->text += xml.substr(0, start);
        auto tag = xml.substr(start + 1, end - start - 1);
        if (tag[0] == '/') {
            open.pop_back();
        } else {
            open.push_back(&open.back()->add(tag));
        }
        xml.remove_prefix(end + 1);
    }
    return document;
}

void write(const Element &element, std::string &xml) { // NOLINT(misc-no-recursion)
    xml += "<" + element.name + ">" + element.text;
    for (const auto &child : element.children) write(*child, xml);
    xml += "</" + element.name + ">";
}

std::string transform(std::string_view xml) {
    Element document = parse(xml);
    std::map<std::string, std::vector<const Element *>> by_author;
    for (const auto &book : document.children[0]->children) {
        by_author[book->field("author")].push_back(book.get());
    }
    Element index{"index", {}, {}};
    for (const auto &[author, books] : by_author) {
        Element &entry = index.add("author", author);
        for (const Element *book : books) entry.add("work", book->field("title")).add("year", book->field("year"));
    }
    std::string result;
    write(index, result);
    return result;
}

std::string tagged(const std::string &name, const std::string &text) {
    return "<" + name + ">" + text + "</" + name + ">";
}

} // namespace

int main(int argc, char **argv) {
    unsigned books = chosen_size(argc, argv, 10000, 300);
    uint64_t random = SEED;
    std::string catalogue;
    std::vector<std::string> works(AUTHORS);
    auto name = [](unsigned author) { return "Author number " + std::to_string(1000 + author); };
    for (unsigned book = 0; book < books; book++) {
        unsigned author = below(&random, AUTHORS);
        auto title = "Volume " + std::to_string(book) + std::string(below(&random, 60), '.');
        auto year = tagged("year", std::to_string(1900 + below(&random, 125)));
        catalogue += tagged("book", tagged("title", title) + tagged("author", name(author)) + year);
        works[author] += tagged("work", title + year);
    }
    catalogue = tagged("catalogue", catalogue);

    memento_roi_begin();
    std::string index = transform(catalogue);
    memento_roi_end();

    std::string expected;
    for (unsigned author = 0; author < AUTHORS; author++) {
        if (!works[author].empty()) expected += tagged("author", name(author) + works[author]);
    }
    check(index == tagged("index", expected), "the index has each author's works, in order");
    printf("xml_transform: %u books in %zu bytes\n", books, index.size());
}
