//! The vector unit: V, Zvbb and Zvfhmin.
//!
//! Its instructions have a table of their own, behind the one opcode `Vector`. Tails and masked-off
//! elements always stay as they are. Only an access can stop half way, so any other instruction is
//! illegal unless `vstart` is 0.

mod disassemble;
mod estimate;
mod fixed;
mod float;
mod inspect;
mod integer;
mod layout;
mod mask;
mod memory;
mod permute;
mod state;
mod table;
mod work;

pub use self::inspect::Element;
pub use self::layout::{Class, Span, Usage};
pub use self::memory::{Addressing, Transfer};
pub use self::state::{MAX_VLEN, Type, Vector, VectorRegisters};
pub use self::table::{Form, VectorInstruction};
use self::work::Work;
use super::csrs::FloatState;
use super::{Cpu, Flow, Outcome, Trap};
use crate::isa::{Operands, X0_SINK};

impl Cpu<'_> {
    #[inline(always)]
    fn require_vector(&self) -> Result<(), Trap> {
        if self.hart.vector.state == FloatState::Off { Err(Trap::ILLEGAL) } else { Ok(()) }
    }
}

/// Any instruction but the three that configure the unit.
#[inline(never)]
pub fn run(cpu: &mut Cpu, i: Operands) -> Outcome {
    cpu.require_vector()?;
    let instruction = VectorInstruction::of(i);
    cpu.hart.vector.check(instruction)?;
    (instruction.row().run)(&mut Work::new(cpu, instruction)?)?;
    cpu.hart.vector.start = 0;
    cpu.hart.vector.touch();
    Ok(Flow::Next)
}

/// `length` is none for "keep `vl`".
#[inline(always)]
fn configure(cpu: &mut Cpu, i: Operands, length: Option<u64>, vtype: u64) -> Outcome {
    cpu.require_vector()?;
    cpu.hart.vector.configure(length, vtype);
    cpu.result(i, cpu.hart.vector.length)
}

#[inline(always)]
fn wanted(cpu: &Cpu, i: Operands) -> Option<u64> {
    match (i.rs1, i.rd) {
        (0, X0_SINK) => None,
        (0, _) => Some(u64::MAX),
        _ => Some(cpu.x(i.rs1)),
    }
}

#[inline(always)]
pub fn vsetvli(cpu: &mut Cpu, i: Operands) -> Outcome {
    configure(cpu, i, wanted(cpu, i), i.imm())
}

#[inline(always)]
pub fn vsetivli(cpu: &mut Cpu, i: Operands) -> Outcome {
    configure(cpu, i, Some(i.rs1.into()), i.imm())
}

#[inline(always)]
pub fn vsetvl(cpu: &mut Cpu, i: Operands) -> Outcome {
    configure(cpu, i, wanted(cpu, i), cpu.x(i.rs2))
}
