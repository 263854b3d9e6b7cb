/* What the C and C++ workloads share: their size, their random numbers and the verdict. */
#ifndef WORKLOAD_H
#define WORKLOAD_H

#include <memento.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SEED 2023

/* The size that the command line asks for. */
static inline unsigned chosen_size(int argc, char **argv, unsigned full, unsigned small) {
    if (argc == 1) return full;
    if (argc == 2 && strcmp(argv[1], "small") == 0) return small;
    fprintf(stderr, "usage: %s [small]\n", argv[0]);
    exit(2);
}

/* The same for a program of the evaluation, which at the paper's scale does five times as much. */
static inline unsigned chosen_scale(int argc, char **argv, unsigned full, unsigned small) {
    if (argc == 2 && strcmp(argv[1], "paper") == 0) return 5 * full;
    if (argc == 1 || (argc == 2 && strcmp(argv[1], "small") == 0)) return argc == 1 ? full : small;
    fprintf(stderr, "usage: %s [small|paper]\n", argv[0]);
    exit(2);
}

/* WORKLOAD_SEED gives a run to learn from other input than the run that is measured. */
static inline uint64_t chosen_seed(void) {
    const char *text = getenv("WORKLOAD_SEED");
    return text ? strtoull(text, NULL, 10) : SEED;
}

/* A number below `limit`, from a linear congruential generator with Knuth's constants. */
static inline unsigned below(uint64_t *state, unsigned limit) {
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return (*state >> 32) * limit >> 32;
}

static inline void check(bool holds, const char *claim) {
    if (holds) return;
    fprintf(stderr, "wrong answer: expected that %s\n", claim);
    exit(1);
}

#endif
