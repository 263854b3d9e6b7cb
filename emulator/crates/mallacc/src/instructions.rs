//! The instructions of the malloc cache, in the order of their `funct3`.

use machine::extension::Custom;
use machine::hart::{Cpu, Trap};
use machine::isa::{Field, Operands};

use crate::abi::*;
use crate::cache::Caches;

const ASKS: &[Field] = &[Field::Rd, Field::Rs1];
const TELLS: &[Field] = &[Field::Rs1, Field::Rs2];

pub const INSTRUCTIONS: &[Custom] = &[
    custom::<SZLOOKUP>("mc.szlookup", ASKS),
    custom::<SZUPDATE>("mc.szupdate", TELLS),
    custom::<HDNEXT>("mc.hdnext", ASKS),
    custom::<HDPOP>("mc.hdpop", ASKS),
    custom::<HDPUSH>("mc.hdpush", TELLS),
    custom::<NXTPREFETCH>("mc.nxtprefetch", TELLS),
];

const fn custom<const FUNCTION: u32>(name: &'static str, fields: &'static [Field]) -> Custom {
    Custom { name, bits: FUNCTION << 12 | OPCODE, fields, run: run::<FUNCTION> }
}

fn run<const FUNCTION: u32>(cpu: &mut Cpu, i: Operands) -> Result<(), Trap> {
    let (hart, first, second) = (cpu.hart.id(), cpu.x(i.rs1), cpu.x(i.rs2));
    let next =
        (FUNCTION == NXTPREFETCH && first != 0).then(|| cpu.load::<u64>(first)).transpose()?;
    let caches = cpu.bus.extensions.get_mut::<Caches>().ok_or(Trap::ILLEGAL)?;
    if FUNCTION == NXTPREFETCH {
        caches.prefetch(hart, second, first, next);
    } else {
        let result = caches.operate(hart, FUNCTION, first, second);
        cpu.set(i.rd, result);
    }
    Ok(())
}
