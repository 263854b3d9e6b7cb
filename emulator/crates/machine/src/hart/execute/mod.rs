//! What each instruction does: one function for each row of the table in `isa`.
//!
//! All are `#[inline(always)]`, so that an engine's handler is the function's body.

mod atomic;
mod bits;
mod block;
mod control;
mod custom;
mod float;
mod integer;
mod memory;
mod multiply;
mod system;

use super::float::{Double, Half, Single};
use super::{Cpu, Outcome, vector};
use crate::isa::{Operands, for_each_instruction};

macro_rules! functions {
    ($(@$needs:tt $($opcode:ident $name:literal $bits:literal $fields:tt $run:path;)*)*) => {
        /// Indexed by opcode.
        pub const FUNCTIONS: &[fn(&mut Cpu, Operands) -> Outcome] = &[$($($run,)*)*];
    };
}
for_each_instruction!(functions);

/// Defines instructions whose result depends on `rs1` and on a second operand: `rs2` for the first
/// name of a line, and the immediate for the name after the comma.
macro_rules! arithmetic {
    ($($register:ident $(, $immediate:ident)? = $function:expr;)*) => {$(
        #[inline(always)]
        pub fn $register(cpu: &mut Cpu, i: Operands) -> Outcome {
            let function: fn(u64, u64) -> u64 = $function;
            cpu.result(i, function(cpu.x(i.rs1), cpu.x(i.rs2)))
        }

        $(#[inline(always)]
        pub fn $immediate(cpu: &mut Cpu, i: Operands) -> Outcome {
            let function: fn(u64, u64) -> u64 = $function;
            cpu.result(i, function(cpu.x(i.rs1), i.imm()))
        })?
    )*};
}
use arithmetic;

/// The register image of a 32-bit result.
#[inline(always)]
fn word(value: u32) -> u64 {
    value as i32 as u64
}
