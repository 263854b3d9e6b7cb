/* Runs cases and prints a line for each: digests of the x and f registers, fcsr, mcause and mtval,
   in hexadecimal with the lowest digit first. A case ends at its first trap, and the next starts in
   machine mode after the following marker. t5 and t6 belong to the recorder. With VECTOR, a line also has
   the vector CSRs, and digests of the vector registers and of the middle of the area. */
#include "bare/board.h"
#define MARKER 0x7ab0007f /* No instruction, so no case holds it. */
    .option norelax
    la t0, record; csrw mtvec, t0
    li t0, -1; csrw pmpaddr15, t0; li t0, 0x1f << 56; csrw pmpcfg2, t0; csrw pmpcfg0, zero
    li t0, 0x2000; csrs mstatus, t0
    .irp n,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31
    li x\n, \n - 16; fcvt.d.l f\n, x\n
    .endr
    fmv.d.x f0, zero
#ifdef VECTOR
    .option arch, +v
    li t0, 0x200; csrs mstatus, t0
#endif
    j cases + 4

.macro begin_case
    .balign 4
    .word MARKER
    auipc t6, 0; csrw mscratch, t6
.endm

.macro fold
    add a0, a0, t5; mul a0, a0, a1; rori a0, a0, 29
.endm

/* Of the memory from a2 to ra. */
.macro digest
    li a1, 0x9e3779b97f4a7c15
1:  ld t5, (a2); fold; addi a2, a2, 8; bne a2, ra, 1b
    jal hex
.endm

    .balign 4
record:
    li t5, 1 << 17; csrc mstatus, t5
    la t6, saved; sd ra, (t6); sd a0, 8(t6); sd a1, 16(t6); sd a2, 24(t6)
    li t5, 0
    .irp n,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29
    add t5, t5, x\n; sh3add t5, t5, t5; rori t5, t5, 29
    .endr
    mv a0, t5; jal hex
    li a0, 0x2000; csrs mstatus, a0; li a1, 0x9e3779b97f4a7c15
    .irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31
    fmv.x.d t5, f\n; fold
    .endr
    jal hex
#ifdef VECTOR
    .irp name, vstart, vl, vtype, vcsr
    csrr a0, \name; jal hex
    .endr
    csrw vstart, zero; la a2, vectors; csrr a1, vlenb; mv ra, a2
    .irp n,0,8,16,24
    vs8r.v v\n, (ra); sh3add ra, a1, ra
    .endr
    digest
    la a2, area + 3584; addi ra, a2, 1024; digest
#endif
    frcsr a0; jal hex
    csrr a0, mcause; jal hex
    csrr a0, mtval; jal hex
    li a0, '\n'; sb a0, -1(a1)
    csrr t5, mscratch; li a0, MARKER
1:  lw a1, (t5); addi t5, t5, 4; bne a0, a1, 1b
    ld ra, (t6); ld a0, 8(t6); ld a1, 16(t6); ld a2, 24(t6)
    jr t5

hex:
    ld a1, cursor
1:  andi a2, a0, 15; addi a2, a2, '0'; li t5, '9'; ble a2, t5, 2f; addi a2, a2, 'a' - '9' - 1
2:  sb a2, (a1); addi a1, a1, 1; srli a0, a0, 4; bnez a0, 1b
    li a2, ' '; sb a2, (a1); addi a1, a1, 1; sd a1, cursor, t5
    ret

finish:
    la s0, request; ld t0, cursor; ld t1, 16(s0); sub t0, t0, t1; sd t0, 24(s0)
    htif s0
1:  ld t0, fromhost; beqz t0, 1b
    htif_exit zero

    .data
    .balign 64
request: .dword 64, 1, output, 0, 0, 0, 0, 0
cursor: .dword output
saved: .zero 32
    .balign 4096
area: .zero 8192
root: .zero 4096
middle: .zero 4096
leaves: .zero 4096
    .bss
vectors: .zero 4096
output: .zero 8 << 20
    .text
cases:
