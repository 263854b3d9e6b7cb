//! Instructions that move elements.

use super::layout::Role;
use super::work::{Done, Work, signed};
use crate::hart::Trap;
use crate::hart::float::{Format, Single};

/// An element of `vs2`, which is 0 past the group's end.
fn source(work: &Work, index: u64) -> u64 {
    let vector = &work.cpu.hart.vector;
    let capacity = vector.element_type().map_or(0, |own| own.capacity(vector.register_bytes));
    if index < capacity { work.a(index as usize) } else { 0 }
}

pub fn gather(work: &mut Work) -> Done {
    work.each(|work, index| source(work, work.scalar.unwrap_or_else(|| work.b(index))))
}

pub fn slide_up(work: &mut Work) -> Done {
    let by = work.scalar.unwrap_or(0);
    work.each(|work, index| match (index as u64).checked_sub(by) {
        Some(from) => work.a(from as usize),
        None => work.element(0, index),
    })
}

pub fn slide_down(work: &mut Work) -> Done {
    let by = work.scalar.unwrap_or(0);
    work.each(|work, index| source(work, by.saturating_add(index as u64)))
}

pub fn slide_one_up(work: &mut Work) -> Done {
    work.each(|work, index| if index == 0 { work.b(0) } else { work.a(index - 1) })
}

pub fn slide_one_down(work: &mut Work) -> Done {
    work.each(|work, index| if index + 1 == work.length { work.b(0) } else { work.a(index + 1) })
}

pub fn compress(work: &mut Work) -> Done {
    let mut count = 0;
    for index in 0..work.length {
        if work.bit(work.places[2], index) {
            work.set(count, work.a(index));
            count += 1;
        }
    }
    Ok(())
}

pub fn whole(work: &mut Work) -> Done {
    let Role::Whole(count) = work.instruction.row().layout.roles[0] else {
        return Err(Trap::ILLEGAL);
    };
    let ([to, from, _], vector) = (work.places, &work.cpu.hart.vector);
    let end = usize::from(count) * vector.register_bytes;
    work.bytes().copy_within(from..from + end, to);
    Ok(())
}

pub fn to_integer(work: &mut Work) -> Done {
    work.cpu.set(work.instruction.vd, signed(work.a(0), work.bits()) as u64);
    Ok(())
}

pub fn to_float(work: &mut Work) -> Done {
    let value = match work.size {
        4 => Single::boxed(work.a(0)),
        8 => work.a(0),
        _ => return Err(Trap::ILLEGAL),
    };
    work.cpu.set_float(work.instruction.vd, value);
    Ok(())
}

pub fn from_scalar(work: &mut Work) -> Done {
    if work.length > 0 {
        work.set(0, work.b(0));
    }
    Ok(())
}
