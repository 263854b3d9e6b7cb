/* A C program that hands objects to a plugin and back. Its arguments are the plugin, and "deep" for
 * RTLD_DEEPBIND or "global" for RTLD_GLOBAL. */

#define _GNU_SOURCE
#include <assert.h>
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int argc, char **argv) {
    assert(argc == 3);
    int flags = strcmp(argv[2], "deep") == 0     ? RTLD_DEEPBIND
                : strcmp(argv[2], "global") == 0 ? RTLD_GLOBAL
                                                 : RTLD_LOCAL;
    for (int round = 0; round < 2; round++) {
        char *text = strdup("from the host");
        void *plugin = dlopen(argv[1], (round ? RTLD_LAZY : RTLD_NOW) | flags);
        assert(plugin);
        text = ((char *(*)(char *))dlsym(plugin, "exchange"))(text);
        puts(text);
        free(text);
        assert(dlclose(plugin) == 0);
    }
}
