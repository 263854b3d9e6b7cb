//! What Spike's log says of a vector instruction.

use std::fmt::Write;

use machine::hart::vector::{Element, VectorInstruction};
use machine::hart::{Bus, Hart};
use machine::isa::Opcode::{Vector, Vsetivli, Vsetvl, Vsetvli};
use machine::isa::{Instruction, X0_SINK, csr};

use super::Written;

/// What has to be known of the state before it.
pub struct VectorCommit {
    instruction: Instruction,
    elements: Vec<Element>,
    vtype: Option<u64>,
    length: u64,
    /// `vxsat` is cleared meanwhile, to show whether the instruction sets it.
    had_saturated: bool,
}

#[derive(Default)]
pub struct Effects {
    /// `vtype` and `vl`, which come before the rest.
    pub setting: String,
    pub registers: Vec<Written>,
    pub csrs: Vec<u16>,
    pub accesses: String,
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().rev().map(|byte| format!("{byte:02x}")).collect()
}

impl VectorCommit {
    pub fn begin(hart: &mut Hart, bus: &Bus, instruction: Instruction) -> Option<Self> {
        let elements = match instruction.opcode {
            Vector => VectorInstruction::of(instruction.operands).elements(hart)?,
            Vsetvli | Vsetivli | Vsetvl => Vec::new(),
            _ => return None,
        };
        let (vtype, length) = (hart.read_csr(bus, csr::VTYPE), hart.vector.length());
        let had_saturated = hart.vector.swap_saturation(false);
        Some(Self { instruction, elements, vtype, length, had_saturated })
    }

    /// None if it has no line. An access that traps half way has one, for the elements before that.
    pub fn end(mut self, hart: &mut Hart, bus: &Bus, has_retired: bool) -> Option<Effects> {
        let has_saturated = hart.vector.swap_saturation(self.had_saturated);
        hart.vector.swap_saturation(self.had_saturated || has_saturated);
        let Instruction { opcode, operands, .. } = self.instruction;
        let (vector, mut effects) = (&hart.vector, Effects::default());
        effects.csrs.extend(has_saturated.then_some(csr::VXSAT));
        effects.csrs.push(csr::VSTART);
        if opcode != Vector {
            let is_legal = vector.element_type().is_some();
            let keeps_length = opcode != Vsetivli && (operands.rs1, operands.rd) == (0, X0_SINK);
            let keeps_type = hart.read_csr(bus, csr::VTYPE) == self.vtype;
            effects.csrs.extend((!is_legal || !keeps_length).then_some(csr::VL));
            effects.csrs.extend((!is_legal || !keeps_type).then_some(csr::VTYPE));
            return has_retired.then_some(effects);
        }
        let instruction = VectorInstruction::of(operands);
        if !has_retired {
            instruction.addressing().filter(|_| vector.is_interrupted())?;
            let start = hart.read_csr(bus, csr::VSTART)?;
            self.elements.retain(|element| element.index < start);
        } else if vector.length() != self.length {
            self.elements.retain(|element| element.index < vector.length());
            effects.csrs.push(csr::VL);
        }
        // Spike shows an illegal type as it decodes all ones.
        let setting = vector.element_type().map_or("e1024 mf2".into(), |own| own.to_string());
        effects.setting = format!(" {setting} l{}", vector.length());
        if !instruction.is_store() {
            let mut registers = Vec::from_iter(self.elements.iter().map(|own| own.register));
            registers.sort();
            registers.dedup();
            let written = |n| (n as u16, 2, format!("v{n:<2} 0x{}", hex(vector.register(n))));
            effects.registers = registers.into_iter().map(written).collect();
        }
        if let Some(first) = self.elements.first().filter(|_| instruction.addressing().is_some()) {
            let runs = vector.transfers().iter();
            let all = Vec::from_iter(runs.flat_map(|run| {
                (0..run.bytes).step_by(first.size).map(|offset| run.address.wrapping_add(offset))
            }));
            // Those from before a trap are still there.
            let addresses = &all[all.len().saturating_sub(self.elements.len())..];
            for (address, Element { register, offset, size, .. }) in
                addresses.iter().zip(self.elements)
            {
                write!(effects.accesses, " mem 0x{address:016x}").ok();
                if instruction.is_store() {
                    write!(
                        effects.accesses,
                        " 0x{}",
                        hex(&vector.register(register)[offset..][..size])
                    )
                    .ok();
                }
            }
        }
        Some(effects)
    }
}
