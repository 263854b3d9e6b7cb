//! C, Zcb and Zcmop: each 16-bit instruction stands for a 32-bit one.

use super::Extension;
use super::Opcode::{self, *};

const RA: u32 = 1;
const SP: u32 = 2;

/// The 32-bit instruction that `half` stands for; none if it is reserved.
pub fn expand(half: u16) -> Option<u32> {
    let half = u32::from(half);
    let bits = |low: u32, count: u32| half >> low & ((1 << count) - 1);
    let sign = bits(12, 1).wrapping_neg();
    let (rd, rs2) = (bits(7, 5), bits(2, 5));
    // The three-bit fields name x8 to x15.
    let (high, low) = (8 + bits(7, 3), 8 + bits(2, 3));
    let imm = sign << 5 | bits(2, 5);
    let word_offset = bits(5, 1) << 6 | bits(10, 3) << 3 | bits(6, 1) << 2;
    let double_offset = bits(5, 2) << 6 | bits(10, 3) << 3;
    let stack_load = bits(2, 3) << 6 | bits(12, 1) << 5 | bits(5, 2) << 3;
    let stack_store = bits(7, 3) << 6 | bits(10, 3) << 3;

    Some(match (bits(0, 2), bits(13, 3)) {
        (0, 0) if bits(5, 8) != 0 => {
            let offset = bits(7, 4) << 6 | bits(11, 2) << 4 | bits(5, 1) << 3 | bits(6, 1) << 2;
            i_type(Addi, low, SP, offset)
        }
        (0, 1) => i_type(Fld, low, high, double_offset),
        (0, 2) => i_type(Lw, low, high, word_offset),
        (0, 3) => i_type(Ld, low, high, double_offset),
        (0, 4) => match (bits(10, 3), bits(6, 1), bits(5, 1) << 1) {
            (0, odd, even) => i_type(Lbu, low, high, even | odd),
            (1, is_signed, offset) => i_type([Lhu, Lh][is_signed as usize], low, high, offset),
            (2, odd, even) => s_type(Sb, high, low, even | odd),
            (3, 0, offset) => s_type(Sh, high, low, offset),
            _ => return None,
        },
        (0, 5) => s_type(Fsd, high, low, double_offset),
        (0, 6) => s_type(Sw, high, low, word_offset),
        (0, 7) => s_type(Sd, high, low, double_offset),

        (1, 0) => i_type(Addi, rd, rd, imm),
        (1, 1) if rd != 0 => i_type(Addiw, rd, rd, imm),
        (1, 2) => i_type(Addi, rd, 0, imm),
        (1, 3) if is_mop(half as u16) => Addi.row().bits,
        (1, 3) if imm == 0 => return None,
        (1, 3) if rd == SP => {
            let step = bits(3, 2) << 7 | bits(5, 1) << 6 | bits(2, 1) << 5 | bits(6, 1) << 4;
            i_type(Addi, SP, SP, sign << 9 | step)
        }
        (1, 3) => Lui.row().bits | rd << 7 | imm << 12,
        (1, 4) => match bits(10, 2) {
            0 => i_type(Srli, high, high, imm & 63),
            1 => i_type(Srai, high, high, imm & 63),
            2 => i_type(Andi, high, high, imm),
            _ => match (bits(12, 1) << 2 | bits(5, 2), bits(2, 3)) {
                (7, 0) => i_type(Andi, high, high, 0xff),
                (7, 5) => i_type(Xori, high, high, u32::MAX),
                (7, index) => {
                    r_type(*[SextB, ZextH, SextH, AddUw].get(index as usize - 1)?, high, high, 0)
                }
                (index, _) => {
                    r_type([Sub, Xor, Or, And, Subw, Addw, Mul][index as usize], high, high, low)
                }
            },
        },
        (1, 5) => {
            let upper = sign << 11 | bits(8, 1) << 10 | bits(9, 2) << 8 | bits(6, 1) << 7;
            let lower = bits(7, 1) << 6 | bits(2, 1) << 5 | bits(11, 1) << 4 | bits(3, 3) << 1;
            jump(upper | lower)
        }
        (1, funct @ (6 | 7)) => {
            let upper = sign << 8 | bits(5, 2) << 6 | bits(2, 1) << 5;
            let offset = upper | bits(10, 2) << 3 | bits(3, 2) << 1;
            branch(if funct == 6 { Beq } else { Bne }, high, offset)
        }

        (2, 0) => i_type(Slli, rd, rd, imm & 63),
        (2, 1) => i_type(Fld, rd, SP, stack_load),
        (2, 2) if rd != 0 => {
            i_type(Lw, rd, SP, bits(2, 2) << 6 | bits(12, 1) << 5 | bits(4, 3) << 2)
        }
        (2, 3) if rd != 0 => i_type(Ld, rd, SP, stack_load),
        (2, 4) => match (bits(12, 1), rd, rs2) {
            (0, 0, 0) => return None,
            (0, _, 0) => i_type(Jalr, 0, rd, 0),
            (0, _, _) => r_type(Add, rd, 0, rs2),
            (_, 0, 0) => Ebreak.row().bits,
            (_, _, 0) => i_type(Jalr, RA, rd, 0),
            _ => r_type(Add, rd, rd, rs2),
        },
        (2, 5) => s_type(Fsd, SP, rs2, stack_store),
        (2, 6) => s_type(Sw, SP, rs2, bits(7, 2) << 6 | bits(9, 4) << 2),
        (2, 7) => s_type(Sd, SP, rs2, stack_store),
        _ => return None,
    })
}

/// Whether it is a `c.mop`, which does nothing.
pub fn is_mop(half: u16) -> bool {
    half & 0xf8ff == 0x6081
}

/// The one that has this encoding of `opcode`.
pub fn extension(half: u16, opcode: Opcode) -> Extension {
    match opcode {
        _ if is_mop(half) => Extension::Zcmop,
        _ if half & 0xe003 == 0x8000 || half & 0xfc43 == 0x9c41 => Extension::Zcb,
        Fld | Fsd => Extension::Zcd,
        _ => Extension::Zca,
    }
}

fn r_type(opcode: Opcode, rd: u32, rs1: u32, rs2: u32) -> u32 {
    opcode.row().bits | rd << 7 | rs1 << 15 | rs2 << 20
}

fn i_type(opcode: Opcode, rd: u32, rs1: u32, imm: u32) -> u32 {
    r_type(opcode, rd, rs1, 0) | imm << 20
}

fn s_type(opcode: Opcode, rs1: u32, rs2: u32, offset: u32) -> u32 {
    r_type(opcode, offset & 31, rs1, rs2) | (offset >> 5) << 25
}

/// A comparison of `rs1` with zero. The offset is short, so bits 11 and 12 are both its sign.
fn branch(opcode: Opcode, rs1: u32, offset: u32) -> u32 {
    s_type(opcode, rs1, 0, offset | offset >> 31)
}

/// `jal x0`. The offset is short, so bits 11 to 20 are all its sign.
fn jump(offset: u32) -> u32 {
    Jal.row().bits | offset & 0x801f_f000 | (offset & 0x7fe) << 20
}
