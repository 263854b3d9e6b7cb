//! Setting resource limits, and the checks that other calls make against them.

use std::ops::Range;

use linux_raw_sys::general::{
    RLIMIT_AS, RLIMIT_CPU, RLIMIT_DATA, RLIMIT_FSIZE, RLIMIT_MEMLOCK, RLIMIT_STACK,
};

use super::Arg::{Hex, Int};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::mm::Vma;
use crate::{Errno, Pid, REGION, Signal};

pub const CALLS: &[Syscall] = &[
    syscall(163, "getrlimit", &[Int, Hex], |call| limit(call, [0, call.args[0], 0, call.args[1]])),
    syscall(164, "setrlimit", &[Int, Hex], |call| limit(call, [0, call.args[0], call.args[1], 0])),
    syscall(261, "prlimit64", &[Int, Int, Hex, Hex], |call| {
        limit(call, std::array::from_fn(|n| call.args[n]))
    }),
];

fn limit(call: &mut Call, [pid, resource, new, old]: [u64; 4]) -> Outcome {
    let (pid, resource) = (call.named_process(pid)?, resource as u32);
    let before = call.kernel.processes[&pid].limits.get(resource)?;
    if new != 0 {
        let new = call.read_words(new)?;
        call.kernel.process_mut(pid).limits.set(resource, new)?;
        call.kernel.limits_time |= resource == RLIMIT_CPU;
        warn_of_region(call, pid);
        // The stack of a `vfork` child is its parent's.
        let owns_stack = |tid: &_| call.kernel.threads[tid].ties.vfork_parent.is_none();
        if resource == RLIMIT_STACK
            && let Some(tid) = call.kernel.threads_of(pid).into_iter().find(owns_stack)
        {
            call.kernel.mm(tid).resize_stack(new[0]);
        }
    }
    call.write_optional(old, &before)
}

/// Hardware fills its region with no system call that could be refused.
pub fn warn_of_region(call: &mut Call, pid: Pid) {
    let limits = &call.kernel.processes[&pid].limits;
    let is_limited = [RLIMIT_AS, RLIMIT_DATA].iter().any(|&limit| limits.soft(limit) != u64::MAX);
    let tid = call.kernel.threads_of(pid).first().copied().filter(|_| is_limited);
    if let Some(driver) = call.kernel.memory.driver
        && tid.is_some_and(|tid| call.kernel.mm(tid).in_region(REGION.start))
    {
        let name = driver.name;
        call.kernel.warn_once(format!(
            "RLIMIT_AS and RLIMIT_DATA do not count the objects in the {name} region"
        ));
    }
}

/// Refuses to let a file grow past `RLIMIT_FSIZE`.
pub fn check_file_size(call: &mut Call, old: u64, new: u64) -> Outcome<()> {
    if new as i64 > old as i64 && new > call.process().limits.soft(RLIMIT_FSIZE) {
        call.kernel.send_signal(call.tid, Signal::XFSZ);
        return Err(Errno::FBIG.into());
    }
    Ok(())
}

/// Whether the areas that `counts` picks stay within a limit if `bytes` more take the place of `replaced`.
fn fits(
    call: &mut Call,
    resource: u32,
    bytes: u64,
    replaced: &Range<u64>,
    counts: fn(&Vma) -> bool,
) -> bool {
    let limit = call.process().limits.soft(resource);
    limit == u64::MAX || {
        let space = call.kernel.space(call.tid);
        let staying =
            space.bytes_of(crate::USER, counts) - space.bytes_of(replaced.clone(), counts);
        staying + bytes <= limit
    }
}

/// Refuses `bytes` of `vma` in the place of `replaced`, if that passes a limit.
pub fn check_mapping(call: &mut Call, vma: &Vma, bytes: u64, replaced: Range<u64>) -> Outcome<()> {
    let may_lock =
        !vma.advice.is_locked || fits(call, RLIMIT_MEMLOCK, bytes, &replaced, Vma::is_locked);
    require(may_lock, Errno::AGAIN)?;
    require(fits(call, RLIMIT_AS, bytes, &replaced, |_| true), Errno::NOMEM)?;
    if vma.is_data() { check_data(call, bytes, replaced) } else { Ok(()) }
}

pub fn check_data(call: &mut Call, bytes: u64, replaced: Range<u64>) -> Outcome<()> {
    require(fits(call, RLIMIT_DATA, bytes, &replaced, Vma::is_data), Errno::NOMEM)
}

pub fn check_lock(call: &mut Call, bytes: u64, replaced: Range<u64>) -> Outcome<()> {
    require(call.process().limits.soft(RLIMIT_MEMLOCK) > 0, Errno::PERM)?;
    require(fits(call, RLIMIT_MEMLOCK, bytes, &replaced, Vma::is_locked), Errno::NOMEM)
}
