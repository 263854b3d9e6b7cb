//! What a log or a message needs to know of a vector instruction.

use super::layout::{Masking, Role};
use super::{Addressing, Form, VectorInstruction};
use crate::hart::csrs::FloatState;
use crate::hart::{Cause, Hart, Trap};
use crate::isa::{self, Extension, Opcode};

/// An element that an instruction writes or stores.
#[derive(Clone, Copy)]
pub struct Element {
    pub index: u64,
    pub register: usize,
    /// Its bytes in that register.
    pub offset: usize,
    pub size: usize,
}

impl VectorInstruction {
    /// Its elements in order, if it is about to run on `hart`. Segments come field by field.
    pub fn elements(self, hart: &Hart) -> Option<Vec<Element>> {
        let (vector, layout) = (&hart.vector, self.row().layout);
        let (usage, addressing) = (self.usage(vector.element_type())?, self.addressing());
        let group = if self.is_store() { usage.sources[3] } else { usage.destination };
        let bit = |register: u8, index: u64| {
            vector.register(register.into())[index as usize / 8] >> (index % 8) & 1 != 0
        };
        let (mut start, length) = (vector.start, vector.length);
        let mut is_masked = self.is_masked() && layout.masking == Masking::Optional;
        let (width, end) = match (addressing, layout.roles[0]) {
            _ if !usage.has_length => {
                let bytes = group.registers().len() * vector.register_bytes;
                (group.width, bytes as u64 >> group.width)
            }
            (Some(Addressing::Mask), _) => (0, length.div_ceil(8)),
            (_, Role::Integer | Role::Float) => (0, 0),
            (_, Role::First(_)) => {
                is_masked = false;
                (group.width, length.min(1))
            }
            _ if self.pattern() == "vcompress.vm" => {
                (group.width, (0..length).filter(|&index| bit(self.vs1, index)).count() as u64)
            }
            _ => (group.width, length),
        };
        if self.pattern() == "vslideup.v?" {
            start = match self.form() {
                Form::Integer => hart.x(self.vs1.into()),
                _ => self.immediate(),
            };
        }
        let fields = if addressing.is_some() && usage.has_length { self.fields() } else { 1 };
        let active = (start..end).filter(|&index| !is_masked || bit(0, index));
        let element = |index: u64, field: u8| {
            let byte = (index << (width + 3) >> 3) as usize;
            let first = usize::from(group.first + field * (group.count / fields));
            let (register, offset) = (byte / vector.register_bytes, byte % vector.register_bytes);
            Element { index, register: first + register, offset, size: 1 << width.max(0) }
        };
        Some(active.flat_map(|index| (0..fields).map(move |field| element(index, field))).collect())
    }
}

impl Hart {
    /// Why it has just refused a vector instruction, if that is what `trap` is.
    pub fn explain_vector(&self, trap: Trap) -> Option<String> {
        let bits = (trap.cause == Cause::ILLEGAL_INSTRUCTION).then_some(trap.tval as u32)?;
        let instruction = isa::decode(bits).filter(|&own| {
            own.opcode.row().extensions == [Extension::V]
                && self.standard.lacks(bits, own).is_none()
        })?;
        if self.vector.state == FloatState::Off {
            return Some("mstatus.VS is off".into());
        }
        let own = (instruction.opcode == Opcode::Vector)
            .then(|| VectorInstruction::of(instruction.operands))?;
        let Some(vtype) = self.vector.element_type() else {
            return Some("no vsetvli has set a legal vtype".into());
        };
        Some(match self.vector.start {
            _ if own.usage(Some(vtype)).is_none() => {
                format!(
                    "its register groups are too large, misaligned or overlapping under {vtype}"
                )
            }
            0 => format!("{vtype} has no such floats, mstatus.FS is off, or frm is invalid"),
            start => format!("vstart is {start}, which only a load or a store accepts"),
        })
    }
}
