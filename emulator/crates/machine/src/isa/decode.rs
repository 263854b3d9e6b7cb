//! From instruction bits to an opcode and operands.

use std::sync::LazyLock;

use super::table::{Row, TABLE};
use super::{Opcode, Operands, Standard, compressed};
use crate::hart::vector::VectorInstruction;

/// A decoded instruction. A compressed one is the instruction that it expands to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Instruction {
    pub opcode: Opcode,
    pub operands: Operands,
    /// 2 or 4 bytes.
    pub length: u8,
}

/// The length in bytes of the instruction whose first two bytes are the low half of `bits`.
#[inline]
pub fn length_of(bits: u32) -> u8 {
    if bits & 3 == 3 { 4 } else { 2 }
}

/// The bits of the instruction that `bytes` start with, if all of it is there.
#[inline]
pub fn bits_at(bytes: &[u8]) -> Option<u32> {
    let own = bytes.get(..length_of((*bytes.first()?).into()).into())?;
    Some(own.iter().rfold(0, |bits, &byte| bits << 8 | u32::from(byte)))
}

/// The major opcode and funct3, which leave few rows to try.
const KEY_MASK: u32 = 0x707c;

fn key_of(word: u32) -> usize {
    (word >> 2 & 31 | (word >> 12 & 7) << 5) as usize
}

static CANDIDATES: LazyLock<Vec<Vec<&Row>>> = LazyLock::new(|| {
    let rows_for = |key: u32| {
        let word = (key & 31) << 2 | (key >> 5) << 12;
        TABLE.iter().filter(|row| (word ^ row.bits) & row.mask & KEY_MASK == 0).collect()
    };
    (0..256).map(rows_for).collect()
});

/// Whether the word has one of the major opcodes of custom extensions.
pub fn is_custom(word: u32) -> bool {
    matches!(word & 0x7f, 0x0b | 0x2b | 0x5b | 0x7b)
}

/// Decodes one instruction. The high half of `bits` is ignored if the low half is a whole one.
#[inline]
pub fn decode(bits: u32) -> Option<Instruction> {
    let length = length_of(bits);
    let word = if length == 2 { compressed::expand(bits as u16)? } else { bits };
    let mut operands = Operands::default();
    let row = match CANDIDATES[key_of(word)].iter().find(|row| word & row.mask == row.bits) {
        Some(row) => row,
        None if is_custom(word) => {
            operands.imm = word as i32;
            Opcode::Custom.row()
        }
        None => {
            let operands = VectorInstruction::decode(word)?;
            return Some(Instruction { opcode: Opcode::Vector, operands, length });
        }
    };
    for field in row.fields {
        field.extract(word, &mut operands);
    }
    Some(Instruction { opcode: row.opcode, operands, length })
}

impl Standard {
    /// [`decode`], if the machine has the instruction.
    #[doc(hidden)]
    #[inline]
    pub fn decode(self, bits: u32) -> Option<Instruction> {
        decode(bits).filter(|&found| self.lacks(bits, found).is_none())
    }
}
