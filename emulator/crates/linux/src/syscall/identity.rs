//! A process's users, groups and capabilities.

use rustix::thread::{CapabilitySet, CapabilitySets};

use self::Kind::{Group, User};
use super::Arg::{Hex, Int};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::credentials::{ALL_CAPABILITIES, Credentials, Ids};
use crate::{Errno, Record, uapi};

pub const CALLS: &[Syscall] = &[
    syscall(90, "capget", &[Hex, Hex], capget),
    syscall(91, "capset", &[Hex, Hex], capset),
    syscall(143, "setregid", &[Int, Int], |call| set_two(call, Group)),
    syscall(144, "setgid", &[Int], |call| set_one(call, Group)),
    syscall(145, "setreuid", &[Int, Int], |call| set_two(call, User)),
    syscall(146, "setuid", &[Int], |call| set_one(call, User)),
    syscall(147, "setresuid", &[Int, Int, Int], |call| set_three(call, User)),
    syscall(148, "getresuid", &[Hex, Hex, Hex], |call| get_three(call, User)),
    syscall(149, "setresgid", &[Int, Int, Int], |call| set_three(call, Group)),
    syscall(150, "getresgid", &[Hex, Hex, Hex], |call| get_three(call, Group)),
    syscall(151, "setfsuid", &[Int], |call| set_for_files(call, User)),
    syscall(152, "setfsgid", &[Int], |call| set_for_files(call, Group)),
    syscall(158, "getgroups", &[Int, Hex], getgroups),
    syscall(159, "setgroups", &[Int, Hex], setgroups),
    syscall(174, "getuid", &[], |call| Ok(ids(call, User).0.real.into())),
    syscall(175, "geteuid", &[], |call| Ok(ids(call, User).0.effective.into())),
    syscall(176, "getgid", &[], |call| Ok(ids(call, Group).0.real.into())),
    syscall(177, "getegid", &[], |call| Ok(ids(call, Group).0.effective.into())),
];

#[derive(Clone, Copy)]
enum Kind {
    User,
    Group,
}

/// The caller's numbers, and whether it may choose any.
fn ids(call: &mut Call, kind: Kind) -> (Ids, bool) {
    let own = &call.process().credentials;
    match kind {
        User => (own.users, own.can(CapabilitySet::SETUID)),
        Group => (own.groups, own.can(CapabilitySet::SETGID)),
    }
}

/// The first three arguments, where -1 stands for no change.
fn wanted(call: &Call) -> [Option<u32>; 3] {
    std::array::from_fn(|n| Some(call.args[n] as u32).filter(|&id| id != u32::MAX))
}

/// The change takes effect if the host knows the new numbers.
fn change(call: &mut Call, edit: impl FnOnce(&mut Credentials)) -> Outcome {
    let mut new = call.process().credentials.clone();
    edit(&mut new);
    if new != call.process().credentials {
        call.kernel.host_credentials.restore();
        new.assume(&call.kernel.host_credentials)?;
        call.kernel.has_other_users = true;
        call.process().credentials = new;
    }
    Ok(0)
}

fn set(call: &mut Call, kind: Kind, ids: Ids) -> Outcome {
    change(call, |own| match kind {
        User => own.set_users(ids),
        Group => own.groups = ids,
    })
}

fn set_one(call: &mut Call, kind: Kind) -> Outcome {
    let ((old, is_free), id) = (ids(call, kind), wanted(call)[0].ok_or(Errno::INVAL)?);
    require(is_free || id == old.real || id == old.saved, Errno::PERM)?;
    let (real, saved) = if is_free { (id, id) } else { (old.real, old.saved) };
    set(call, kind, Ids { real, effective: id, saved, files: id })
}

fn set_two(call: &mut Call, kind: Kind) -> Outcome {
    let ((old, is_free), [real, effective, _]) = (ids(call, kind), wanted(call));
    let is_allowed = real.is_none_or(|id| id == old.real || id == old.effective)
        && effective.is_none_or(|id| old.holds(id));
    require(is_free || is_allowed, Errno::PERM)?;
    let saves = real.is_some() || effective.is_some_and(|id| id != old.real);
    let (real, effective) = (real.unwrap_or(old.real), effective.unwrap_or(old.effective));
    let saved = if saves { effective } else { old.saved };
    set(call, kind, Ids { real, effective, saved, files: effective })
}

fn set_three(call: &mut Call, kind: Kind) -> Outcome {
    let ((old, is_free), new) = (ids(call, kind), wanted(call));
    require(is_free || new.into_iter().flatten().all(|id| old.holds(id)), Errno::PERM)?;
    let (real, saved) = (new[0].unwrap_or(old.real), new[2].unwrap_or(old.saved));
    let effective = new[1].unwrap_or(old.effective);
    set(call, kind, Ids { real, effective, saved, files: effective })
}

/// It gives the old number whether or not it succeeds.
fn set_for_files(call: &mut Call, kind: Kind) -> Outcome {
    let (old, is_free) = ids(call, kind);
    if let Some(files) = wanted(call)[0].filter(|&id| is_free || old.holds(id)) {
        let _ = set(call, kind, Ids { files, ..old });
    }
    Ok(old.files.into())
}

fn get_three(call: &mut Call, kind: Kind) -> Outcome {
    let Ids { real, effective, saved, .. } = ids(call, kind).0;
    for (address, id) in call.args.into_iter().zip([real, effective, saved]) {
        call.write(address, &id.to_le_bytes())?;
    }
    Ok(0)
}

fn getgroups(call: &mut Call) -> Outcome {
    let (room, groups) = (call.args[0] as i32, call.process().credentials.supplementary.clone());
    if room != 0 {
        require(room >= groups.len() as i32, Errno::INVAL)?;
        call.write(call.args[1], &Record::default().ints(&groups))?;
    }
    Ok(groups.len() as u64)
}

/// Anyone may ask for the groups that they have.
fn setgroups(call: &mut Call) -> Outcome {
    let [count, pointer, ..] = call.args;
    require(count as u32 <= uapi::NGROUPS_MAX, Errno::INVAL)?;
    let mut bytes = vec![[0; 4]; count as u32 as usize];
    call.mm().read(pointer, bytes.as_flattened_mut())?;
    let mut groups: Vec<_> = bytes.into_iter().map(u32::from_le_bytes).collect();
    groups.sort_unstable();
    require(ids(call, Group).1 || groups == call.process().credentials.supplementary, Errno::PERM)?;
    require(!groups.contains(&u32::MAX), Errno::INVAL)?;
    change(call, |own| own.supplementary = groups)
}

/// How many 32-bit words a set has in the header's version. One that is unknown is put right.
fn words_in_set(call: &mut Call) -> Outcome<u64> {
    match call.read_int(call.args[0])? as u32 {
        uapi::_LINUX_CAPABILITY_VERSION_1 => Ok(1),
        uapi::_LINUX_CAPABILITY_VERSION_2 | uapi::_LINUX_CAPABILITY_VERSION_3 => Ok(2),
        _ => {
            call.write(call.args[0], &uapi::_LINUX_CAPABILITY_VERSION_3.to_le_bytes())?;
            Err(Errno::INVAL.into())
        }
    }
}

fn capget(call: &mut Call) -> Outcome {
    let [header, data, ..] = call.args;
    let words = match words_in_set(call) {
        Ok(_) | Err(super::Failure::Errno(Errno::INVAL)) if data == 0 => return Ok(0),
        words => words?,
    };
    let pid = call.read_int(header + 4)?;
    require(pid >= 0, Errno::INVAL)?;
    let pid = call.named_process(pid as u64)?;
    let sets = call.kernel.processes[&pid].credentials.capabilities;
    let word = |n: u64| {
        [sets.effective, sets.permitted, sets.inheritable]
            .map(|set| (set.bits() >> (32 * n)) as u32)
    };
    call.write(data, &(0..words).fold(Record::default(), |record, n| record.ints(&word(n))))
}

fn capset(call: &mut Call) -> Outcome {
    let [header, data, ..] = call.args;
    let (words, mut sets) = (words_in_set(call)?, [0; 3]);
    require([0, call.tid].contains(&call.read_int(header + 4)?), Errno::PERM)?;
    for n in 0..3 * words {
        sets[n as usize % 3] |=
            u64::from(call.read_int(data.wrapping_add(4 * n))? as u32) << (n / 3 * 32);
    }
    let [effective, permitted, inheritable] =
        sets.map(|bits| CapabilitySet::from_bits_retain(bits) & ALL_CAPABILITIES);
    let old = &mut call.process().credentials.capabilities;
    let is_less = old.permitted.contains(permitted)
        && (old.inheritable | old.permitted).contains(inheritable);
    require(is_less && permitted.contains(effective), Errno::PERM)?;
    *old = CapabilitySets { effective, permitted, inheritable };
    Ok(0)
}
