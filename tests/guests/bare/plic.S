/* Masks, claims and completes the UART's interrupt. The status is the line of the check that failed. */
#include "board.h"
#define PRIORITY 0xc000028
#define PENDING 0xc001000
#define ENABLES_M 0xc002000
#define ENABLES_S 0xc002080
#define THRESHOLD_M 0xc200000
#define THRESHOLD_S 0xc201000
#define CLAIM_M 0xc200004
#define CLAIM_S 0xc201004
#define SOURCE 10
#define MEIP 0x800
#define SEIP 0x200

#define PUT(address, value) li t0, address; li t1, value; sw t1, (t0)
#define CHECK(value) li a1, __LINE__ << 16 | 0x3333; li t1, value; bne a0, t1, end
#define GET(address, value) li t0, address; lw a0, (t0); CHECK(value)
#define LINES(value) csrr a0, mip; li t0, MEIP | SEIP; and a0, a0, t0; CHECK(value)

    PUT(ENABLES_M, 1 << SOURCE); PUT(ENABLES_S, 1 << SOURCE)
    PUT(PRIORITY, 3); PUT(THRESHOLD_M, 3); PUT(THRESHOLD_S, 7)
    GET(PENDING, 0)
    /* The empty transmitter raises the line. */
    li s0, UART; li t0, 2; sb t0, 1(s0)
    GET(PENDING, 1 << SOURCE); LINES(0)
    PUT(THRESHOLD_M, 2); LINES(MEIP)
    PUT(THRESHOLD_S, 0); LINES(MEIP | SEIP)
    GET(CLAIM_S, SOURCE); LINES(0)
    GET(CLAIM_M, 0)
    /* Reading the UART's interrupt identity lowers it. */
    lbu t0, 2(s0)
    PUT(CLAIM_S, SOURCE); LINES(0)
    li t0, '.'; sb t0, (s0)
    LINES(MEIP | SEIP)
    PUT(PRIORITY, 0); LINES(0)
    GET(CLAIM_M, 0)
    li a1, 0x5555
end:
    li t0, FINISHER; sw a1, (t0)
    j .
