//! Record locks that belong to a process. To the host all guest processes are one, so each holds
//! its locks on an open file of its own, as locks of that open file (`F_OFD_SETLK`).

#![allow(unsafe_code)]

use std::collections::btree_map::{BTreeMap, Entry};
use std::os::fd::{AsRawFd, OwnedFd};

use super::{HostFile, Inode};
use crate::errno::{self, Errno};

/// A `struct flock`, which is riscv64's on every 64-bit Linux that we run on.
pub type Lock = [u8; 32];

const _: () = assert!(size_of::<libc::flock>() == size_of::<Lock>());

fn command(fd: &OwnedFd, command: i32, mut lock: Lock) -> Result<Lock, Errno> {
    // SAFETY: both commands read and write one `struct flock`, and `lock` has that size.
    let result = unsafe { libc::fcntl(fd.as_raw_fd(), command, lock.as_mut_ptr()) };
    if result < 0 { Err(errno::last()) } else { Ok(lock) }
}

/// Takes or releases a lock of the open file, without waiting.
pub fn set(fd: &OwnedFd, lock: Lock) -> Result<Lock, Errno> {
    command(fd, libc::F_OFD_SETLK, lock)
}

/// The first lock of another's that stands in the way of `lock`.
pub fn test(fd: &OwnedFd, lock: Lock) -> Result<Lock, Errno> {
    command(fd, libc::F_OFD_GETLK, lock)
}

/// The open files that hold one process's locks.
#[derive(Default)]
pub struct Holders(BTreeMap<Inode, OwnedFd>);

/// A child inherits no locks.
impl Clone for Holders {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Holders {
    pub fn get(&self, inode: Inode) -> Option<&OwnedFd> {
        self.0.get(&inode)
    }

    pub fn open(&mut self, file: &HostFile) -> Result<&OwnedFd, Errno> {
        Ok(match self.0.entry(file.inode) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(file.reopen()?),
        })
    }

    pub fn release(&mut self, inode: Inode) {
        if let Some(fd) = self.0.remove(&inode) {
            // Closing is not enough where the holder had to be a copy of a guest's descriptor.
            let mut everything = Lock::default();
            everything[0] = libc::F_UNLCK as u8;
            let _ = set(&fd, everything);
        }
    }
}
