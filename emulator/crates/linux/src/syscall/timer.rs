//! Interval timers, POSIX timers and timerfd.

use std::sync::Arc;

use super::Arg::{Hex, Int};
use super::time::{TIMER_ABSTIME, clock};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::abi::{NANOS_PER_SECOND, timespec, timeval};
use crate::fs::flags::{O_CLOEXEC, O_NONBLOCK, O_RDWR};
use crate::fs::{Bell, File, OpenFile, TimerFile};
use crate::timer::{Clock, Schedule, Timer};
use crate::{Errno, Signal, Tid};

pub const CALLS: &[Syscall] = &[
    syscall(85, "timerfd_create", &[Int, Hex], timerfd_create),
    syscall(86, "timerfd_settime", &[Int, Hex, Hex, Hex], timerfd_settime),
    syscall(87, "timerfd_gettime", &[Int, Hex], |call| timerfd(call, None, call.args[1])),
    syscall(102, "getitimer", &[Int, Hex], |call| itimer(call, None, call.args[1])),
    syscall(103, "setitimer", &[Int, Hex, Hex], setitimer),
    syscall(107, "timer_create", &[Int, Hex, Hex], timer_create),
    syscall(108, "timer_gettime", &[Int, Hex], |call| posix(call, None, call.args[1])),
    syscall(109, "timer_getoverrun", &[Int], |call| Ok(named(call)?.overrun.into())),
    syscall(110, "timer_settime", &[Int, Hex, Hex, Hex], timer_settime),
    syscall(111, "timer_delete", &[Int], timer_delete),
];

/// POSIX timers in one process.
const MAX_TIMERS: i32 = 4096;

/// A setting as the guest gave it, in nanoseconds.
#[derive(Clone, Copy, Default)]
struct Setting {
    period: u64,
    /// 0 disarms the timer.
    value: u64,
    absolute: bool,
}

impl Setting {
    fn read(call: &mut Call, address: u64, flags: u64) -> Outcome<Self> {
        let period = call.read_timespec(address)?;
        let value = call.read_timespec(address.wrapping_add(16))?;
        Ok(Self { period, value, absolute: flags & TIMER_ABSTIME != 0 })
    }

    fn schedule(self, now: u64) -> Schedule {
        let next = self.value.saturating_add(if self.absolute { 0 } else { now });
        Schedule { next: (self.value != 0).then_some(next), period: self.period }
    }
}

/// Gives the period and the time left of one of the caller's timers, and then sets it to `new`.
fn exchange(call: &mut Call, id: i32, new: Option<Setting>) -> Outcome<[u64; 2]> {
    let clock = call.process().actions.timers.get(&id).ok_or(Errno::INVAL)?.clock;
    let now = call.kernel.read_clock(clock).ok_or(Errno::SRCH)?;
    let pid = call.thread().pid;
    call.kernel.alarms.processes.insert(pid);
    let timer = call.process().actions.timers.get_mut(&id).ok_or(Errno::INVAL)?;
    let before = timer.schedule.setting(now);
    if let Some(new) = new {
        (timer.schedule, timer.resting, timer.overrun) = (new.schedule(now), false, 0);
    }
    Ok(before)
}

/// A null pointer declines the old setting, but only where a new one is given.
fn report(call: &mut Call, address: u64, optional: bool, setting: [[u64; 2]; 2]) -> Outcome {
    require(optional || address != 0, Errno::FAULT)?;
    call.write_optional(address, setting.as_flattened())
}

fn itimer(call: &mut Call, new: Option<Setting>, old: u64) -> Outcome {
    let (which, pid) = (call.args[0] as i32, call.thread().pid);
    let (clock, signal) = match which {
        0 => (Clock::Elapsed(0), Signal::ALRM),
        1 => (Clock::Process(pid), Signal::VTALRM),
        2 => (Clock::Process(pid), Signal::PROF),
        _ => return Err(Errno::INVAL.into()),
    };
    call.process().actions.timers.entry(!which).or_insert(Timer::new(clock, Some(signal)));
    // Rounded up, or a timer about to fire would look disarmed.
    let before = exchange(call, !which, new)?.map(|nanos| timeval(nanos.saturating_add(999)));
    report(call, old, new.is_some(), before)
}

fn setitimer(call: &mut Call) -> Outcome {
    let nanos = |seconds: u64, micros: u64| -> Outcome {
        require(seconds as i64 >= 0 && micros < 1_000_000, Errno::INVAL)?;
        Ok(seconds.min(u32::MAX.into()) * NANOS_PER_SECOND + micros * 1000)
    };
    let words = if call.args[1] == 0 { [0; 4] } else { call.read_words(call.args[1])? };
    let (period, value) = (nanos(words[0], words[1])?, nanos(words[2], words[3])?);
    let period = if value == 0 && call.args[0] as i32 == 0 { 0 } else { period };
    itimer(call, Some(Setting { period, value, absolute: false }), call.args[2])
}

fn timer_create(call: &mut Call) -> Outcome {
    let [clock_id, event, out, ..] = call.args;
    let mut timer = Timer::new(clock(call, clock_id)?, Some(Signal::ALRM));
    let timers = &call.process().actions.timers;
    let id = (0..MAX_TIMERS).find(|id| !timers.contains_key(id)).ok_or(Errno::AGAIN)?;
    timer.value = id as u64;
    if event != 0 {
        let [value, how, tid] = call.read_words(event)?;
        let signal = Signal::new(how as i32).ok_or(Errno::INVAL);
        (timer.value, timer.signal, timer.thread) = match (how >> 32) as i32 {
            libc::SIGEV_NONE => (value, None, None),
            libc::SIGEV_SIGNAL | libc::SIGEV_THREAD => (value, Some(signal?), None),
            libc::SIGEV_THREAD_ID => {
                let pid = call.thread().pid;
                require(call.kernel.threads_of(pid).contains(&(tid as Tid)), Errno::INVAL)?;
                (value, Some(signal?), Some(tid as Tid))
            }
            _ => return Err(Errno::INVAL.into()),
        };
    }
    call.write(out, &id.to_le_bytes())?;
    call.process().actions.timers.insert(id, timer);
    Ok(0)
}

/// The POSIX timer that the first argument names.
fn named<'a>(call: &'a mut Call) -> Outcome<&'a Timer> {
    let id = call.args[0] as i32;
    Ok(call.process().actions.timers.get(&id).filter(|_| id >= 0).ok_or(Errno::INVAL)?)
}

fn posix(call: &mut Call, new: Option<Setting>, old: u64) -> Outcome {
    named(call)?;
    let before = exchange(call, call.args[0] as i32, new)?;
    report(call, old, new.is_some(), before.map(timespec))
}

fn timer_settime(call: &mut Call) -> Outcome {
    let [_, flags, new, old, ..] = call.args;
    require(new != 0, Errno::INVAL)?;
    let new = Setting::read(call, new, flags)?;
    posix(call, Some(new), old)
}

fn timer_delete(call: &mut Call) -> Outcome {
    named(call)?;
    let id = call.args[0] as i32;
    call.process().actions.timers.remove(&id);
    Ok(0)
}

fn timerfd_create(call: &mut Call) -> Outcome {
    let flags = call.args[1] as u32;
    require(flags & !(O_CLOEXEC | O_NONBLOCK) == 0, Errno::INVAL)?;
    let Clock::Elapsed(origin) = clock(call, call.args[0])? else {
        return Err(Errno::INVAL.into());
    };
    let file = TimerFile::new(origin, Arc::clone(&call.kernel.alarms.readings), Bell::new()?);
    install_notice(call, file, flags)
}

/// Gives the guest a new timerfd or signalfd.
pub fn install_notice(call: &mut Call, file: impl File, flags: u32) -> Outcome {
    let (fd, file) = (call.free_fd(0)?, OpenFile::new(file, flags | O_RDWR));
    call.kernel.alarms.watch(&file);
    call.install(fd, file, flags & O_CLOEXEC != 0)
}

fn timerfd(call: &mut Call, new: Option<Setting>, old: u64) -> Outcome {
    let file = call.file(call.args[0])?;
    let timer = file.kind::<TimerFile>().ok_or(Errno::INVAL)?;
    let now = timer.origin + call.now();
    let before = timer.schedule().setting(now);
    if let Some(new) = new {
        *timer.schedule() = new.schedule(now);
    }
    report(call, old, new.is_some(), before.map(timespec))
}

fn timerfd_settime(call: &mut Call) -> Outcome {
    /// It asks for nothing here, where nobody can set the clock.
    const CANCEL_ON_SET: u64 = 2;
    let [_, flags, new, old, ..] = call.args;
    let new = Setting::read(call, new, flags)?;
    require(u64::from(flags as u32) & !(TIMER_ABSTIME | CANCEL_ON_SET) == 0, Errno::INVAL)?;
    timerfd(call, Some(new), old)
}
