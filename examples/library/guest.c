/* Build it with: riscv64-linux-gnu-gcc -O2 -static guest.c -o guest */
static unsigned long hamming(unsigned long a, unsigned long b) {
    unsigned long bits = 0;
    __asm__(".insn r 0x2b, 0, 0, %0, %1, %2" : "=r"(bits) : "r"(a), "r"(b));
    return bits;
}

int main(void) {
    unsigned long flips = 0;
    /* A counter that goes up to 2^16 flips 2^17 - 1 bits. */
    for (unsigned long n = 0; n < 1 << 16; n++) flips += hamming(n, n + 1);
    return flips != (1 << 17) - 1;
}
