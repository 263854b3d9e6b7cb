// For host.c: it resizes and frees the host's object, and has `new` fail in each form. With
// -DREPLACED it brings its own operators.

#include <cassert>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <malloc.h>
#include <new>
#include <string>

static int news, handled;

#ifdef REPLACED
void *operator new(std::size_t size) {
    news++;
    if (void *object = std::malloc(size)) return object;
    throw std::bad_alloc();
}

void operator delete(void *object) noexcept { std::free(object); }
#endif

template <typename Attempt> static int throws(Attempt attempt) {
    try {
        attempt();
    } catch (const std::bad_alloc &) {
        return 1;
    }
    return 0;
}

extern "C" char *exchange(char *text) {
    assert(malloc_usable_size(text) > std::strlen(text));
    text = static_cast<char *>(std::realloc(text, 40));
    std::string words;
    for (int round = 0; round < 200; round++) {
        words = std::string(text) + " to the plugin and back";
        std::free(strdup(text));
    }
    std::free(text);

    volatile std::size_t huge = std::size_t{1} << 60;
    const std::align_val_t wide{128};
    std::set_new_handler([] { handled++, std::set_new_handler(nullptr); });
    int thrown = throws([&] { operator delete(operator new(huge)); });
    thrown += throws([&] { operator delete[](operator new[](huge)); });
    thrown += throws([&] { operator delete(operator new(huge, wide), wide); });
    assert(!operator new(huge, std::nothrow)); // NOLINT(clang-analyzer-cplusplus.NewDeleteLeaks)
    std::printf("%d thrown, %d handled, %d own\n", thrown, handled, news);
    return strdup(words.c_str());
}
