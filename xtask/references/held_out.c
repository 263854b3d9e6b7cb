/* Kernels that took no part in developing the core model. CASE names the one to run. One that leads
 * to a change of the model must move to fitted.c, and a new one must take its place. */
#include "bare.h"

typedef unsigned char u8;

static u8 *random_bytes(u64 count, u64 kinds) {
    u8 *bytes = (u8 *)(RAM + (1 << 20));
    u64 state = SEED;
    FOR(i, count) bytes[i] = (next(&state) >> 24) % kinds;
    return bytes;
}

void checksum(void) {
    const u8 *bytes = random_bytes(40000, 256);
    u64 low = 1, high = 0;
    begin();
    FOR(i, 40000) {
        low += bytes[i];
        high += low;
        if (i % 1024 == 0) low %= 65521, high %= 65521;
    }
    end(high << 16 | low);
}

void edit_distance(void) {
    const u8 *a = random_bytes(400, 4), *b = a + 200;
    unsigned *row = (unsigned *)RAM;
    FOR(j, 201) row[j] = j;
    begin();
    FOR(i, 200) {
        unsigned diagonal = row[0]++;
        FOR(j, 200) {
            unsigned best = diagonal + (a[i] != b[j]);
            diagonal = row[j + 1];
            if (diagonal + 1 < best) best = diagonal + 1;
            row[j + 1] = row[j] + 1 < best ? row[j] + 1 : best;
        }
    }
    end(row[200]);
}

void radix_sort(void) {
    u64 state = SEED, *from = RAM, *to = RAM + 12345, *starts = RAM + 30000;
    FOR(i, 8000) from[i] = next(&state);
    begin();
    FOR(pass, 3) {
        u64 sum = 0, *const sorted = to;
        FOR(digit, 256) starts[digit] = 0;
        FOR(i, 8000) starts[from[i] >> 8 * pass & 255]++;
        FOR(digit, 256) sum += starts[digit], starts[digit] = sum - starts[digit];
        FOR(i, 8000) to[starts[from[i] >> 8 * pass & 255]++] = from[i];
        to = from, from = sorted;
    }
    end(from[9]);
}

void priority_queue(void) {
    u64 state = SEED, *heap = RAM;
    FOR(i, 8192) heap[i] = i << 12;
    begin();
    FOR(i, 4000) {
        const u64 key = heap[1] + (next(&state) >> 39);
        u64 at = 1;
        for (u64 child = 2; child < 8192; at = child, child *= 2) {
            child += heap[child + 1] < heap[child];
            if (key <= heap[child]) break;
            heap[at] = heap[child];
        }
        heap[at] = key;
    }
    end(heap[1]);
}

void union_find(void) {
    unsigned *parent = (unsigned *)RAM;
    u64 state = SEED, joins = 0;
    FOR(i, 16384) parent[i] = i;
    begin();
    FOR(i, 14000) {
        unsigned ends[2];
        FOR(side, 2) {
            unsigned at = next(&state) >> 50;
            while (parent[at] != at) at = parent[at] = parent[parent[at]];
            ends[side] = at;
        }
        joins += ends[0] != ends[1];
        parent[ends[0]] = ends[1];
    }
    end(joins);
}

void blur(void) {
    float(*from)[160] = (void *)RAM, (*to)[160] = from + 163;
    FOR(y, 160) FOR(x, 160) from[y][x] = x ^ y;
    begin();
    FOR(y, 158) FOR(x, 158) to[y][x] =
        0.2F * (from[y][x + 1] + from[y + 1][x] + from[y + 1][x + 1] + from[y + 1][x + 2] + from[y + 2][x + 1]);
    end(to[5][5]);
}

void sparse_product(void) {
    double *values = (double *)RAM, *x = values + 40000, *y = x + 70000;
    unsigned *columns = (unsigned *)(y + 5000);
    u64 state = SEED;
    FOR(i, 32000) values[i] = i, columns[i] = next(&state) >> 48;
    FOR(i, 8192) x[8 * i] = i;
    begin();
    FOR(row, 4000) {
        double sum = 0;
        FOR(k, 8) sum += values[8 * row + k] * x[columns[8 * row + k]];
        y[row] = sum;
    }
    end(y[3]);
}

void power(void) {
    u64 sum = 0, state = SEED;
    begin();
    FOR(i, 500) {
        const u64 modulus = next(&state) >> 33 | 3;
        u64 result = 1, base = i + 2;
        for (u64 exponent = modulus - 1; exponent; exponent >>= 1, base = base * base % modulus)
            if (exponent & 1) result = result * base % modulus;
        sum += result;
    }
    end(sum);
}

void run_lengths(void) {
    const u8 *bytes = random_bytes(40000, 16);
    u8 *out = (u8 *)RAM, length = 0;
    begin();
    FOR(i, 40000) {
        length++;
        if (bytes[i] < 2) *out++ = length, *out++ = bytes[i], length = 0;
    }
    end((u64)out);
}

__attribute__((noinline)) static u64 place(u64 columns, u64 left, u64 right) {
    u64 count = columns == 511;
    for (u64 free = ~(columns | left | right) & 511; free; free &= free - 1) {
        const u64 bit = free & -free;
        count += place(columns | bit, (left | bit) << 1, (right | bit) >> 1);
    }
    return count;
}

void queens(void) {
    begin();
    end(place(sink, 0, 0));
}

void flood_fill(void) {
    u8 *walls = random_bytes(160 * 160, 4);
    unsigned *queue = (unsigned *)RAM, count = 0;
    FOR(i, 160) walls[i] = walls[159 * 160 + i] = walls[160 * i] = walls[160 * i + 159] = 0;
    FOR(i, 8) queue[count++] = 80 * 160 + 70 + i;
    begin();
    FOR(i, count) {
        const unsigned at = queue[i], around[] = {at - 160, at - 1, at + 1, at + 160};
        FOR(side, 4) if (walls[around[side]]) walls[queue[count++] = around[side]] = 0;
    }
    end(count);
}

void filter_probes(void) {
    u64 state = SEED, found = 0;
    begin();
    FOR(i, 12000) {
        const u64 key = next(&state) * 0x9e3779b97f4a7c15;
        found += RAM[key >> 43] >> (key & 63) & RAM[key >> 20 & ((1 << 21) - 1)] >> (key >> 6 & 63) & 1;
    }
    end(found);
}

#ifdef CASE
int main(void) { CASE(); }
#endif
