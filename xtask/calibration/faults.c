/* The first touch of anonymous pages, a mebibyte at a time. Each mebibyte is one region. */

#include <stddef.h>
#include <sys/mman.h>

#include <memento.h>

enum { PAGE = 4096, PAGES = 256, ROUNDS = 16 };

int main(void) {
    for (int round = 0; round < ROUNDS; round++) {
        volatile char *pages =
            mmap(NULL, PAGES * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (pages == MAP_FAILED)
            return 1;
        memento_roi_begin();
        for (int page = 0; page < PAGES; page++)
            pages[page * PAGE] = 1;
        memento_roi_end();
    }
    return 0;
}
