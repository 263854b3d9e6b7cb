//! The instructions of extensions. The immediate holds the whole word.

use crate::extension::HartRegisters;
use crate::hart::{Cpu, Flow, Outcome, Trap};
use crate::isa::Operands;

#[inline(always)]
pub fn run(cpu: &mut Cpu, i: Operands) -> Outcome {
    let (word, extensions) = (i.imm as u32, &mut cpu.bus.extensions);
    let known = extensions.isa.find(word).ok_or(Trap::ILLEGAL)?;
    let i = Operands { imm: known.immediate(word), ..i };
    if !extensions.states[known.owner].execute_quickly(known.index, HartRegisters(cpu.hart), i) {
        let run = known.custom.run;
        cpu.slow_path()?;
        cpu.bus.extensions.unsettled.set(true);
        run(cpu, i)?;
    }
    Ok(Flow::Next)
}
