/* Allocates, touches and frees 40 arenas of 64-byte objects, and prints the cycles of the phase that
 * its argument names. */
#include "unit.h"

enum { OBJECTS = 40 * 256, PAUSE = 1000 };

static volatile char *objects[OBJECTS];

int main(int argc, char **argv) {
    struct memento_region region;
    uint64_t allocating = 0, touching = 0, freeing = 0;
    if (argc != 2 || !memento_enable(&region)) return 2;
    for (int i = 0; i < OBJECTS; i++) {
        /* Other work, during which the unit can fetch the next arena. */
        for (int k = 0; i % 256 == 0 && k < PAUSE; k++) cycles();
        uint64_t start = cycles();
        objects[i] = memento_alloc(64);
        uint64_t allocated = cycles();
        (void)*objects[i];
        touching += cycles() - allocated;
        allocating += allocated - start;
    }
    for (int i = 0; i < OBJECTS; i++) {
        uint64_t start = cycles();
        memento_free((void *)objects[i]);
        freeing += cycles() - start;
    }
    if (strcmp(argv[1], "allocate") == 0) return printf("%lu\n", allocating) < 0;
    return printf("%lu\n", strcmp(argv[1], "touch") == 0 ? touching : freeing) < 0;
}
