//! Clocks and sleeping. All clocks show simulated time.

use super::Arg::{Hex, Int};
use super::{Call, Outcome, Syscall, syscall};
use crate::abi::{timespec, timeval};
use crate::timer::Clock;
use crate::{Errno, Wait};

pub const CALLS: &[Syscall] = &[
    syscall(101, "nanosleep", &[Hex, Hex], |call| sleep(call, call.args[0], None)),
    syscall(113, "clock_gettime", &[Int, Hex], |call| {
        let clock = clock(call, call.args[0])?;
        call.write_words(call.args[1], &timespec(read(call, clock)?))
    }),
    syscall(114, "clock_getres", &[Int, Hex], |call| {
        clock(call, call.args[0])?;
        call.write_optional(call.args[1], &timespec(1))
    }),
    syscall(115, "clock_nanosleep", &[Int, Hex, Hex, Hex], clock_nanosleep),
    syscall(169, "gettimeofday", &[Hex, Hex], |call| {
        call.write_optional(call.args[0], &timeval(call.kernel.dates.origin() + call.now()))?;
        call.write_optional(call.args[1], &[0])
    }),
];

pub const TIMER_ABSTIME: u64 = 1;

/// The clock that a `clockid_t` names.
pub fn clock(call: &mut Call, id: u64) -> Outcome<Clock> {
    const PER_THREAD: i32 = 4;
    let (id, pid) = (id as i32, call.thread().pid);
    // A negative one holds the number of a process or thread, with 0 for the caller's own.
    let owner = |own| if !(id >> 3) == 0 { own } else { !(id >> 3) };
    let clock = match id {
        // REALTIME, its coarse and alarm forms, and TAI.
        0 | 5 | 8 | 11 => Clock::Elapsed(call.kernel.dates.origin()),
        // MONOTONIC and BOOTTIME, in all their forms.
        1 | 4 | 6 | 7 | 9 => Clock::Elapsed(0),
        2 => Clock::Process(pid),
        3 => Clock::Thread(call.tid),
        _ if id > 0 || id & 3 == 3 => return Err(Errno::INVAL.into()),
        _ if id & PER_THREAD != 0 => Clock::Thread(owner(call.tid)),
        _ => Clock::Process(owner(pid)),
    };
    read(call, clock).map(|_| clock)
}

fn read(call: &Call, clock: Clock) -> Outcome {
    Ok(call.kernel.read_clock(clock).ok_or(Errno::INVAL)?)
}

fn clock_nanosleep(call: &mut Call) -> Outcome {
    let [id, flags, time, ..] = call.args;
    let Clock::Elapsed(origin) = clock(call, id)? else { return Err(Errno::INVAL.into()) };
    sleep(call, time, (flags & TIMER_ABSTIME != 0).then_some(origin))
}

/// Sleeps for the time at `address`, or until a clock that started at `origin` shows it.
fn sleep(call: &mut Call, address: u64, origin: Option<u64>) -> Outcome {
    let nanos = call.read_timespec(address)?;
    let deadline = match origin {
        Some(origin) => nanos.saturating_sub(origin),
        None => call.deadline(nanos),
    };
    if call.now() < deadline { Err(Wait::until(deadline).into()) } else { Ok(0) }
}
