//! Which harts a thread may use, and its scheduling policy. A policy, a `nice` value and a priority
//! for I/O are kept, but change nothing.

use linux_raw_sys::general::{
    SCHED_BATCH, SCHED_DEADLINE, SCHED_FIFO, SCHED_IDLE, SCHED_RESET_ON_FORK, SCHED_RR,
};

use super::Arg::{Hex, Int, Long};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::abi::timespec;
use crate::family::Ties;
use crate::sched::SLICE;
use crate::{Errno, Record};

pub const CALLS: &[Syscall] = &[
    syscall(30, "ioprio_set", &[Int, Int, Hex], ioprio_set),
    syscall(31, "ioprio_get", &[Int, Int], |call| Ok(ties(call, 1)?.io_priority.into())),
    syscall(118, "sched_setparam", &[Int, Hex], |call| {
        let policy = thread(call)?.policy;
        set_policy(call, policy, call.args[1])
    }),
    syscall(119, "sched_setscheduler", &[Int, Int, Hex], |call| {
        set_policy(call, call.args[1] as u32, call.args[2])
    }),
    syscall(120, "sched_getscheduler", &[Int], |call| Ok(thread(call)?.policy.into())),
    syscall(121, "sched_getparam", &[Int, Hex], |call| {
        require(call.args[1] != 0, Errno::INVAL)?;
        thread(call)?;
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
        thread(call)?;
        call.write_words(call.args[1], &timespec(SLICE))
    }),
    syscall(140, "setpriority", &[Int, Int, Int], setpriority),
    syscall(141, "getpriority", &[Int, Int], |call| Ok((20 - ties(call, 0)?.nice) as u64)),
    syscall(274, "sched_setattr", &[Int, Hex, Hex], sched_setattr),
    syscall(275, "sched_getattr", &[Int, Hex, Int, Hex], sched_getattr),
    syscall(283, "membarrier", &[Int, Hex, Int], membarrier),
];

const OTHER: u32 = 0;

/// The size of the first `struct sched_attr`, and of Linux 6.1's.
const ATTRIBUTES: [u32; 2] = [48, 56];

fn thread<'a>(call: &'a mut Call) -> Outcome<&'a mut Ties> {
    require(call.args[0] as i32 >= 0, Errno::INVAL)?;
    Ok(&mut call.named_thread(call.args[0])?.ties)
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
    let priority = call.read_int(parameters)? as u32;
    choose(thread(call)?, policy & !SCHED_RESET_ON_FORK, priority)
}

fn choose(ties: &mut Ties, policy: u32, priority: u32) -> Outcome {
    let [min, max] = priorities(policy)?;
    require((min..=max).contains(&priority.into()), Errno::INVAL)?;
    require(matches!(policy, OTHER | SCHED_BATCH | SCHED_IDLE), Errno::PERM)?;
    ties.policy = policy;
    Ok(0)
}

fn sched_setattr(call: &mut Call) -> Outcome {
    let [_, address, flags, ..] = call.args;
    require(address != 0 && flags as u32 == 0, Errno::INVAL)?;
    let [first, _, second] = call.read_words(address)?;
    require(!(1..ATTRIBUTES[0]).contains(&(first as u32)), Errno::TOOBIG)?;
    let (ties, nice) = (thread(call)?, (second as i32).clamp(-20, 19));
    require(nice >= ties.nice, Errno::PERM)?;
    choose(ties, (first >> 32) as u32, (second >> 32) as u32)?;
    ties.nice = nice;
    Ok(0)
}

fn sched_getattr(call: &mut Call) -> Outcome {
    let (address, size) = (call.args[1], call.args[2] as u32);
    require(address != 0 && call.args[3] as u32 == 0, Errno::INVAL)?;
    require((ATTRIBUTES[0]..=4096).contains(&size), Errno::INVAL)?;
    let (ties, size) = (thread(call)?, size.min(ATTRIBUTES[1]));
    let record = Record::default().ints(&[size, ties.policy, 0, 0, ties.nice as u32]);
    call.write(address, &record.pad_to(size as usize))
}

fn ioprio_set(call: &mut Call) -> Outcome {
    let priority = call.args[2] as u16;
    match (priority >> 13, priority & 0x1fff) {
        (0, 0) | (2, 0..8) | (3, _) => ties(call, 1)?.io_priority = priority,
        (1, _) => return Err(Errno::PERM.into()),
        _ => return Err(Errno::INVAL.into()),
    }
    Ok(0)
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

/// The first argument counts from `first`: a thread, a group or a user. Each stands for the thread
/// of that number.
fn ties<'a>(call: &'a mut Call, first: u32) -> Outcome<&'a mut Ties> {
    require((first..first + 3).contains(&(call.args[0] as u32)), Errno::INVAL)?;
    Ok(&mut call.named_thread(call.args[1])?.ties)
}

fn setpriority(call: &mut Call) -> Outcome {
    let wanted = (call.args[2] as i32).clamp(-20, 19);
    let nice = &mut ties(call, 0)?.nice;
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
    require(flags == 0 && command.count_ones() <= 1, Errno::INVAL)?;
    if command & !COMMANDS != 0 {
        return Err(call.unknown(format_args!("membarrier command {command}"), Errno::INVAL));
    }
    Ok(if command == QUERY { COMMANDS.into() } else { 0 })
}
