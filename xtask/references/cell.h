/* What two harts contend for. */
#ifndef CELL_H
#define CELL_H

#include "bare.h"

enum { ROUNDS = 3000 };

struct cell {
    _Alignas(256) volatile long words[2];
    int lock;
};

#endif
