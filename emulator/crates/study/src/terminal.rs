//! Gives the guest every key while it runs, and gives the terminal back however the run ends or
//! pauses.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use libc::{SIGABRT, SIGALRM, SIGCONT, SIGTSTP, SIGXCPU, SIGXFSZ, c_int};
use rustix::process::{Signal, getpgrp, getpid, kill_process};
use rustix::stdio::stdin;
use rustix::termios::{OptionalActions, Termios, tcgetattr, tcgetpgrp, tcsetattr};

use super::signals;

/// The user's settings.
static SAVED: OnceLock<Termios> = OnceLock::new();
static IS_WANTED: AtomicBool = AtomicBool::new(false);

/// The terminal is raw until this is dropped, as it also is by a panic.
pub struct Raw;

impl Raw {
    /// None if standard input is no terminal.
    pub fn enter() -> Option<Self> {
        tcgetattr(stdin()).ok()?;
        IS_WANTED.store(true, Ordering::Relaxed);
        take();
        // The signals that ask for an orderly end are caught in `signals`.
        for signal in [SIGABRT, SIGALRM, SIGXCPU, SIGXFSZ] {
            signals::handle(signal, die as *const () as usize);
        }
        signals::handle(SIGTSTP, stop as *const () as usize);
        signals::handle(SIGCONT, resume as *const () as usize);
        Some(Self)
    }
}

impl Drop for Raw {
    fn drop(&mut self) {
        IS_WANTED.store(false, Ordering::Relaxed);
        restore();
    }
}

/// A job in the background leaves the terminal to the shell.
fn is_ours() -> bool {
    tcgetpgrp(stdin()).ok().is_none_or(|group| group == getpgrp())
}

fn take() {
    if IS_WANTED.load(Ordering::Relaxed)
        && is_ours()
        && let Ok(current) = tcgetattr(stdin())
    {
        let saved = SAVED.get_or_init(|| current);
        let mut raw = saved.clone();
        raw.make_raw();
        // Our own messages end in a bare line feed.
        raw.output_modes = saved.output_modes;
        set(&raw);
    }
}

/// A signal handler may call this.
pub fn restore() {
    SAVED.get().filter(|_| is_ours()).into_iter().for_each(set);
}

fn set(settings: &Termios) {
    // A terminal that has hung up needs nothing.
    let _ = tcsetattr(stdin(), OptionalActions::Now, settings);
}

extern "C" fn die(signal: c_int) {
    signals::die_of(signal);
}

extern "C" fn stop(_: c_int) {
    restore();
    let _ = kill_process(getpid(), Signal::STOP);
}

extern "C" fn resume(_: c_int) {
    take();
}
