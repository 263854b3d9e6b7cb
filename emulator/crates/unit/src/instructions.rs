//! The two instructions of Xmemento.

use isa_ext::{OBJ_ALLOC, OBJ_FREE};
use machine::extension::{Custom, HartRegisters};
use machine::hart::{Cpu, Hart, Trap};
use machine::isa::{Field, Operands};
use machine::memory::{Access, Port};

use crate::Unit;

/// The index of `obj.alloc`.
pub const ALLOC: usize = 0;

pub const INSTRUCTIONS: &[Custom] = &[
    Custom {
        name: OBJ_ALLOC.name,
        bits: OBJ_ALLOC.bits,
        fields: &[Field::Rd, Field::Rs1],
        run: alloc_miss,
    },
    Custom { name: OBJ_FREE.name, bits: OBJ_FREE.bits, fields: &[Field::Rs1], run: free_miss },
];

impl Unit {
    #[inline(always)]
    fn is_on(&self, hart: &Hart) -> bool {
        hart.is_paging() && self.region(hart.id()).is_some()
    }

    /// Executes either instruction, if it hits in the HOT.
    #[inline(always)]
    pub(crate) fn hit(&mut self, instruction: usize, mut hart: HartRegisters, i: Operands) -> bool {
        let (id, operand) = (hart.id(), hart.x(i.rs1.into()));
        hart.is_paging()
            && match instruction {
                // Turning the unit off empties the HOT, so a hit shows that it is on.
                ALLOC => self.alloc_hit(id, operand).map(|object| hart.set(i.rd, object)).is_some(),
                _ => self.free_hit(id, operand).is_some() || (operand == 0 && self.is_on(&hart)),
            }
    }
}

fn unit_of<'a>(cpu: &'a mut Cpu) -> Result<(&'a mut Unit, Port<'a>), Trap> {
    let unit = cpu.bus.extensions.get_mut::<Unit>().filter(|unit| unit.is_on(cpu.hart));
    Ok((unit.ok_or(Trap::ILLEGAL)?, Port { ram: &mut cpu.bus.ram, pmp: cpu.hart.pmp() }))
}

fn alloc_miss(cpu: &mut Cpu, i: Operands) -> Result<(), Trap> {
    let (hart, size) = (cpu.hart.id(), cpu.x(i.rs1));
    let (unit, port) = unit_of(cpu)?;
    let object = unit.alloc_miss(hart, port, size).map_err(|fault| fault.trap(Access::Store, 0))?;
    cpu.set(i.rd, object);
    Ok(())
}

fn free_miss(cpu: &mut Cpu, i: Operands) -> Result<(), Trap> {
    let (hart, pointer) = (cpu.hart.id(), cpu.x(i.rs1));
    let (unit, port) = unit_of(cpu)?;
    let released =
        unit.free_miss(hart, port, pointer).map_err(|fault| fault.trap(Access::Store, pointer))?;
    cpu.bus.unmapped = released.map(|arena| arena.base()..arena.end());
    Ok(())
}
