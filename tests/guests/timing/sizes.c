/* In its region, allocates and frees 256 objects of the size that its argument gives. */
#include <memento.h>
#include <stdlib.h>

enum { OBJECTS = 256 };

int main(int argc, char **argv) {
    static void *volatile objects[OBJECTS];
    const size_t size = argc > 1 ? strtoul(argv[1], NULL, 0) : 1;
    memento_roi_begin();
    for (int i = 0; i < OBJECTS; i++) objects[i] = malloc(size);
    for (int i = 0; i < OBJECTS; i++) free(objects[i]);
    memento_roi_end();
    return 0;
}
