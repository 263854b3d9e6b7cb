//! Loads and stores. One that fails leaves `vstart` at the element that it has to go on with.

use super::layout::{Class, Span, Usage};
use super::table::Family;
use super::work::{Done, Work, read, write};
use super::{Type, VectorInstruction};
use crate::hart::{Cpu, Trap};
use crate::memory::PAGE_SIZE;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Addressing {
    Unit,
    /// The same, but only the first element can fault.
    FaultFirst,
    Mask,
    Whole,
    Strided,
    Indexed {
        is_ordered: bool,
    },
}

/// Neighbouring bytes that an instruction has reached.
#[derive(Clone, Copy)]
pub struct Transfer {
    pub address: u64,
    pub bytes: u64,
}

impl VectorInstruction {
    /// The logarithm of the bytes that its encoding names: those of an index, if it has any.
    #[inline(always)]
    pub fn encoded_width(self) -> i8 {
        (self.word >> 12 & 3) as i8
    }

    /// Those of a segment, or its whole registers.
    #[inline(always)]
    pub fn fields(self) -> u8 {
        (self.word >> 29) as u8 + 1
    }

    #[inline(always)]
    pub fn is_store(self) -> bool {
        self.row().family == Family::Store
    }

    /// None for a reserved encoding, and for an instruction that reaches no memory.
    #[inline(always)]
    pub fn addressing(self) -> Option<Addressing> {
        let (is_plain, is_bytes) = (!self.is_masked(), self.encoded_width() == 0);
        if !matches!(self.row().family, Family::Load | Family::Store)
            || !matches!(self.word >> 12 & 7, 0 | 5..)
        {
            return None;
        }
        Some(match (self.word >> 26 & 7, self.vs2) {
            (0, 0) => Addressing::Unit,
            (0, 8)
                if is_plain
                    && self.fields().is_power_of_two()
                    && (is_bytes || !self.is_store()) =>
            {
                Addressing::Whole
            }
            (0, 11) if is_plain && is_bytes && self.fields() == 1 => Addressing::Mask,
            (0, 16) if !self.is_store() => Addressing::FaultFirst,
            (mode @ (1 | 3), _) => Addressing::Indexed { is_ordered: mode == 3 },
            (2, _) => Addressing::Strided,
            _ => return None,
        })
    }

    pub(super) fn memory_usage(self, vtype: Option<Type>) -> Option<Usage> {
        let (addressing, width, mut indices) =
            (self.addressing()?, self.encoded_width(), Span::default());
        let first = match addressing {
            Addressing::Whole => Span::aligned(self.vd, self.fields(), width)?,
            Addressing::Mask => vtype.and(Span::aligned(self.vd, 1, -3))?,
            Addressing::Indexed { .. } => {
                indices = Span::group(self.vs2, width, vtype?)?;
                Span::group(self.vd, vtype?.width(), vtype?)?
            }
            _ => Span::group(self.vd, width, vtype?)?,
        };
        let (mut data, mask) = (first, self.mask_span());
        data.count *= if addressing == Addressing::Whole { 1 } else { self.fields() };
        let keeps_indices =
            if self.fields() == 1 { data.may_replace(indices) } else { !data.overlaps(indices) };
        let is_legal = data.count <= 8
            && data.registers().end <= 32
            && (self.is_store() || keeps_indices && !data.overlaps(mask));
        let only = |is_used| if is_used { data } else { Span::default() };
        is_legal.then_some(Usage {
            class: if self.is_store() { Class::Store } else { Class::Load },
            destination: only(!self.is_store()),
            sources: [indices, Span::default(), mask, only(self.is_store() || self.is_masked())],
            integers: [Some(self.vs1), (addressing == Addressing::Strided).then_some(self.vs2)],
            float: None,
            result: None,
            has_length: addressing != Addressing::Whole,
        })
    }
}

/// Moves one element between memory and the registers.
#[inline(always)]
fn element<const STORES: bool>(cpu: &mut Cpu, address: u64, place: usize, size: usize) -> Done {
    if STORES {
        let value = read(&cpu.hart.vector.bytes, place, size);
        return match size {
            1 => cpu.store(address, value as u8),
            2 => cpu.store(address, value as u16),
            4 => cpu.store(address, value as u32),
            _ => cpu.store(address, value),
        };
    }
    let value = match size {
        1 => cpu.load::<u8>(address)?.into(),
        2 => cpu.load::<u16>(address)?.into(),
        4 => cpu.load::<u32>(address)?.into(),
        _ => cpu.load::<u64>(address)?,
    };
    write(&mut cpu.hart.vector.bytes, place, size, value);
    Ok(())
}

/// The same for some bytes in one page, if the TLB has that.
#[inline(always)]
fn run<const STORES: bool>(cpu: &mut Cpu, address: u64, place: usize, bytes: usize) -> Option<()> {
    let (tlb, own) = (&cpu.hart.tlb, &mut cpu.hart.vector.bytes[place..][..bytes]);
    if STORES {
        tlb.write(&mut cpu.bus.ram, address, own)
    } else {
        tlb.read(&cpu.bus.ram, address, own)
    }
}

/// How the bytes were split up depends on the TLB, so neighbours are joined again.
#[inline(always)]
fn note(transfers: &mut Vec<Transfer>, address: u64, bytes: u64) {
    match transfers.last_mut() {
        Some(last) if last.address.wrapping_add(last.bytes) == address => last.bytes += bytes,
        _ => transfers.push(Transfer { address, bytes }),
    }
}

#[inline(always)]
fn transfer<const STORES: bool>(work: &mut Work) -> Done {
    let (instruction, vector) = (work.instruction, &mut work.cpu.hart.vector);
    let addressing = instruction.addressing().ok_or(Trap::ILLEGAL)?;
    let (encoded, fields) = (1 << instruction.encoded_width(), usize::from(instruction.fields()));
    let (size, length, fields) = match addressing {
        Addressing::Whole => (encoded, fields * vector.register_bytes / encoded, 1),
        Addressing::Mask => (1, work.length.div_ceil(8), 1),
        Addressing::Indexed { .. } => (work.size, work.length, fields),
        _ => (encoded, work.length, fields),
    };
    let capacity =
        vector.element_type().map_or(0, |own| own.capacity(vector.register_bytes)) as usize;
    let (field_bytes, mut index) =
        ((capacity * size).max(vector.register_bytes), vector.start as usize);
    if !std::mem::take(&mut vector.is_interrupted) {
        vector.transfers.clear();
    }
    let (base, segment, [data, indices, _]) =
        (work.cpu.x(instruction.vs1), (fields * size) as u64, work.places);
    let stride =
        if addressing == Addressing::Strided { work.cpu.x(instruction.vs2) } else { segment };
    let is_indexed = matches!(addressing, Addressing::Indexed { .. });
    let is_dense = !is_indexed && !work.is_masked && fields == 1 && stride == segment;
    while index < length {
        let offset = if is_indexed {
            read(work.bytes(), indices + index * encoded, encoded)
        } else {
            stride.wrapping_mul(index as u64)
        };
        let (address, place) = (base.wrapping_add(offset), data + index * size);
        let count =
            (length - index).min((PAGE_SIZE - address % PAGE_SIZE) as usize >> size.ilog2());
        if is_dense && count > 0 && run::<STORES>(work.cpu, address, place, count * size).is_some()
        {
            note(&mut work.cpu.hart.vector.transfers, address, (count * size) as u64);
            index += count;
            continue;
        } else if work.is_active(index) {
            for field in 0..fields {
                let at = address.wrapping_add((field * size) as u64);
                if let Err(trap) =
                    element::<STORES>(work.cpu, at, place + field * field_bytes, size)
                {
                    return stop(work.cpu, index, trap, addressing);
                }
            }
            note(&mut work.cpu.hart.vector.transfers, address, segment);
        }
        index += 1;
    }
    Ok(())
}

#[cold]
fn stop(cpu: &mut Cpu, index: usize, trap: Trap, addressing: Addressing) -> Done {
    let vector = &mut cpu.hart.vector;
    if addressing == Addressing::FaultFirst && index > 0 && !cpu.fast {
        (vector.length, cpu.hart.hit) = (index as u64, None);
        return Ok(());
    }
    (vector.start, vector.is_interrupted) = (index as u64, index > 0);
    vector.touch();
    Err(trap)
}

pub fn load(work: &mut Work) -> Done {
    transfer::<false>(work)
}

pub fn store(work: &mut Work) -> Done {
    transfer::<true>(work)
}
