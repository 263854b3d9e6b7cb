//! What a blocked thread waits for, and what the kernel does when every thread waits.
//!
//! A system call that cannot go on returns a [`Wait`]. The thread stays at its `ecall`, and makes
//! the call again once the wait is over. So waking a thread too early is always harmless.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec};

use super::fs::{Inode, OpenFile};
use super::futex::FutexKey;
use super::ipc::Request;
use super::work::Work;

/// How often we try again what the host cannot tell us about, such as a lock coming free.
const RETRY_INTERVAL: Duration = Duration::from_millis(5);
/// The longest that the host thread sleeps before the caller of `run` has a say again.
const MAX_IDLE: Duration = Duration::from_millis(200);

/// The wait is over when any one of these holds. The default is to wait for ever.
#[derive(Default)]
pub struct Wait {
    /// Simulated time has come to this.
    pub deadline: Option<u64>,
    /// A file has one of its events.
    pub files: Vec<(Arc<OpenFile>, PollFlags)>,
    /// The host's clock has come to this.
    pub retry: Option<Instant>,
    /// This futex is woken for one of these bits.
    pub futex: Option<(FutexKey, u32)>,
    /// A child has news for `wait`.
    pub child: bool,
}

impl Wait {
    pub fn until(deadline: u64) -> Self {
        Self { deadline: Some(deadline), ..Self::default() }
    }

    pub fn for_file(file: Arc<OpenFile>, events: PollFlags) -> Self {
        Self { files: vec![(file, events)], ..Self::default() }
    }

    /// For something on the host that gives no notice.
    pub fn a_moment() -> Self {
        Self { retry: Some(Instant::now() + RETRY_INTERVAL), ..Self::default() }
    }

    /// Whether it can be over without the scheduler being told.
    pub fn needs_polling(&self) -> bool {
        !self.files.is_empty() || self.retry.is_some()
    }

    pub fn is_over(&self, now: u64) -> bool {
        self.deadline.is_some_and(|deadline| deadline <= now)
            || self.retry.is_some_and(|retry| retry <= Instant::now())
            || self.files.iter().any(|(file, events)| !file.poll(*events).is_empty())
    }
}

/// What a system call keeps from one attempt to the next. It is reset when the call returns.
#[derive(Clone, Default)]
pub struct Restart {
    /// When its timeout runs out, in simulated time.
    pub deadline: Option<u64>,
    /// Bytes already transferred.
    pub progress: u64,
    /// When `recvmmsg` began and how many messages it has taken, or when a terminal came to hold
    /// so many bytes.
    pub batch: Option<(u64, u64)>,
    /// Whether a futex wake has chosen the thread, or it has waited for a System V object.
    pub woken: bool,
    /// A FIFO that is open, while its `open` waits for a writer or has yet to return.
    pub fifo: Option<Arc<OpenFile>>,
    /// A FIFO whose `open` waits for a reader, with the flags.
    pub unread_fifo: Option<(Inode, u32)>,
    pub semaphores: Option<Request>,
    /// What its attempts have done. Their number can depend on the host, so it pays at the end.
    pub work: Work,
}

/// How a spell of idling ended, with the simulated time then.
pub enum Idle {
    /// A wait may be over.
    Woken(u64),
    /// Nothing has happened yet, or the emulator itself got a signal.
    Paused(u64),
    /// No wait can ever end.
    Deadlock,
}

/// Idles until one of `waits` may be over.
///
/// With only deadlines to wait for, time jumps. While the outside world may act first, timeouts
/// follow the host's clock. With no deadline at all time stands still, so that a slow reader or
/// writer at the other end of a pipe changes nothing that the guest can see.
pub fn idle<'a>(waits: impl Iterator<Item = &'a Wait> + Clone, now: u64) -> Idle {
    let deadline = waits.clone().filter_map(|wait| wait.deadline).min();
    let retry = waits.clone().filter_map(|wait| wait.retry).min();
    let mut fds: Vec<_> = waits
        .flat_map(|wait| &wait.files)
        .filter(|(file, _)| file.is_outside())
        .filter_map(|(file, events)| Some(PollFd::new(file.host_fd()?, *events)))
        .collect();
    if fds.is_empty() && retry.is_none() {
        return deadline.map_or(Idle::Deadlock, Idle::Woken);
    }
    let start = Instant::now();
    let until_deadline =
        deadline.map(|deadline| Duration::from_nanos(deadline.saturating_sub(now)));
    let until_retry = retry.map(|retry| retry.saturating_duration_since(start));
    let timeout = until_deadline.into_iter().chain(until_retry).fold(MAX_IDLE, Duration::min);
    let ready = rustix::event::poll(&mut fds, Timespec::try_from(timeout).ok().as_ref());
    let later = now.saturating_add(start.elapsed().as_nanos() as u64);
    let now = deadline.map_or(now, |deadline| deadline.min(later));
    if ready.is_ok_and(|count| count > 0) { Idle::Woken(now) } else { Idle::Paused(now) }
}
