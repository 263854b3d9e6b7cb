/* For `cargo xtask bench`, linked dynamically: many short calls of malloc, free and the string
 * functions. It keeps an index of words, and returns 0 if the index has what went into it. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { BUCKETS = 1 << 14, WORDS = 40000, STEPS = 3000000, LONGEST = 48 };

struct entry {
    struct entry *next;
    char *word;
    unsigned *places;
    unsigned count;
};

static struct entry *buckets[BUCKETS];
static const char *const SYLLABLES[] = {"al", "lo", "ca", "tor", "heap", "page", "slot", "arena"};

static void spell(char *word, unsigned number) {
    for (size_t length = 0; number > 0; number /= 8) {
        const size_t more = strlen(SYLLABLES[number % 8]);
        memcpy(word + length, SYLLABLES[number % 8], more + 1);
        length += more;
    }
}

static struct entry **find(const char *word) {
    unsigned hash = 5381;
    for (const char *letter = word; *letter != 0; letter++) hash = hash * 33 + (unsigned char)*letter;
    struct entry **link = &buckets[hash % BUCKETS];
    while (*link != NULL && strcmp((*link)->word, word) != 0) link = &(*link)->next;
    return link;
}

static unsigned drop(struct entry **link) {
    struct entry *entry = *link;
    const unsigned count = entry->count;
    *link = entry->next;
    free(entry->places);
    free(entry->word);
    free(entry);
    return count;
}

int main(void) {
    unsigned long state = 1, dropped = 0;
    for (unsigned step = 0; step < STEPS; step++) {
        char word[LONGEST] = "";
        state = state * 6364136223846793005UL + 1442695040888963407UL;
        spell(word, 1 + (unsigned)(state >> 33) % WORDS);
        struct entry **link = find(word);
        if (*link == NULL) {
            *link = calloc(1, sizeof **link);
            (*link)->word = strdup(word);
        }
        struct entry *entry = *link;
        entry->places = realloc(entry->places, (entry->count + 1) * sizeof *entry->places);
        entry->places[entry->count++] = step;
        if (state >> 62 == 0) dropped += drop(link);
    }
    for (int bucket = 0; bucket < BUCKETS; bucket++)
        while (buckets[bucket] != NULL) dropped += drop(&buckets[bucket]);
    printf("%lu places\n", dropped);
    return dropped != STEPS;
}
