/* The kernels that the core model was developed on. CASE names the one to run. */
#include "bare.h"

void integer(void) {
    u64 state = SEED, a = 1, b = 2, *table = RAM;
    FOR(i, 512) table[i] = next(&state);
    begin();
    FOR(i, 30000) {
        a += table[i & 511] * 31 ^ b >> 3;
        b = (b << 5) + (table[i * 7 & 511] | i);
        table[i * 3 & 511] ^= i;
    }
    end(a + b);
}

static inline void chase(u64 lines, u64 steps) {
    u64 *p = RAM;
    FOR(i, lines) p[i * 8] = (u64)(p + (i * 20077 + 12345) % lines * 8);
    begin();
    FOR(i, steps) p = (u64 *)*p;
    end((u64)p);
}

void chase_l2(void) { chase(2048, 30000); }

void chase_llc(void) { chase(16384, 30000); }

void chase_dram(void) { chase(1 << 17, 6000); }

void stream(void) {
    double *a = (double *)RAM, *b = a + 300032, *c = b + 300032;
    begin();
    FOR(i, 200000) a[i] = b[i] + 3.0 * c[i];
    end(0);
}

void scatter(void) {
    u64 state = SEED;
    begin();
    FOR(i, 50000) RAM[next(&state) & ((1 << 22) - 1)] += i;
    end(state);
}

void shell_sort(void) {
    u64 state = SEED, *v = RAM, n = 3000;
    FOR(i, n) v[i] = next(&state);
    begin();
    for (u64 gap = 1093; gap; gap /= 3)
        for (u64 i = gap; i < n; i++) {
            u64 x = v[i], j = i;
            for (; j >= gap && v[j - gap] > x; j -= gap) v[j] = v[j - gap];
            v[j] = x;
        }
    end(v[7]);
}

void divide(void) {
    u64 state = SEED, sum = 0;
    begin();
    FOR(i, 15000) {
        const u64 x = next(&state);
        sum += x / (i + 3) + x % (i + 11);
    }
    end(sum);
}

void matrix(void) {
    double(*a)[32] = (void *)RAM, (*b)[32] = a + 32, (*c)[32] = b + 32;
    FOR(i, 32) FOR(j, 32) a[i][j] = i + j, b[i][j] = i * j, c[i][j] = 0;
    begin();
    FOR(r, 2) FOR(i, 32) FOR(k, 32) FOR(j, 32) c[i][j] += a[i][k] * b[k][j];
    end(c[3][4]);
}

void gravity(void) {
    double *x = (double *)RAM, *y = x + 128, force = 0;
    FOR(i, 128) x[i] = i * 0.37, y[i] = i * i * 0.01;
    begin();
    FOR(i, 128) FOR(j, 128) {
        const double dx = x[i] - x[j], dy = y[i] - y[j], d = dx * dx + dy * dy + 0.1;
        force += dx / (d * __builtin_sqrt(d));
    }
    end(force);
}

static u64 *lists[16], *top = RAM + 8192;

__attribute__((noinline)) static u64 *take(u64 class) {
    u64 *p = lists[class];
    if (p)
        lists[class] = (u64 *)p[1];
    else
        p = top, top += 2 * class + 2;
    p[0] = class;
    return p;
}

__attribute__((noinline)) static void give(u64 *p) {
    p[1] = (u64)lists[p[0]];
    lists[p[0]] = p;
}

void churn(void) {
    u64 state = SEED, **live = (u64 **)RAM;
    FOR(i, 4096) live[i] = take(next(&state) & 15);
    begin();
    FOR(i, 15000) {
        const u64 r = next(&state), class = r >> 20 & 15;
        give(live[r & 4095]);
        u64 *p = live[r & 4095] = take(class);
        FOR(j, class + 1) p[j + 1] = r;
    }
    end(state);
}

/* Each load comes two cycles after the store to its word, whose line is still on its way. */
void forward(void) {
    u64 *p = RAM;
    begin();
    FOR(i, 4000)
    __asm__ volatile("sd %0, (%0); addi %0, %0, 0; addi %0, %0, 0; ld %0, (%0); addi %0, %0, 64"
                     : "+r"(p)
                     :
                     : "memory");
    end((u64)p);
}

#ifdef CASE
int main(void) { CASE(); }
#endif
