//! Changes of user and group. All guests act as the emulator does, so only a change to what
//! already holds succeeds. Servers make such calls when they start.

use rustix::process::{getegid, geteuid, getgroups};

use super::Arg::{Hex, Int};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::{Errno, uapi};

pub const CALLS: &[Syscall] = &[
    syscall(143, "setregid", &[Int, Int], |call| keep(&call.args[..2], getegid().as_raw())),
    syscall(144, "setgid", &[Int], |call| keep(&call.args[..1], getegid().as_raw())),
    syscall(145, "setreuid", &[Int, Int], |call| keep(&call.args[..2], geteuid().as_raw())),
    syscall(146, "setuid", &[Int], |call| keep(&call.args[..1], geteuid().as_raw())),
    syscall(147, "setresuid", &[Int, Int, Int], |call| keep(&call.args[..3], geteuid().as_raw())),
    syscall(149, "setresgid", &[Int, Int, Int], |call| keep(&call.args[..3], getegid().as_raw())),
    syscall(159, "setgroups", &[Int, Hex], setgroups),
];

/// Among several numbers, -1 stands for no change.
fn keep(wanted: &[u64], current: u32) -> Outcome {
    require(wanted.len() > 1 || wanted[0] as i32 != -1, Errno::INVAL)?;
    require(wanted.iter().all(|&id| [current, u32::MAX].contains(&(id as u32))), Errno::PERM)?;
    Ok(0)
}

fn setgroups(call: &mut Call) -> Outcome {
    let [count, pointer, ..] = call.args;
    require(count as u32 <= uapi::NGROUPS_MAX, Errno::INVAL)?;
    let mut wanted = vec![[0; 4]; count as u32 as usize];
    call.mm().read(pointer, wanted.as_flattened_mut())?;
    let current = getgroups()?.into_iter().map(|group| group.as_raw().to_le_bytes());
    require(current.eq(wanted), Errno::PERM).map(|()| 0)
}
