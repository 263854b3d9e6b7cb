//! Catches Ctrl-C and its kin, to pass them to a guest that expects them, or else to hold them
//! back until the output files are complete.

#![allow(unsafe_code)]

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::{Duration, Instant};

use engine::system::{Exit, System};
use libc::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP, SIGUSR1, SIGUSR2, SIGWINCH, c_int};

/// If the run has not wound up so many seconds after a signal, as when its output is a pipe that
/// nobody reads, the process ends all the same.
const GRACE: u32 = 5;
/// A third `SIGINT` or `SIGTERM` within this time ends a guest, whatever it does with them.
const INSISTENCE: Duration = Duration::from_secs(2);

/// Bit n stands for signal n.
static CAUGHT: AtomicU32 = AtomicU32::new(0);
/// Whether the last one came from the terminal, which signals a whole process group.
static FROM_TERMINAL: AtomicBool = AtomicBool::new(false);
/// The same as `CAUGHT`, for the signals that never end a run.
static PASSING: AtomicU32 = AtomicU32::new(0);
static TICKS: AtomicU32 = AtomicU32::new(0);

pub fn catch() {
    for signal in [SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2] {
        handle(signal, note as *const () as usize);
    }
}

/// Catches Ctrl-Z and changes of the window's size too. A [`Forwarder`] must then be at work.
pub fn catch_for_jobs() {
    for signal in [SIGTSTP, SIGWINCH] {
        handle(signal, note_passing as *const () as usize);
    }
    // A script's `&` has these ignored, but `kill` reaches a guest that has a handler all the same.
    for signal in [SIGINT, SIGQUIT] {
        let before = set_handler(signal, note_sent as *const () as usize);
        if before != libc::SIG_IGN {
            set_handler(signal, before);
        }
    }
}

/// What `nohup` or a shell has set to be ignored stays so.
pub fn handle(signal: c_int, handler: libc::sighandler_t) {
    if set_handler(signal, handler) == libc::SIG_IGN {
        set_handler(signal, libc::SIG_IGN);
    }
}

pub fn caught() -> Option<u8> {
    let set = CAUGHT.load(Ordering::Relaxed);
    (set != 0).then_some(set.trailing_zeros() as u8)
}

/// Passes caught signals to the guest.
#[derive(Default)]
pub struct Forwarder {
    /// The signals that the guest has had, as in `CAUGHT`.
    forwarded: u32,
    /// When the last two requests to end came, the older first.
    requests: [Option<Instant>; 2],
}

impl Forwarder {
    /// Gives the signal that is to end the run, if the guest does not take it.
    pub fn forward(&mut self, guest: &mut dyn System) -> Option<u8> {
        let passing = PASSING.swap(0, Ordering::Relaxed);
        for signal in [SIGINT, SIGQUIT, SIGWINCH].into_iter().filter(|n| passing & 1 << n != 0) {
            guest.forward_signal(signal as u8, signal == SIGWINCH);
        }
        if passing & 1 << SIGTSTP != 0 && !guest.forward_signal(SIGTSTP as u8, true) {
            let handler = set_handler(SIGTSTP, libc::SIG_DFL);
            // SAFETY: `raise` touches no memory of ours.
            unsafe { libc::raise(SIGTSTP) };
            set_handler(SIGTSTP, handler);
        }
        while let Some(signal) = caught() {
            let is_for_job = FROM_TERMINAL.load(Ordering::Relaxed) && guest.controls_jobs();
            if matches!(signal.into(), SIGINT | SIGTERM) && !is_for_job {
                let [older, newer] = self.requests;
                self.requests = [newer, Some(Instant::now())];
                if older.is_some_and(|older| older.elapsed() < INSISTENCE) {
                    return Some(signal);
                }
            }
            if !guest.forward_signal(signal, FROM_TERMINAL.load(Ordering::Relaxed)) {
                return Some(signal);
            }
            self.forwarded |= 1 << signal;
            TICKS.store(0, Ordering::Relaxed);
            CAUGHT.fetch_and(!(1 << signal), Ordering::Relaxed);
        }
        None
    }

    /// Dies of a signal that ended the run, even by way of the guest's own handler.
    pub fn finish(self, exit: Option<&Exit>) {
        let fatal = exit.and_then(Exit::signal_number).and_then(|n| 1u32.checked_shl(n.into()));
        CAUGHT.fetch_or(self.forwarded & fatal.unwrap_or(0), Ordering::Relaxed);
        pass_on();
    }
}

/// Dies of the signal that was caught, if any, so that a shell's loop stops too.
pub fn pass_on() {
    if let Some(signal) = caught() {
        die_of(signal.into());
    }
}

pub fn die_of(signal: c_int) {
    super::terminal::restore();
    set_handler(signal, libc::SIG_DFL);
    // SAFETY: `raise` touches no memory of ours.
    unsafe { libc::raise(signal) };
}

extern "C" fn note(signal: c_int, info: &libc::siginfo_t) {
    FROM_TERMINAL.store(info.si_code == libc::SI_KERNEL, Ordering::Relaxed);
    if CAUGHT.fetch_or(1 << signal, Ordering::Relaxed) == 0 {
        set_handler(libc::SIGALRM, tick as *const () as usize);
        tick(libc::SIGALRM);
    }
}

extern "C" fn note_passing(signal: c_int) {
    PASSING.fetch_or(1 << signal, Ordering::Relaxed);
}

extern "C" fn note_sent(signal: c_int, info: &libc::siginfo_t) {
    if info.si_code != libc::SI_KERNEL {
        note_passing(signal);
    }
}

/// Comes each second after the signal, and so wakes a guest that only then began to wait.
extern "C" fn tick(_: c_int) {
    if caught().is_none() {
        return;
    } else if TICKS.fetch_add(1, Ordering::Relaxed) == GRACE {
        pass_on();
    }
    // SAFETY: `alarm` touches no memory of ours, and may be called in a handler.
    unsafe { libc::alarm(1) };
}

/// Gives the old handler. There is no `SA_RESTART`, so a guest that waits for input wakes up.
fn set_handler(signal: c_int, handler: libc::sighandler_t) -> libc::sighandler_t {
    // SAFETY: zeros are a valid `sigaction` with no flags and an empty mask. The handlers here and
    // in `terminal` use only atomics and async-signal-safe calls.
    unsafe {
        let [mut new, mut old]: [libc::sigaction; 2] = std::mem::zeroed();
        new.sa_sigaction = handler;
        new.sa_flags = libc::SA_SIGINFO;
        libc::sigaction(signal, &new, &mut old);
        old.sa_sigaction
    }
}
