//! Gives the guest every key while it runs, and gives the terminal back however the run ends.

use std::sync::OnceLock;

use rustix::stdio::stdin;
use rustix::termios::{OptionalActions, Termios, tcgetattr, tcsetattr};

static SAVED: OnceLock<Termios> = OnceLock::new();

/// The terminal is raw until this is dropped.
pub struct Raw;

impl Raw {
    /// None if standard input is no terminal.
    pub fn enter() -> Option<Self> {
        let saved = tcgetattr(stdin()).ok()?;
        let mut raw = saved.clone();
        raw.make_raw();
        // Our own messages end in a bare line feed.
        raw.output_modes = saved.output_modes;
        SAVED.set(saved).ok()?;
        tcsetattr(stdin(), OptionalActions::Now, &raw).ok().map(|()| Self)
    }
}

impl Drop for Raw {
    fn drop(&mut self) {
        restore();
    }
}

/// A signal handler may call this.
pub fn restore() {
    // A terminal that has hung up needs nothing.
    let _ = SAVED.get().map(|saved| tcsetattr(stdin(), OptionalActions::Now, saved));
}
