//! What is known at a point of a trace, because the instructions before it have shown it.

use machine::hart::vector::VectorInstruction;
use machine::isa::Opcode::*;

use super::plan::Step;

/// What a TLB probe has shown to lie in one page. `rcx` and `rdx` each keep the result of one.
#[derive(Clone, Copy)]
pub enum Span {
    /// The offsets from `low` to before `high` on the present value of a guest register. With an
    /// `origin`, the result is the host address of that value less the origin. Without one, it is
    /// the way from any of these guest addresses to the host's.
    Around { base: u8, low: i32, high: i32, origin: Option<i32> },
    /// A page, whose host address is the result.
    Page(u64),
}

#[derive(Clone, Copy)]
pub struct Probe {
    pub span: Span,
    pub is_writable: bool,
    /// How many instructions lie after its last use.
    pub last_use: usize,
}

#[derive(Default)]
pub struct Facts {
    pub probes: [Option<Probe>; 2],
    /// The set of registers whose values are in `constants`.
    known: u32,
    constants: [u64; 32],
    pub is_float_dirty: bool,
    /// An address in the line of code that was marked or fetched last.
    pub line: Option<u64>,
}

impl Facts {
    pub fn constant(&self, register: u8) -> Option<u64> {
        ((self.known | 1) >> register & 1 != 0).then(|| self.constants[usize::from(register)])
    }

    /// What the instruction writes, if that is known.
    pub fn result(&self, step: &Step) -> Option<u64> {
        let sum = || Some(self.constant(step.op.rs1)?.wrapping_add(step.op.imm as u64));
        match step.op.opcode {
            Lui => Some(step.op.imm as u64),
            Auipc => Some(step.target()),
            Addi => sum(),
            Addiw => sum().map(|sum| sum as i32 as u64),
            _ => None,
        }
    }

    pub fn forget(&mut self) {
        (self.probes, self.known, self.is_float_dirty, self.line) = ([None; 2], 0, false, None);
    }

    /// Drops what is known of a register.
    pub fn overwrite(&mut self, register: u8) {
        self.known &= !(1 << register);
        for probe in &mut self.probes {
            probe.take_if(
                |probe| matches!(probe.span, Span::Around { base, .. } if base == register),
            );
        }
    }

    /// Brings the facts past an instruction.
    pub fn pass(&mut self, step: &Step) {
        let op = step.op;
        // An extension may write any register.
        if op.opcode == Custom {
            return self.forget();
        } else if op.opcode == Vector && VectorInstruction::of(op.operands()).writes_integer() {
            return self.overwrite(op.rd);
        }
        let Some(written @ 1..32) = op.shape().destination(op.operands()) else { return };
        let result = self.result(step);
        if (op.opcode, op.rs1) != (Addi, written) {
            self.overwrite(written);
        }
        if let Some(result) = result {
            (self.known, self.constants[usize::from(written)]) =
                (self.known | 1 << written, result);
        }
        for probe in self.probes.iter_mut().flatten() {
            if let Span::Around { base, low, high, origin } = &mut probe.span
                && *base == written
            {
                (*low, *high) = (*low - op.imm, *high - op.imm);
                *origin = origin.map(|origin| origin + op.imm);
            }
        }
    }
}
