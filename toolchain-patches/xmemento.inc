/* Xmemento for stock GNU as and clang: `.include "xmemento.inc"`.
 *
 * Gives obj.alloc and obj.free as macros, and the CSR names as constants. Write a CSR in
 * parentheses, as in `csrr a0, (mrs)`: clang 14 looks a bare name up among its own CSRs only. */

.ifndef .Lxmemento_included
.set .Lxmemento_included, 1

.equ mrs, 0x5d0
.equ mre, 0x5d1
.equ mptr, 0x5d2
.equ mctx, 0x5d3
.equ mpool, 0x5d4
.equ mpoolcnt, 0x5d5
.equ mgeom, 0x5d6

/* .insn takes a float register too, and would encode the integer register of that number. */
.macro xmemento_check operand:req
    .set .Lxmemento_known, 0
    .irp name, x0,x1,x2,x3,x4,x5,x6,x7,x8,x9,x10,x11,x12,x13,x14,x15,x16,x17,x18,x19,x20,x21,x22,x23,x24,x25,x26,x27,x28,x29,x30,x31,zero,ra,sp,gp,tp,fp,t0,t1,t2,t3,t4,t5,t6,s0,s1,s2,s3,s4,s5,s6,s7,s8,s9,s10,s11,a0,a1,a2,a3,a4,a5,a6,a7
        .ifc \operand,\name
            .set .Lxmemento_known, 1
        .endif
    .endr
    .if .Lxmemento_known == 0
        .error "\operand is not an integer register"
    .endif
.endm

.macro obj.alloc rd:req, rs1:req
    xmemento_check \rd
    xmemento_check \rs1
    .insn r 0x0b, 0, 0, \rd, \rs1, x0
.endm

.macro obj.free rs1:req
    xmemento_check \rs1
    .insn r 0x0b, 1, 0, x0, \rs1, x0
.endm

.endif
