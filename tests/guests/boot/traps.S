/* A kernel that meets each of the unit's traps and makes a semihosting call. Its exit status has
   bit (cause % 8) set for each trap that reached its handler. */
    .globl _start
_start:
    la t0, handler
    csrw stvec, t0
    li s1, 0
    li t0, 1 << 18 /* SUM */
    csrs sstatus, t0

    li s0, 0x80300000 /* the root table: the devices and RAM map to themselves */
    li t0, 0xcf
    sd t0, (s0)
    li t0, 0x80000000 >> 2 | 0xcf
    sd t0, 16(s0)
    srli t0, s0, 12
    bseti t0, t0, 63
    csrw satp, t0

    li t0, 1 << 32
    csrw 0x5d0, t0
    li t0, 2 << 32
    csrw 0x5d1, t0
    li t0, 0x80301000
    csrw 0x5d2, t0
    li s2, 0x80302000
    csrw 0x5d3, s2

    li a0, 24
    .insn r 0x0b, 0, 0, a0, a0, x0 /* the pool is empty */

    li s0, 0x80400000
    csrw 0x5d4, s0
    csrwi 0x5d5, 8
    li t1, 4096
1:  add t0, s0, t1
    sd t0, (s0)
    mv s0, t0
    bexti t0, s0, 15
    beqz t0, 1b
    .insn r 0x0b, 0, 0, a0, a0, x0
    addi a1, a0, 8
    .insn r 0x0b, 1, 0, x0, a1, x0 /* no object starts here */

    csrw 0x5d3, s2 /* sends the header to memory */
    sd zero, -64(a0)
    .insn r 0x0b, 1, 0, x0, a0, x0 /* the header is corrupt */

    li a0, 0x18 /* SYS_EXIT */
    .option norvc
    slli x0, x0, 0x1f
    ebreak
    srai x0, x0, 7

    slli s1, s1, 16
    li t0, 0x3333
    or s1, s1, t0
    li t0, 0x100000
    sw s1, (t0)

    .balign 4
handler:
    csrr t0, scause
    andi t0, t0, 7
    bset s1, s1, t0
    csrr t0, sepc
    addi t0, t0, 4
    csrw sepc, t0
    sret
