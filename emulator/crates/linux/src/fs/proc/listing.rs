//! An open directory that exists only in the guest.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rustix::event::PollFlags;

use super::number;
use crate::errno::Errno;
use crate::fs::{File, Stat};

pub struct Listing {
    pub path: String,
    names: Vec<String>,
    stat: Stat,
    position: AtomicU64,
}

impl Listing {
    pub fn new(path: String, names: Vec<String>, stat: Stat) -> Self {
        Self { path, names, stat, position: AtomicU64::new(0) }
    }

    pub fn seek(&self, position: u64) {
        self.position.store(position, Relaxed);
    }

    /// The names of `current` that this has yet to give, each with the position after it. That of a
    /// descriptor or a thread follows from its number, since they come and go during a listing.
    pub fn rest<'a>(&self, current: &'a Self) -> impl Iterator<Item = (u64, &'a str)> + use<'a> {
        let position = self.position.load(Relaxed);
        let names = [".", ".."].into_iter().chain(current.names.iter().map(String::as_str));
        (1..)
            .zip(names)
            .map(|(after, name)| (number(name).map_or(after, |number| number as u64 + 3), name))
            .filter(move |&(after, _)| after > position)
    }
}

impl File for Listing {
    fn read(&self, _: &mut [u8], _: Option<u64>) -> Result<usize, Errno> {
        Err(Errno::ISDIR)
    }

    fn write(&self, _: &[u8], _: Option<u64>) -> Result<usize, Errno> {
        Err(Errno::ISDIR)
    }

    fn poll(&self, events: PollFlags) -> PollFlags {
        events
    }

    fn stat(&self) -> Result<Stat, Errno> {
        // Programs count their threads by the links of `task`.
        let threads = if self.path.ends_with("/task") { self.names.len() as u32 } else { 0 };
        Ok(Stat { mode: 0o40555, links: 2 + threads, ..self.stat })
    }
}
