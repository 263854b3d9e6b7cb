//! Shared memory segments.

use std::sync::Arc;

use libc::{
    IPC_INFO, IPC_RMID, IPC_SET, IPC_STAT, SHM_EXEC, SHM_LOCK, SHM_RDONLY, SHM_REMAP, SHM_RND,
    SHM_UNLOCK,
};

use super::{Kind, READ, WRITE, get, named, owned, seconds, set_permissions, to_show};
use crate::ipc::{MAX_OBJECTS, Segment};
use crate::mm::{AddressSpace, Backing, Memory, Object, Placement, Protection, Source, Vma};
use crate::syscall::Arg::{Hex, Int, Long, Octal};
use crate::syscall::limit::check_mapping;
use crate::syscall::{Call, Outcome, Syscall, require, syscall};
use crate::{Errno, PAGE_SIZE, Record, USER};

pub const CALLS: &[Syscall] = &[
    syscall(194, "shmget", &[Hex, Long, Octal], shmget),
    syscall(195, "shmctl", &[Int, Int, Hex], shmctl),
    syscall(196, "shmat", &[Int, Hex, Octal], shmat),
    syscall(197, "shmdt", &[Hex], shmdt),
];

const SEGMENTS: Kind<Segment> = |ipc| &mut ipc.segments;
const SHM_STAT: i32 = 13;
const SHM_INFO: i32 = 14;
const SHM_STAT_ANY: i32 = 15;
/// In the mode of a segment that is to go.
const SHM_DEST: u32 = 0o1000;

/// The offset at which an area starts in `object`, if it maps that.
fn offset_in(vma: &Vma, object: &Object) -> Option<u64> {
    let backing = vma.backing.as_ref().filter(|backing| backing.object.number == object.number);
    backing.map(|backing| backing.offset)
}

fn attachments(memory: &Memory, object: &Object) -> u64 {
    let areas = memory.spaces.iter().flat_map(AddressSpace::areas);
    areas.filter(|(_, vma)| offset_in(vma, object).is_some()).count() as u64
}

/// Frees the removed segments that are no longer attached.
fn sweep(call: &mut Call) {
    let (memory, segments) = (&mut call.kernel.memory, &mut call.kernel.ipc.segments);
    segments
        .entries
        .retain(|_, own| !own.value.is_removed || attachments(memory, &own.value.object) > 0);
    memory.cache.forget_unused(&call.kernel.machine.bus.ram, &mut memory.frames);
}

fn shmget(call: &mut Call) -> Outcome {
    let [_, size, flags, ..] = call.args;
    sweep(call);
    get(
        call,
        SEGMENTS,
        flags,
        |old| size <= old.size,
        |call| {
            require((1..=USER.end).contains(&size), Errno::INVAL)?;
            // As on a Linux with no huge pages set aside.
            require(flags as i32 & libc::SHM_HUGETLB == 0, Errno::NOMEM)?;
            let object =
                call.kernel.memory.cache.object(Source::Zeros(size.next_multiple_of(PAGE_SIZE)));
            Ok(Segment { object, size, creator: call.process().pid, is_removed: false })
        },
    )
}

fn shmat(call: &mut Call) -> Outcome {
    let (address, has) = (call.args[1], |flags: u64, flag: i32| flags as i32 & flag != 0);
    let [is_read_only, rounds, replaces, executes] =
        [SHM_RDONLY, SHM_RND, SHM_REMAP, SHM_EXEC].map(|flag| has(call.args[2], flag));
    require((rounds || address % PAGE_SIZE == 0) && (address != 0 || !replaces), Errno::INVAL)?;
    sweep(call);
    let rights = if is_read_only { READ } else { READ | WRITE };
    let segment = &named(call, SEGMENTS, rights | u32::from(executes))?.value;
    let (object, length) = (Arc::clone(&segment.object), segment.size.next_multiple_of(PAGE_SIZE));
    let backing = Some(Backing { object, offset: 0, shared: true, may_write: !is_read_only });
    let vma = Vma { backing, ..Vma::anonymous(Protection::new(true, !is_read_only, executes)) };
    let placement = match address - address % PAGE_SIZE {
        0 => Placement::Hint(0),
        start if replaces => Placement::Replace(start),
        start => Placement::Exactly(start),
    };
    check_mapping(call, &vma, length, 0..0)?;
    let start = call.mm().map(placement, length, vma);
    let start = start.map_err(|errno| if errno == Errno::EXIST { Errno::INVAL } else { errno })?;
    let (now, pid) = (seconds(call), call.process().pid);
    let entry = named(call, SEGMENTS, 0)?;
    (entry.times[0], entry.users[0]) = (now, pid);
    Ok(start)
}

fn shmdt(call: &mut Call) -> Outcome {
    let (start, now, pid) = (call.args[0], seconds(call), call.process().pid);
    require(start.is_multiple_of(PAGE_SIZE) && start < USER.end, Errno::INVAL)?;
    let space = &call.kernel.memory.spaces[call.kernel.threads[&call.tid].space];
    let found = call.kernel.ipc.segments.entries.values_mut().find_map(|entry| {
        let Segment { object, size, .. } = &entry.value;
        let areas = space.vmas.overlapping(start..start + size.next_multiple_of(PAGE_SIZE));
        let own = areas.filter(|(area, vma)| offset_in(vma, object) == Some(area.start - start));
        let own: Vec<_> = own.map(|(area, _)| area).collect();
        (!own.is_empty()).then_some((entry, own))
    });
    let (entry, areas) = found.ok_or(Errno::INVAL)?;
    (entry.times[1], entry.users[0]) = (now, pid);
    areas.into_iter().try_for_each(|area| call.mm().unmap(area))?;
    sweep(call);
    Ok(0)
}

fn shmctl(call: &mut Call) -> Outcome {
    let (command, address) = (call.args[1] as i32, call.args[2]);
    sweep(call);
    let segments = &call.kernel.ipc.segments;
    let (highest, count) = (segments.highest_index(), segments.entries.len() as u64);
    match command {
        IPC_STAT | SHM_STAT | SHM_STAT_ANY => {
            let (entry, result) = to_show(call, SEGMENTS, command)?;
            let object = Arc::clone(&entry.value.object);
            let record = entry.permissions().u64(entry.value.size).words(&entry.times);
            let record = record.ints(&[entry.value.creator as u32, entry.users[0] as u32]);
            let record = record.u64(attachments(&call.kernel.memory, &object));
            call.write(address, &record.pad_to(112)).map(|_| result)
        }
        IPC_SET => set_permissions(call, SEGMENTS, address).map(|_| 0),
        IPC_RMID => {
            let entry = owned(call, SEGMENTS)?;
            (entry.key, entry.mode, entry.value.is_removed) = (0, entry.mode | SHM_DEST, true);
            sweep(call);
            Ok(0)
        }
        SHM_LOCK | SHM_UNLOCK => owned(call, SEGMENTS).map(|_| 0),
        IPC_INFO => {
            let most = MAX_OBJECTS as u64;
            let record = Record::of(&[USER.end, 1, most, most, USER.end / PAGE_SIZE]);
            call.write(address, &record.pad_to(72)).map(|_| highest)
        }
        SHM_INFO => {
            let pages =
                segments.entries.values().map(|own| own.value.size.div_ceil(PAGE_SIZE)).sum();
            call.write(address, &Record::of(&[count, pages]).pad_to(48)).map(|_| highest)
        }
        _ => Err(call.unknown(format_args!("shmctl command {command}"), Errno::INVAL)),
    }
}
