//! Which harts a thread may use, and its scheduling policy. There is one policy, and a `nice`
//! value is kept but changes nothing.

use linux_raw_sys::general::{SCHED_BATCH, SCHED_DEADLINE, SCHED_FIFO, SCHED_IDLE, SCHED_RR};

use super::Arg::{Hex, Int, Long};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::Errno;
use crate::abi::timespec;
use crate::sched::SLICE;

pub const CALLS: &[Syscall] = &[
    syscall(118, "sched_setparam", &[Int, Hex], |call| set_policy(call, OTHER, call.args[1])),
    syscall(119, "sched_setscheduler", &[Int, Int, Hex], |call| {
        set_policy(call, call.args[1] as u32, call.args[2])
    }),
    syscall(120, "sched_getscheduler", &[Int], |call| check_thread(call).map(|()| OTHER as u64)),
    syscall(121, "sched_getparam", &[Int, Hex], |call| {
        require(call.args[1] != 0, Errno::INVAL)?;
        check_thread(call)?;
        call.write(call.args[1], &[0; 4])
    }),
    syscall(122, "sched_setaffinity", &[Int, Long, Hex], sched_setaffinity),
    syscall(123, "sched_getaffinity", &[Int, Long, Hex], sched_getaffinity),
    syscall(124, "sched_yield", &[], |call| {
        call.kernel.scheduler.end_slice(call.hart);
        Ok(0)
    }),
    syscall(125, "sched_get_priority_max", &[Int], |call| Ok(priorities(call.args[0] as u32)?[1])),
    syscall(126, "sched_get_priority_min", &[Int], |call| Ok(priorities(call.args[0] as u32)?[0])),
    syscall(127, "sched_rr_get_interval", &[Int, Hex], |call| {
        check_thread(call)?;
        call.write_words(call.args[1], &timespec(SLICE))
    }),
    syscall(140, "setpriority", &[Int, Int, Int], setpriority),
    syscall(141, "getpriority", &[Int, Int], |call| Ok((20 - *nice(call)?) as u64)),
    syscall(283, "membarrier", &[Int, Hex, Int], membarrier),
];

const OTHER: u32 = 0;

fn check_thread(call: &mut Call) -> Outcome<()> {
    require(call.args[0] as i32 >= 0, Errno::INVAL)?;
    call.named_thread(call.args[0]).map(drop)
}

/// The lowest and the highest priority of a policy.
fn priorities(policy: u32) -> Result<[u64; 2], Errno> {
    match policy {
        SCHED_FIFO | SCHED_RR => Ok([1, 99]),
        OTHER | SCHED_BATCH | SCHED_IDLE | SCHED_DEADLINE => Ok([0, 0]),
        _ => Err(Errno::INVAL),
    }
}

fn set_policy(call: &mut Call, policy: u32, parameters: u64) -> Outcome {
    require(parameters != 0, Errno::INVAL)?;
    check_thread(call)?;
    let (priority, [min, max]) =
        (u32::from_le_bytes(call.mm().read_array(parameters)?), priorities(policy)?);
    require((min..=max).contains(&priority.into()), Errno::INVAL)?;
    require(policy == OTHER, Errno::PERM).map(|()| 0)
}

fn all_harts(call: &Call) -> u64 {
    u64::MAX >> (64 - call.kernel.machine.harts.len())
}

fn sched_setaffinity(call: &mut Call) -> Outcome {
    let [tid, size, address, ..] = call.args;
    let mut mask = [0; 8];
    call.mm().read(address, &mut mask[..(size as u32).min(8) as usize])?;
    let mask = u64::from_le_bytes(mask) & all_harts(call) & !call.kernel.reserved_harts();
    let thread = call.named_thread(tid)?;
    require(mask != 0, Errno::INVAL)?;
    thread.ties.barred_harts = !mask;
    Ok(0)
}

fn sched_getaffinity(call: &mut Call) -> Outcome {
    let [tid, size, address, ..] = call.args;
    require(size.is_multiple_of(8) && size != 0, Errno::INVAL)?;
    let mask = all_harts(call) & !call.named_thread(tid)?.ties.barred_harts;
    call.write_words(address, &[mask]).map(|_| 8)
}

/// A group or a user stands for the thread of that number.
fn nice<'a>(call: &'a mut Call) -> Outcome<&'a mut i32> {
    require(call.args[0] as u32 <= 2, Errno::INVAL)?;
    Ok(&mut call.named_thread(call.args[1])?.ties.nice)
}

fn setpriority(call: &mut Call) -> Outcome {
    let wanted = (call.args[2] as i32).clamp(-20, 19);
    let nice = nice(call)?;
    require(wanted >= *nice, Errno::ACCESS)?;
    *nice = wanted;
    Ok(0)
}

/// Harts run one at a time and see each other's stores at once, so every barrier already holds.
fn membarrier(call: &mut Call) -> Outcome {
    const QUERY: u32 = 0;
    /// The global, private and sync-core commands, with their registrations.
    const COMMANDS: u32 = 0x7f;
    let (command, flags) = (call.args[0] as u32, call.args[1] as u32);
    require(flags == 0 && command & !COMMANDS == 0 && command.count_ones() <= 1, Errno::INVAL)?;
    Ok(if command == QUERY { COMMANDS.into() } else { 0 })
}
