//! The memory that holds generated code.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;

use memmap2::{Advice, Mmap, MmapMut, MmapOptions};
use rustix::fs::{MemfdFlags, memfd_create};
use rustix::mm::{MprotectFlags, mprotect};

const SIZE: usize = 64 << 20;
const HUGE_PAGE: usize = 2 << 20;
/// Where each [`Part`] starts, and where the last one ends. The first starts just below a huge page.
const BOUNDS: [usize; 3] = [HUGE_PAGE - (128 << 10), 48 << 20, SIZE];
/// More than any one translation takes.
const RESERVE: usize = 512 << 10;

/// Code that seldom runs lies apart, so that the rest is dense in the host's caches.
#[derive(Clone, Copy)]
pub enum Part {
    Hot,
    Cold,
}

/// Every address here is one at which code runs.
pub struct Buffer {
    writable: MmapMut,
    /// A second mapping, for a host that lets none be both written and executed.
    executable: Option<Mmap>,
    ends: [usize; 2],
}

impl Buffer {
    pub fn new() -> io::Result<Self> {
        let mut writable = MmapOptions::new().len(SIZE).no_reserve_swap().map_anon()?;
        let all = MprotectFlags::READ | MprotectFlags::WRITE | MprotectFlags::EXEC;
        // SAFETY: it only adds a right to a mapping of our own.
        if unsafe { mprotect(writable.as_mut_ptr().cast(), SIZE, all) }.is_err() {
            return Self::mapped_twice();
        }
        // Only a large guest gets this far, and gains more from huge pages than they cost.
        let _ = writable.advise_range(Advice::HugePage, HUGE_PAGE, BOUNDS[1] - HUGE_PAGE);
        Ok(Self { writable, executable: None, ends: [BOUNDS[0], BOUNDS[1]] })
    }

    fn mapped_twice() -> io::Result<Self> {
        // Growing a file past this limit would kill the process.
        if rustix::process::getrlimit(rustix::process::Resource::Fsize)
            .current
            .is_some_and(|limit| limit < SIZE as u64)
        {
            return Err(io::Error::other("the limit on file sizes leaves no room for its code"));
        }
        let file = File::from(memfd_create("memento-jit", MemfdFlags::CLOEXEC)?);
        file.set_len(SIZE as u64)?;
        // SAFETY: the file has no name and is closed here, so only `writable` can change it. The
        // other mapping is never read as data.
        let (writable, executable) =
            unsafe { (MmapMut::map_mut(&file)?, MmapOptions::new().map_exec(&file)?) };
        Ok(Self { writable, executable: Some(executable), ends: [BOUNDS[0], BOUNDS[1]] })
    }

    /// Where hot code starts.
    pub fn first(&self) -> usize {
        self.start() + BOUNDS[0]
    }

    fn start(&self) -> usize {
        self.executable
            .as_ref()
            .map_or(self.writable.as_ptr(), |own| own.as_ptr())
            .expose_provenance()
    }

    /// Where the next code goes.
    pub fn next(&self, part: Part) -> usize {
        self.start() + self.ends[part as usize]
    }

    /// Returns its address.
    pub fn append(&mut self, part: Part, code: &[u8]) -> usize {
        let (address, end) = (self.next(part), &mut self.ends[part as usize]);
        self.writable[*end..BOUNDS[part as usize + 1]][..code.len()].copy_from_slice(code);
        *end += code.len();
        address
    }

    /// Moves on to where the host fetches best.
    pub fn align(&mut self) {
        self.ends[0] = self.ends[0].next_multiple_of(16);
    }

    /// Aims the jump or call that ends at `end` at `target`.
    pub fn aim(&mut self, end: usize, target: usize) {
        let offset = end - self.start();
        self.writable[offset - 4..offset]
            .copy_from_slice(&(target.wrapping_sub(end) as u32).to_le_bytes());
    }

    pub fn is_full(&self) -> bool {
        self.ends[0] > BOUNDS[1] - RESERVE || self.ends[1] > BOUNDS[2] - RESERVE
    }

    pub fn clear(&mut self) {
        self.ends = [BOUNDS[0], BOUNDS[1]];
    }
}
