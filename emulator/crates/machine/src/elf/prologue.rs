//! The frame of a function that has no unwinding table, as its instructions show it. GCC writes no
//! tables for C on RISC-V before version 13.

use ::unwind::Rule;

use crate::isa::{self, Opcode};

/// How far before a call its function is looked for.
pub const REACH: u64 = 128 << 10;

const RA: u8 = 1;
const SP: u8 = 2;
const S0: u8 = 8;

/// The offset in `code` of the last prologue, and the rule that holds at the end of `code`.
///
/// It reads in the order of addresses and ignores epilogues, since a call can follow one.
pub fn analyse(code: &[u8]) -> (usize, Rule) {
    let (mut start, mut rule, mut depth) = (0, Rule::default(), 0i32);
    // A large frame takes its size from a register. 0 stands for an unknown value.
    let (mut at, mut may_begin, mut constants) = (0, true, [0i32; 33]);
    while let Some(bits) = code.get(at..).and_then(isa::bits_at) {
        let Some(instruction) = isa::decode(bits) else {
            at += 2;
            continue;
        };
        let isa::Operands { rd, rs1, rs2, imm } = instruction.operands;
        let (mut growth, [first, second]) =
            (0, [rs1, rs2].map(|source| constants[usize::from(source)]));
        constants[usize::from(rd)] = match instruction.opcode {
            Opcode::Lui => imm,
            Opcode::Addi | Opcode::Addiw if first != 0 => first.wrapping_add(imm),
            _ => 0,
        };
        match (instruction.opcode, rd, rs1) {
            (Opcode::Addi, SP, SP) => growth = imm,
            (Opcode::Add, SP, SP) => growth = second,
            (Opcode::Sub, SP, SP) => growth = second.wrapping_neg(),
            (Opcode::Addi, S0, SP) if imm == depth && rule.s0 != 0 => rule.from_s0 = 1,
            // Variable arguments are saved above `ra`, and the frame pointer then lies between.
            (Opcode::Addi, S0, SP)
                if rule.s0 != 0 && imm.wrapping_sub(depth) == rule.ra.wrapping_add(8) =>
            {
                (rule.from_s0, rule.frame) = (1, depth.wrapping_sub(imm));
            }
            // It was only a pointer to those arguments.
            (opcode, S0, base) if rule.frame != 0 && (opcode, base) != (Opcode::Ld, SP) => {
                (rule.from_s0, rule.frame) = (0, 0);
            }
            (Opcode::Sd, _, SP) if rs2 == RA && rule.ra == 0 => rule.ra = imm.wrapping_sub(depth),
            (Opcode::Sd, _, SP) if rs2 == S0 && rule.s0 == 0 => rule.s0 = imm.wrapping_sub(depth),
            (Opcode::Jal | Opcode::Jalr, ..) => (may_begin, constants) = (true, [0; 33]),
            _ => {}
        }
        if growth < 0 {
            // A frame that is built on `s0` may grow later, and no other does.
            let is_new = may_begin && (rule.from_s0 == 0 || saves_ra(&code[at..]));
            if is_new {
                (start, rule, depth) = (at, Rule::default(), 0);
            }
            (depth, may_begin) = (depth.saturating_sub(growth), false);
        }
        at += usize::from(instruction.length);
    }
    (start, Rule { frame: if rule.from_s0 == 0 { depth } else { rule.frame }, ..rule })
}

/// Whether `code` saves `ra` before its first call.
fn saves_ra(mut code: &[u8]) -> bool {
    while let Some(next) = isa::bits_at(code).and_then(isa::decode) {
        match next.opcode {
            Opcode::Sd if next.operands.rs2 == RA => return true,
            Opcode::Jal | Opcode::Jalr => break,
            _ => code = &code[next.length.into()..],
        }
    }
    false
}
