//! Calls on memory that is mapped already: advice, locks, and questions about pages.
//!
//! A small object in a driver's region lies in no area, but a program takes it for mapped memory
//! like any other from `malloc`. So whatever leaves its bytes alone succeeds there.

use std::ops::Range;

use linux_raw_sys::general::*;

use super::Arg::{Hex, Int, Long};
use super::limit::check_lock;
use super::memory::page_range;
use super::{Call, Outcome, Syscall, done, require, syscall};
use crate::mm::{Fault, HugePages, USER, Vma};
use crate::{Access, Errno, PAGE_SIZE};

pub const CALLS: &[Syscall] = &[
    syscall(227, "msync", &[Hex, Long, Hex], msync),
    syscall(228, "mlock", &[Hex, Long], |call| lock(call, true)),
    syscall(229, "munlock", &[Hex, Long], |call| {
        let range = touched(call)?;
        done(call.mm().amend(range, |vma| vma.advice.is_locked = false))
    }),
    syscall(230, "mlockall", &[Hex], |call| {
        require(matches!(call.args[0] as u32, 1..=3 | 5..=7), Errno::INVAL)?;
        let locks_all = call.args[0] as u32 & MCL_CURRENT != 0;
        let bytes = call.mm().space().bytes_of(USER, |_| true);
        done(check_lock(call, bytes * u64::from(locks_all), USER))
    }),
    syscall(231, "munlockall", &[], |call| {
        done(call.mm().amend(USER, |vma| vma.advice.is_locked = false))
    }),
    syscall(232, "mincore", &[Hex, Long, Hex], mincore),
    syscall(233, "madvise", &[Hex, Long, Int], madvise),
    syscall(284, "mlock2", &[Hex, Long, Hex], |call| {
        require(call.args[2] as u32 <= MLOCK_ONFAULT, Errno::INVAL)?;
        lock(call, call.args[2] as u32 != MLOCK_ONFAULT)
    }),
];

fn is_mapped(call: &mut Call, range: &Range<u64>) -> bool {
    let mut mm = call.mm();
    match mm.in_region(range.start) {
        true => mm.populate_region(range.clone()),
        false => mm.is_mapped(range.clone()),
    }
}

/// The pages of `length` bytes at `start`, which must be mapped throughout.
fn mapped(call: &mut Call, start: u64, length: u64) -> Outcome<Range<u64>> {
    let range = page_range(start, length, Errno::NOMEM)?;
    require(is_mapped(call, &range), Errno::NOMEM).map(|()| range)
}

/// The same for the first two arguments, of which the address need not be aligned.
fn touched(call: &mut Call) -> Outcome<Range<u64>> {
    let slack = call.args[0] % PAGE_SIZE;
    mapped(call, call.args[0] - slack, call.args[1].saturating_add(slack))
}

fn msync(call: &mut Call) -> Outcome {
    let flags = call.args[2] as u32;
    require(flags < 8 && flags & (MS_ASYNC | MS_SYNC) != MS_ASYNC | MS_SYNC, Errno::INVAL)?;
    let range = mapped(call, call.args[0], call.args[1])?;
    let is_locked =
        call.mm().space().vmas.overlapping(range.clone()).any(|(_, vma)| vma.is_locked());
    require(flags & MS_INVALIDATE == 0 || !is_locked, Errno::BUSY)?;
    done(call.mm().write_back(range))
}

/// Nothing is ever swapped out, so locking pages only brings them in and counts them.
fn lock(call: &mut Call, populate: bool) -> Outcome {
    let range = touched(call)?;
    check_lock(call, range.end - range.start, range.clone())?;
    call.mm().amend(range.clone(), |vma| vma.advice.is_locked = true)?;
    if populate {
        call.mm().populate(range);
    }
    Ok(0)
}

fn mincore(call: &mut Call) -> Outcome {
    let (range, vector) = (mapped(call, call.args[0], call.args[1])?, call.args[2]);
    for (index, page) in (0..).zip(range.step_by(PAGE_SIZE as usize)) {
        let resident = call.mm().in_region(page) || call.mm().is_resident(page);
        call.write(vector.wrapping_add(index), &[resident.into()])?;
    }
    Ok(0)
}

/// As on Linux, the advice holds for whatever is mapped, even if a hole then makes the call fail.
fn madvise(call: &mut Call) -> Outcome {
    let advice = call.args[2] as u32;
    if !matches!(advice, MADV_NORMAL..=MADV_DONTNEED | MADV_FREE..=MADV_DONTNEED_LOCKED) {
        // Libraries try this one to see that the kernel, or an emulator, checks advice at all.
        require(advice != u32::MAX && advice != MADV_COLLAPSE, Errno::INVAL)?;
        return Err(call.unknown(format_args!("madvise advice {advice}"), Errno::INVAL));
    }
    require(call.args[0].checked_add(call.args[1]).is_some(), Errno::INVAL)?;
    let range = page_range(call.args[0], call.args[1], Errno::NOMEM)?;
    let takes_bytes = matches!(
        advice,
        MADV_DONTNEED
            | MADV_FREE
            | MADV_REMOVE
            | MADV_DONTFORK
            | MADV_WIPEONFORK
            | MADV_DONTNEED_LOCKED
    );
    if takes_bytes && !range.is_empty() && call.mm().in_region(range.start) {
        let what = format_args!("madvise advice {advice} on a small object's page");
        return Err(call.unknown(what, Errno::INVAL));
    }
    for (part, vma) in call.mm().space().vmas.overlapping(range.clone()).collect::<Vec<_>>() {
        advise(call, part, &vma, advice)?;
    }
    require(is_mapped(call, &range), Errno::NOMEM).map(|()| 0)
}

fn advise(call: &mut Call, part: Range<u64>, vma: &Vma, advice: u32) -> Outcome<()> {
    let needs_unlocked =
        matches!(advice, MADV_DONTNEED | MADV_FREE | MADV_REMOVE | MADV_COLD | MADV_PAGEOUT);
    require(!(needs_unlocked && vma.is_locked()), Errno::INVAL)?;
    require(vma.backing.is_none() || !matches!(advice, MADV_FREE | MADV_WIPEONFORK), Errno::INVAL)?;
    let mut mm = call.mm();
    match advice {
        MADV_DONTNEED | MADV_DONTNEED_LOCKED | MADV_FREE => mm.discard(part),
        MADV_REMOVE => {
            let backing = vma.backing.as_ref().ok_or(Errno::INVAL)?;
            require(backing.shared && backing.may_write, Errno::ACCESS)?;
            let offsets = backing.offset..backing.offset + (part.end - part.start);
            mm.memory.cache.punch(&mut mm.machine.bus.ram, &backing.object, offsets)?;
            mm.discard(part);
        }
        MADV_DONTFORK | MADV_DOFORK => {
            mm.amend(part, |vma| vma.advice.skips_fork = advice == MADV_DONTFORK)?;
        }
        MADV_WIPEONFORK | MADV_KEEPONFORK => {
            mm.amend(part, |vma| vma.advice.wipes_on_fork = advice == MADV_WIPEONFORK)?;
        }
        MADV_HUGEPAGE | MADV_NOHUGEPAGE if mm.huge_pages() != HugePages::Never => {
            mm.advise_huge(part, advice == MADV_HUGEPAGE)?;
        }
        MADV_POPULATE_READ | MADV_POPULATE_WRITE => {
            let access = if advice == MADV_POPULATE_READ { Access::Load } else { Access::Store };
            mm.populate_area(part, vma, access).map_err(|fault| match fault {
                Fault::Forbidden => Errno::INVAL,
                Fault::PastEnd => Errno::FAULT,
                Fault::Unmapped | Fault::OutOfMemory => Errno::NOMEM,
            })?;
        }
        // The others are hints: about the order of access, merging, dumps and ageing.
        _ => {}
    }
    Ok(())
}
