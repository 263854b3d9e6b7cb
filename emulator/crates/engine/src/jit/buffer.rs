//! The memory that holds generated code. It is mapped twice: once to write and once to execute.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;

use memmap2::{Mmap, MmapMut, MmapOptions};
use rustix::fs::{MemfdFlags, memfd_create};

const SIZE: usize = 64 << 20;
/// More than any one translation takes.
const RESERVE: usize = 256 << 10;

/// Every address here is one in the executable mapping.
pub struct Buffer {
    writable: MmapMut,
    executable: Mmap,
    used: usize,
}

impl Buffer {
    pub fn new() -> io::Result<Self> {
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
        Ok(Self { writable, executable, used: 0 })
    }

    fn start(&self) -> usize {
        self.executable.as_ptr().expose_provenance()
    }

    /// Where the next code goes.
    pub fn next(&self) -> usize {
        self.start() + self.used
    }

    pub fn append(&mut self, code: &[u8]) {
        self.writable[self.used..][..code.len()].copy_from_slice(code);
        self.used = (self.used + code.len()).next_multiple_of(16);
    }

    /// Aims the jump or call that ends at `end` at `target`.
    pub fn aim(&mut self, end: usize, target: usize) {
        let offset = end - self.start();
        self.writable[offset - 4..offset]
            .copy_from_slice(&(target.wrapping_sub(end) as u32).to_le_bytes());
    }

    pub fn is_full(&self) -> bool {
        self.used > SIZE - RESERVE
    }

    pub fn clear(&mut self) {
        self.used = 0;
    }
}
