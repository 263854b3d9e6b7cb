//! The program break and mappings.

use std::ops::Range;
use std::sync::Arc;

use linux_raw_sys::general::{
    MAP_ANONYMOUS, MAP_FIXED, MAP_FIXED_NOREPLACE, MAP_HUGETLB, MAP_LOCKED, MAP_POPULATE,
    MAP_PRIVATE, MAP_SHARED, MAP_SHARED_VALIDATE, MAP_STACK, MAP_TYPE, MREMAP_DONTUNMAP,
    MREMAP_FIXED, MREMAP_MAYMOVE,
};
use rustix::fs::SealFlags;

use super::Arg::{Hex, Int, Long, MapFlags, Prot};
use super::limit::{check_data, check_mapping};
use super::{Call, Outcome, Syscall, done, require, syscall};
use crate::mm::{Advice, Backing, HugePages, Placement, Protection, Source, USER, Vma};
use crate::{Access, Errno, PAGE_SIZE, uapi};

pub const CALLS: &[Syscall] = &[
    syscall(214, "brk", &[Hex], brk),
    syscall(215, "munmap", &[Hex, Long], munmap),
    syscall(216, "mremap", &[Hex, Long, Long, Hex, Hex], mremap),
    syscall(222, "mmap", &[Hex, Long, Prot, MapFlags, Int, Hex], mmap),
    syscall(226, "mprotect", &[Hex, Long, Prot], mprotect),
    // Decoded code is dropped when its bytes are written.
    syscall(259, "riscv_flush_icache", &[Hex, Hex, Hex], |call| {
        require(call.args[2] <= 1, Errno::INVAL).map(|()| 0)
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
pub fn page_range(start: u64, length: u64, too_far: Errno) -> Outcome<Range<u64>> {
    require(start.is_multiple_of(PAGE_SIZE), Errno::INVAL)?;
    let end = whole_pages(length).and_then(|length| start.checked_add(length));
    Ok(start..end.filter(|&end| end <= USER.end).ok_or(too_far)?)
}

fn brk(call: &mut Call) -> Outcome {
    let (wanted, end) = (call.args[0], call.mm().space().brk.end);
    let growth = wanted.min(USER.end).saturating_sub(end.next_multiple_of(PAGE_SIZE));
    let heap = Vma::anonymous(Protection::READ_WRITE);
    let is_allowed = growth == 0 || check_mapping(call, &heap, growth, 0..0).is_ok();
    Ok(if is_allowed { call.mm().set_break(wanted) } else { end })
}

fn mmap(call: &mut Call) -> Outcome {
    let [address, length, protection, _, _, offset] = call.args;
    let flags = call.args[3] as u32;
    require(length > 0 && offset.is_multiple_of(PAGE_SIZE), Errno::INVAL)?;
    require(matches!(flags & MAP_TYPE, 1..=3), Errno::INVAL)?;
    // `MAP_SYNC`, and all that Linux does not know.
    let is_strange = flags & 0x03e8_06c0 != 0;
    require(flags & MAP_TYPE != MAP_SHARED_VALIDATE || flags & MAP_ANONYMOUS == 0, Errno::INVAL)?;
    require(flags & MAP_TYPE != MAP_SHARED_VALIDATE || !is_strange, Errno::OPNOTSUPP)?;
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
    let range = call.mm().place(placement, length)?;
    let backing = backing(call, length, flags)?;
    let huge =
        backing.is_none() && flags & MAP_STACK == 0 && call.mm().huge_pages() == HugePages::Always;
    let advice = Advice { is_locked: flags & MAP_LOCKED != 0, ..Advice::default() };
    let vma = Vma { protection: Protection::from_bits(protection), backing, huge, advice };
    check_mapping(call, &vma, length, range)?;
    let start = call.mm().map(placement, length, vma)?;
    let is_eager =
        call.kernel.machine.timing.as_ref().is_some_and(|timing| timing.config().populate != 0);
    if flags & (MAP_POPULATE | MAP_LOCKED) != 0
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
    let sealed = super::descriptor::seals(call, &file)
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
    let protection = Protection::from_bits(protection);
    if call.mm().in_region(start) {
        return done(call.mm().protect_region(range, protection));
    }
    if protection.allows(Access::Store) {
        let gained =
            call.mm().space().bytes_of(range.clone(), |vma| !vma.is_shared() && !vma.is_data());
        if gained > 0 {
            check_data(call, gained, 0..0)?;
        }
    }
    done(call.mm().protect(range, protection))
}

fn mremap(call: &mut Call) -> Outcome {
    let [start, old_length, length, flags, wanted, _] = call.args;
    let [may_move, is_fixed, keeps_old] =
        [MREMAP_MAYMOVE, MREMAP_FIXED, MREMAP_DONTUNMAP].map(|flag| flags & u64::from(flag) != 0);
    require(flags < 8 && (may_move || flags == 0) && length > 0, Errno::INVAL)?;
    require(!keeps_old || old_length == length, Errno::INVAL)?;
    let old = page_range(start, old_length, Errno::FAULT)?;
    let length = whole_pages(length).ok_or(Errno::NOMEM)?;
    let kept = start..old.end.min(start + length);
    let space = call.kernel.space(call.tid);
    let (area, vma) = space.vmas.at(start).ok_or(Errno::FAULT)?;
    let vma = vma.skip(start - area.start);
    if start + length <= old.end && !is_fixed && !keeps_old {
        call.mm().unmap(kept.end..old.end)?;
        return Ok(start);
    }
    // An old size of 0 asks for a second view of shared memory.
    require(!old.is_empty() || vma.is_shared(), Errno::INVAL)?;
    require(kept.end <= area.end, Errno::FAULT)?;
    check_mapping(call, &vma, length, if keeps_old { 0..0 } else { old.clone() })?;
    let mut mm = call.mm();
    let new = if is_fixed || keeps_old {
        let new = page_range(wanted, length, Errno::INVAL)?;
        require(new.end <= old.start || old.end <= new.start, Errno::INVAL)?;
        let placement = if is_fixed { Placement::Replace } else { Placement::Hint };
        mm.map(placement(wanted), length, vma)?
    } else {
        let rest = vma.skip(old.end - start);
        if mm.map(Placement::Exactly(old.end), start + length - old.end, rest).is_ok() {
            return Ok(start);
        }
        require(may_move, Errno::NOMEM)?;
        mm.map(Placement::Hint(0), length, vma)?
    };
    if !old.is_empty() {
        mm.move_pages(kept, new)?;
        if !keeps_old {
            mm.unmap(old)?;
        }
    }
    Ok(new)
}
