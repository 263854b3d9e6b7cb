//! Where a signal came from: the `siginfo_t`.

use libc::{SI_KERNEL, SI_TIMER, SI_TKILL, SI_USER};

use super::Signal;
use crate::{Pid, Record};

#[derive(Clone, Copy)]
pub struct SigInfo {
    pub errno: i32,
    pub code: i32,
    /// The union, whose meaning follows from the code and the signal.
    pub fields: [u64; 4],
}

fn pair(low: i32, high: u32) -> u64 {
    u64::from(low as u32) | u64::from(high) << 32
}

impl SigInfo {
    pub const KERNEL: Self = Self::new(SI_KERNEL, 0, 0);

    const fn new(code: i32, first: u64, second: u64) -> Self {
        Self { errno: 0, code, fields: [first, second, 0, 0] }
    }

    /// From `kill`. A sender outside the emulator has the number 0.
    pub fn user(sender: Pid) -> Self {
        Self::child(SI_USER, sender, 0)
    }

    /// From `tkill` or `tgkill`.
    pub fn thread(sender: Pid) -> Self {
        Self::child(SI_TKILL, sender, 0)
    }

    /// For `SIGCHLD`, with one of the `CLD_` codes.
    pub fn child(code: i32, pid: Pid, status: i32) -> Self {
        Self::new(code, pair(pid, rustix::process::getuid().as_raw()), pair(status, 0))
    }

    pub fn fault(code: u32, address: u64) -> Self {
        Self::new(code as i32, address, 0)
    }

    /// For a file that has become ready, with one of the `POLL_` codes and the events.
    pub fn ready(code: u32, events: u16, fd: i32) -> Self {
        Self::new(code as i32, events.into(), pair(fd, 0))
    }

    pub fn timer(id: i32, overrun: u32, value: u64) -> Self {
        Self::new(SI_TIMER, pair(id, overrun), value)
    }

    /// The POSIX timer that sent it.
    pub fn timer_id(&self) -> Option<i32> {
        (self.code == SI_TIMER).then_some(self.fields[0] as i32)
    }

    /// Whether it claims to come from `kill`, `tkill` or the kernel, as a guest's own may not.
    pub fn is_privileged(&self) -> bool {
        self.code >= SI_USER || self.code == SI_TKILL
    }

    /// The process that sent it with `kill` or `tkill`.
    pub fn sender(&self) -> Option<Pid> {
        matches!(self.code, SI_USER | SI_TKILL).then_some(self.fields[0] as Pid)
    }

    pub fn record(&self, signal: Signal) -> Record {
        self.header(signal).u32(0).words(&self.fields).pad_to(128)
    }

    /// A `struct signalfd_siginfo`, which gives each member of the union a place of its own.
    pub fn flat_record(&self, signal: Signal) -> Record {
        let [first, second, ..] = self.fields;
        let (sender, timer) = if self.code == SI_TIMER { (0, first) } else { (first, 0) };
        let (value, status) = if self.code < 0 { (second, 0) } else { (0, second) };
        let middle = [0, timer as u32, 0, (timer >> 32) as u32, 0, status as u32, value as u32];
        self.header(signal).u64(sender).ints(&middle).u64(value).pad_to(128)
    }

    fn header(&self, signal: Signal) -> Record {
        Record::default().u32(signal.number().into()).u32(self.errno as u32).u32(self.code as u32)
    }
}
