/* Firmware that idles on a 1 kHz timer and echoes the UART. A "q" powers it off. */
#include "board.h"
    li s0, UART
    li t0, 1
    sb t0, 1(s0)
    li t0, 1 << 7
    csrw mie, t0
    li a0, '>'
echo:
    sb a0, (s0)
    li t0, 'q'
    beq a0, t0, off
idle:
    li t0, MTIME
    ld t1, (t0)
    li t0, 10000
    add t1, t1, t0
    li t0, MTIMECMP
    sd t1, (t0)
    wfi
    lbu t0, 5(s0)
    andi t0, t0, 1
    beqz t0, idle
    lbu a0, (s0)
    j echo
off:
    li t0, FINISHER
    li t1, 0x5555
    sw t1, (t0)
    j .
