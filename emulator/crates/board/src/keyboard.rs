//! Standard input of a booted machine, and the host's sleep while that machine idles.

use std::collections::VecDeque;
use std::io::IsTerminal;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::fs::FileType;
use rustix::io::Errno;

use super::console::{self, MAX_IDLE};

const CTRL_A: u8 = 1;
/// Beyond this, input waits with the host.
const MAX_QUEUED: usize = 1 << 16;
/// A terminal is always read, so that Ctrl-A x gets through to a guest that hangs. Keys beyond
/// this are dropped.
const MAX_TYPED: usize = 1 << 26;
/// Shorter idle times add up until they are worth a sleep.
const MIN_SLEEP: u64 = 2_000_000;
/// Once input has ended nobody is watching, so this much idle time after each output is skipped.
const MAX_SKIPPED: u64 = 600_000_000_000;

#[derive(Default)]
pub struct Keyboard {
    pub queue: VecDeque<u8>,
    /// The user has typed Ctrl-A x.
    pub quit: bool,
    has_ended: bool,
    is_terminal: bool,
    /// All of the input is there already, so there is nothing to wait for.
    is_file: bool,
    is_escaped: bool,
    /// Idle nanoseconds that have not been slept.
    owed: u64,
    skipped: u64,
}

impl Keyboard {
    pub fn new() -> Self {
        let input = console::input();
        let kind = rustix::fs::fstat(&input).map(|stat| FileType::from_raw_mode(stat.st_mode));
        let is_file = kind == Ok(FileType::RegularFile);
        Self { is_terminal: input.as_fd().is_terminal(), is_file, ..Self::default() }
    }

    /// Whether waiting can bring more input than the guest has been offered.
    pub fn may_deliver(&self) -> bool {
        !self.has_ended && (self.is_terminal || self.queue.len() < MAX_QUEUED)
    }

    pub fn note_output(&mut self) {
        self.skipped = 0;
    }

    /// Takes in what has arrived, or arrives within `wait`. False if the time ran out.
    pub fn listen(&mut self, wait: Duration) -> bool {
        let input = console::input();
        let mut watched = [PollFd::new(&input, PollFlags::IN)];
        let watched = &mut watched[..usize::from(self.may_deliver())];
        if watched.is_empty() && wait.is_zero() {
            return false;
        }
        match rustix::event::poll(watched, Timespec::try_from(wait).ok().as_ref()) {
            Ok(0) => return false,
            Ok(_) => {}
            Err(_) => return true,
        }
        let mut bytes = [0; 4096];
        match rustix::io::read(&input, &mut bytes) {
            Err(Errno::INTR | Errno::AGAIN) => {}
            Ok(0) | Err(_) => self.has_ended = true,
            Ok(count) => bytes[..count].iter().for_each(|&byte| self.press(byte)),
        }
        true
    }

    fn press(&mut self, byte: u8) {
        match (std::mem::take(&mut self.is_escaped), byte) {
            (true, b'x') => self.quit = true,
            (false, CTRL_A) if self.is_terminal => self.is_escaped = true,
            _ if self.queue.len() < MAX_TYPED => self.queue.push_back(byte),
            _ => {}
        }
    }

    /// Lets up to `nanos` of idle time pass. Gives how much did, and whether the host slept for it.
    pub fn idle(&mut self, nanos: u64) -> (u64, bool) {
        if (self.has_ended || self.is_file && !self.may_deliver()) && self.skipped < MAX_SKIPPED {
            self.skipped = self.skipped.saturating_add(nanos);
            return (nanos, false);
        }
        let nanos = nanos.min(MAX_IDLE.tv_nsec as u64);
        self.owed += nanos;
        if self.owed < MIN_SLEEP {
            return (nanos, false);
        }
        let (start, wait) = (Instant::now(), Duration::from_nanos(std::mem::take(&mut self.owed)));
        let is_cut_short = self.listen(wait);
        (if is_cut_short { nanos.min(start.elapsed().as_nanos() as u64) } else { nanos }, true)
    }
}
