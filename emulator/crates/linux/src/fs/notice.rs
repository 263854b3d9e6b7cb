//! Files that give notice of timers, signals and ends: timerfd, signalfd and pidfd.

use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustix::event::{EventfdFlags, PollFlags, eventfd};
use rustix::io;

use super::File;
use crate::timer::{Readings, Schedule};
use crate::{Errno, Pid};

/// A host eventfd that is readable whenever its file is, since the host's epoll serves the guest's.
pub struct Bell {
    fd: Arc<OwnedFd>,
    ringing: AtomicBool,
}

impl Bell {
    pub fn new() -> Result<Self, Errno> {
        let fd = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        Ok(Self { fd: Arc::new(fd), ringing: AtomicBool::new(false) })
    }

    pub fn set(&self, ready: bool) {
        if self.ringing.swap(ready, Relaxed) != ready {
            let mut one = 1u64.to_ne_bytes();
            // Neither fails, as the count is only ever 0 or 1.
            let _ = if ready { io::write(&self.fd, &one) } else { io::read(&self.fd, &mut one) };
        }
    }

    fn poll(&self, ready: bool, events: PollFlags) -> PollFlags {
        self.set(ready);
        if ready { events & PollFlags::IN } else { PollFlags::empty() }
    }
}

pub struct TimerFile {
    /// What its clock showed at the start of the run.
    pub origin: u64,
    schedule: Mutex<Schedule>,
    readings: Arc<Readings>,
    bell: Bell,
}

impl TimerFile {
    pub fn new(origin: u64, readings: Arc<Readings>, bell: Bell) -> Self {
        Self { origin, schedule: Mutex::default(), readings, bell }
    }

    pub fn schedule(&self) -> MutexGuard<'_, Schedule> {
        self.schedule.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// In simulated time. It is in the past while there is something to read.
    pub fn next_expiry(&self) -> Option<u64> {
        self.schedule().next.map(|next| next.saturating_sub(self.origin))
    }
}

impl File for TimerFile {
    fn read(&self, buffer: &mut [u8], _: Option<u64>) -> Result<usize, Errno> {
        let out = buffer.first_chunk_mut().ok_or(Errno::INVAL)?;
        let count = self.schedule().catch_up(self.origin + self.readings.now.load(Relaxed));
        self.bell.set(false);
        *out = count.to_le_bytes();
        if count == 0 { Err(Errno::AGAIN) } else { Ok(out.len()) }
    }

    fn poll(&self, events: PollFlags) -> PollFlags {
        let now = self.readings.now.load(Relaxed);
        self.bell.poll(self.next_expiry().is_some_and(|next| next <= now), events)
    }

    fn host_fd(&self) -> Option<&Arc<OwnedFd>> {
        Some(&self.bell.fd)
    }
}

/// It shows the signals of whichever thread uses it, so the system call does the reading.
pub struct SignalFile {
    pub mask: AtomicU64,
    pub readings: Arc<Readings>,
    pub bell: Bell,
}

impl File for SignalFile {
    fn poll(&self, events: PollFlags) -> PollFlags {
        self.bell.poll(self.readings.pending.load(Relaxed) & self.mask.load(Relaxed) != 0, events)
    }

    fn host_fd(&self) -> Option<&Arc<OwnedFd>> {
        Some(&self.bell.fd)
    }
}

/// A pidfd. It is readable once its process has ended.
pub struct ProcessFile {
    pub pid: Pid,
    pub bell: Bell,
}

impl ProcessFile {
    pub fn end(&self) {
        self.bell.set(true);
    }

    pub fn has_ended(&self) -> bool {
        self.bell.ringing.load(Relaxed)
    }
}

impl File for ProcessFile {
    fn poll(&self, events: PollFlags) -> PollFlags {
        self.bell.poll(self.has_ended(), events)
    }

    fn host_fd(&self) -> Option<&Arc<OwnedFd>> {
        Some(&self.bell.fd)
    }
}
