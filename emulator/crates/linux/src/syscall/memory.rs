//! The program break and mappings.

use std::ops::Range;
use std::sync::Arc;

use linux_raw_sys::general::{
    MADV_DONTNEED, MADV_FREE, MADV_HUGEPAGE, MADV_NOHUGEPAGE, MAP_ANONYMOUS, MAP_FIXED,
    MAP_FIXED_NOREPLACE, MAP_HUGETLB, MAP_POPULATE, MAP_PRIVATE, MAP_SHARED, MAP_STACK, MAP_TYPE,
};
use rustix::fs::SealFlags;

use super::Arg::{Hex, Int, Long, MapFlags, Prot};
use super::{Call, Outcome, Syscall, done, require, syscall};
use crate::mm::{Backing, HugePages, Placement, Protection, Source, USER, Vma};
use crate::{Errno, PAGE_SIZE, uapi};

pub const CALLS: &[Syscall] = &[
    syscall(214, "brk", &[Hex], |call| {
        let wanted = call.args[0];
        Ok(call.mm().set_break(wanted))
    }),
    syscall(215, "munmap", &[Hex, Long], munmap),
    syscall(216, "mremap", &[Hex, Long, Long, Hex, Hex], mremap),
    syscall(222, "mmap", &[Hex, Long, Prot, MapFlags, Int, Hex], mmap),
    syscall(226, "mprotect", &[Hex, Long, Prot], mprotect),
    syscall(227, "msync", &[Hex, Long, Hex], msync),
    syscall(228, "mlock", &[Hex, Long], |call| lock(call, true)),
    syscall(229, "munlock", &[Hex, Long], |call| lock(call, false)),
    syscall(230, "mlockall", &[Hex], |call| {
        require(matches!(call.args[0] as u32, 1..=3 | 5..=7), Errno::INVAL).map(|()| 0)
    }),
    syscall(231, "munlockall", &[], |_| Ok(0)),
    syscall(232, "mincore", &[Hex, Long, Hex], mincore),
    syscall(233, "madvise", &[Hex, Long, Int], madvise),
    // Decoded code is dropped when its bytes are written.
    syscall(259, "riscv_flush_icache", &[Hex, Hex, Hex], |call| {
        require(call.args[2] <= 1, Errno::INVAL).map(|()| 0)
    }),
    syscall(284, "mlock2", &[Hex, Long, Hex], |call| {
        require(call.args[2] as u32 <= uapi::MLOCK_ONFAULT, Errno::INVAL)?;
        lock(call, call.args[2] as u32 != uapi::MLOCK_ONFAULT)
    }),
];

pub const PROT_NAMES: &[(u32, &str)] = &[(1, "PROT_READ"), (2, "PROT_WRITE"), (4, "PROT_EXEC")];
pub const MAP_NAMES: &[(u32, &str)] = &[
    (MAP_SHARED, "MAP_SHARED"),
    (MAP_PRIVATE, "MAP_PRIVATE"),
    (MAP_FIXED, "MAP_FIXED"),
    (MAP_ANONYMOUS, "MAP_ANONYMOUS"),
    (uapi::MAP_DENYWRITE, "MAP_DENYWRITE"),
    (uapi::MAP_NORESERVE, "MAP_NORESERVE"),
    (MAP_POPULATE, "MAP_POPULATE"),
    (MAP_STACK, "MAP_STACK"),
    (MAP_HUGETLB, "MAP_HUGETLB"),
    (MAP_FIXED_NOREPLACE, "MAP_FIXED_NOREPLACE"),
];

/// `length` in whole pages, if an address space is that large.
fn whole_pages(length: u64) -> Option<u64> {
    (length <= USER.end).then(|| length.next_multiple_of(PAGE_SIZE))
}

/// The pages that `length` bytes at `start` cover. `too_far` is the error if they leave user space.
fn page_range(start: u64, length: u64, too_far: Errno) -> Outcome<Range<u64>> {
    require(start.is_multiple_of(PAGE_SIZE), Errno::INVAL)?;
    let end = whole_pages(length).and_then(|length| start.checked_add(length));
    Ok(start..end.filter(|&end| end <= USER.end).ok_or(too_far)?)
}

/// The range in the first two arguments, which must be mapped throughout.
fn mapped(call: &mut Call) -> Outcome<Range<u64>> {
    let range = page_range(call.args[0], call.args[1], Errno::NOMEM)?;
    require(call.mm().is_mapped(range.clone()), Errno::NOMEM)?;
    Ok(range)
}

fn mmap(call: &mut Call) -> Outcome {
    let [address, length, protection, _, _, offset] = call.args;
    let flags = call.args[3] as u32;
    require(length > 0 && offset.is_multiple_of(PAGE_SIZE), Errno::INVAL)?;
    require(matches!(flags & MAP_TYPE, 1..=3), Errno::INVAL)?;
    // As on a Linux with no huge pages set aside.
    require(flags & MAP_HUGETLB == 0, Errno::NOMEM)?;
    let length = whole_pages(length).ok_or(Errno::NOMEM)?;
    let placement = match (flags & MAP_FIXED_NOREPLACE != 0, flags & MAP_FIXED != 0) {
        (false, false) => Placement::Hint(address - address % PAGE_SIZE),
        _ if !address.is_multiple_of(PAGE_SIZE) => return Err(Errno::INVAL.into()),
        (true, _) => Placement::Exactly(address),
        (false, true) => Placement::Replace(address),
    };
    // Before the cache gets an object that a failure would leave behind.
    call.mm().place(placement, length)?;
    let backing = backing(call, length, flags)?;
    let huge =
        backing.is_none() && flags & MAP_STACK == 0 && call.mm().huge_pages() == HugePages::Always;
    let vma = Vma { protection: Protection::from_bits(protection), backing, huge };
    let start = call.mm().map(placement, length, vma)?;
    let is_eager =
        call.kernel.machine.timing.as_ref().is_some_and(|timing| timing.config().populate != 0);
    if flags & MAP_POPULATE != 0
        || (is_eager && flags & (MAP_ANONYMOUS | MAP_STACK) == MAP_ANONYMOUS)
    {
        call.mm().populate(start..start + length);
    }
    Ok(start)
}

/// What the arguments of `mmap` ask to map.
fn backing(call: &mut Call, length: u64, flags: u32) -> Outcome<Option<Backing>> {
    const DEV_ZERO: u32 = 5;
    let [_, _, protection, _, fd, offset] = call.args;
    let shared = flags & MAP_SHARED != 0;
    let file = if flags & MAP_ANONYMOUS == 0 { Some(call.file(fd)?) } else { None };
    let is_zeros = |stat: crate::fs::Stat| stat.memory_device() == Some(DEV_ZERO);
    let Some(file) = file.filter(|file| !file.stat().is_ok_and(is_zeros)) else {
        let object = shared.then(|| call.kernel.memory.cache.object(Source::Zeros(length)));
        return Ok(object.map(|object| Backing { object, offset: 0, shared, may_write: true }));
    };
    require(file.is_readable(), Errno::ACCESS)?;
    require(offset <= i64::MAX as u64 - length, Errno::OVERFLOW)?;
    let host = file.regular().ok_or(Errno::NODEV)?;
    let sealed = rustix::fs::fcntl_get_seals(&host.fd)
        .is_ok_and(|seals| seals.intersects(SealFlags::WRITE | SealFlags::FUTURE_WRITE));
    if shared && protection as u32 & uapi::PROT_WRITE != 0 {
        require(file.is_writable(), Errno::ACCESS)?;
        require(!sealed, Errno::PERM)?;
    }
    let may_write = !shared || (file.is_writable() && !sealed);
    let cache = &mut call.kernel.memory.cache;
    let object = cache.object(Source::File(host.inode, Arc::clone(&host.fd)));
    if shared && may_write {
        cache.allow_stores(host)?;
    }
    Ok(Some(Backing { object, offset, shared, may_write }))
}

fn msync(call: &mut Call) -> Outcome {
    const ASYNC_AND_SYNC: u32 = 5;
    let flags = call.args[2] as u32;
    require(flags < 8 && flags & ASYNC_AND_SYNC != ASYNC_AND_SYNC, Errno::INVAL)?;
    let range = mapped(call)?;
    done(call.mm().write_back(range))
}

fn munmap(call: &mut Call) -> Outcome {
    let range = page_range(call.args[0], call.args[1], Errno::INVAL)?;
    require(!range.is_empty(), Errno::INVAL)?;
    done(call.mm().unmap(range))
}

fn mprotect(call: &mut Call) -> Outcome {
    const PROT_GROWSDOWN: u64 = 0x100_0000;
    let [start, length, protection, ..] = call.args;
    require(protection & !(0xf | PROT_GROWSDOWN) == 0, Errno::INVAL)?;
    let mut range = page_range(start, length, Errno::NOMEM)?;
    if protection & PROT_GROWSDOWN != 0 {
        range.start = call.mm().space().vmas.at(start).ok_or(Errno::NOMEM)?.0.start;
    }
    done(call.mm().protect(range, Protection::from_bits(protection)))
}

fn mremap(call: &mut Call) -> Outcome {
    const MAYMOVE: u64 = 1;
    const MOVE_TO: u64 = MAYMOVE | 2;
    let [start, old_length, length, flags, wanted, _] = call.args;
    require(matches!(flags, 0 | MAYMOVE | MOVE_TO) && old_length > 0 && length > 0, Errno::INVAL)?;
    let old = page_range(start, old_length, Errno::FAULT)?;
    let length = whole_pages(length).ok_or(Errno::NOMEM)?;
    let kept = start..old.end.min(start + length);
    let mut mm = call.mm();
    let (area, vma) = mm.space().vmas.at(start).ok_or(Errno::FAULT)?;
    require(kept.end <= area.end, Errno::FAULT)?;
    let vma = vma.skip(start - area.start);
    let new = if flags == MOVE_TO {
        let new = page_range(wanted, length, Errno::INVAL)?;
        require(new.end <= old.start || old.end <= new.start, Errno::INVAL)?;
        mm.map(Placement::Replace(wanted), length, vma)?
    } else if start + length <= old.end {
        mm.unmap(kept.end..old.end)?;
        return Ok(start);
    } else {
        let rest = vma.skip(old.end - start);
        if mm.map(Placement::Exactly(old.end), start + length - old.end, rest).is_ok() {
            return Ok(start);
        }
        require(flags == MAYMOVE, Errno::NOMEM)?;
        mm.map(Placement::Hint(0), length, vma)?
    };
    mm.move_pages(kept, new)?;
    mm.unmap(old)?;
    Ok(new)
}

fn madvise(call: &mut Call) -> Outcome {
    let advice = call.args[2] as u32;
    // The others are hints: about the order of access, merging, dumps and ageing.
    require(matches!(advice, 0..=MADV_DONTNEED | MADV_FREE | 12..=17 | 20 | 21), Errno::INVAL)?;
    let range = mapped(call)?;
    if matches!(advice, MADV_DONTNEED | MADV_FREE) {
        call.mm().discard(range);
    } else if matches!(advice, MADV_HUGEPAGE | MADV_NOHUGEPAGE)
        && call.mm().huge_pages() != HugePages::Never
    {
        call.mm().advise_huge(range, advice == MADV_HUGEPAGE)?;
    }
    Ok(0)
}

/// Nothing is ever swapped out, so locking pages only brings them in.
fn lock(call: &mut Call, populate: bool) -> Outcome {
    let slack = call.args[0] % PAGE_SIZE;
    let range = page_range(call.args[0] - slack, call.args[1].saturating_add(slack), Errno::NOMEM)?;
    require(call.mm().is_mapped(range.clone()), Errno::NOMEM)?;
    if populate {
        call.mm().populate(range);
    }
    Ok(0)
}

fn mincore(call: &mut Call) -> Outcome {
    let (range, vector) = (mapped(call)?, call.args[2]);
    for (index, page) in (0..).zip(range.step_by(PAGE_SIZE as usize)) {
        let resident = call.mm().is_resident(page);
        call.write(vector.wrapping_add(index), &[resident.into()])?;
    }
    Ok(0)
}
