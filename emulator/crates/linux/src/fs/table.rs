//! A table of file descriptors. Its numbers are the guest's own, so no number names one of the
//! emulator's files.

#![allow(unsafe_code)]

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io;
use std::ops::RangeInclusive;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use rustix::io::FdFlags;
use rustix::process::{self, Resource, Rlimit};

use super::lock::Holders;
use super::{HostFile, Inode, OpenFile, flags};
use crate::errno::Errno;

#[derive(Clone)]
pub struct Descriptor {
    pub file: Arc<OpenFile>,
    pub close_on_exec: bool,
}

#[derive(Clone, Default)]
pub struct FdTable {
    open: BTreeMap<i32, Descriptor>,
    pub locks: Holders,
}

/// The descriptors that a child of the emulator would inherit. Its own files all close on `exec`.
pub fn inherited_descriptors() -> BTreeSet<i32> {
    let names = std::fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let numbers = names.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    // SAFETY: asking for the flags of any number is harmless.
    let flags = |fd| rustix::io::fcntl_getfd(unsafe { BorrowedFd::borrow_raw(fd) });
    numbers.chain(0..3).filter(|&fd| flags(fd).is_ok_and(|flags| flags.is_empty())).collect()
}

/// Keeps all of them but the standard streams from later guests and children.
pub fn close_inherited_descriptors() {
    for fd in inherited_descriptors().into_iter().filter(|&fd| fd > 2) {
        // SAFETY: it came from our parent, and nothing in this program closes it.
        let _ = rustix::io::fcntl_setfd(unsafe { BorrowedFd::borrow_raw(fd) }, FdFlags::CLOEXEC);
    }
}

impl FdTable {
    /// A table with copies of the [`inherited_descriptors`], or of the `streams` that stand in for them.
    pub fn with_standard_streams(streams: &[Option<Arc<File>>; 3]) -> io::Result<Self> {
        // Each of a guest's open files takes one of ours. Failing this, guests meet EMFILE sooner.
        let maximum = process::getrlimit(Resource::Nofile).maximum;
        let _ = process::setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
        let mut table = Self::default();
        for fd in inherited_descriptors() {
            // SAFETY: it came from our parent, and nothing in this program closes it.
            table.copy_in(fd, unsafe { BorrowedFd::borrow_raw(fd) })?;
        }
        for (fd, stream) in
            (0..).zip(streams).filter_map(|(fd, stream)| Some((fd, stream.as_ref()?)))
        {
            table.copy_in(fd, stream.as_fd())?;
        }
        Ok(table)
    }

    fn copy_in(&mut self, fd: i32, host: BorrowedFd) -> io::Result<()> {
        let flags = flags::from_host(rustix::fs::fcntl_getfl(host)?);
        self.set(
            fd,
            OpenFile::new(HostFile::new(host.try_clone_to_owned()?)?, flags).inherited(),
            false,
        );
        Ok(())
    }

    pub fn get(&self, fd: i32) -> Result<&Descriptor, Errno> {
        self.open.get(&fd).ok_or(Errno::BADF)
    }

    /// Opens `fd`, in place of whatever it was.
    pub fn set(&mut self, fd: i32, file: Arc<OpenFile>, close_on_exec: bool) {
        let _ = self.close(fd);
        self.open.insert(fd, Descriptor { file, close_on_exec });
    }

    pub fn set_close_on_exec(&mut self, fd: i32, close: bool) -> Result<(), Errno> {
        self.open.get_mut(&fd).ok_or(Errno::BADF)?.close_on_exec = close;
        Ok(())
    }

    /// How many descriptors are open on a host's file.
    pub fn count_open(&self, inode: Inode) -> usize {
        let files = self.open.values().filter_map(|descriptor| descriptor.file.kind::<HostFile>());
        files.filter(|file| file.inode == inode).count()
    }

    /// The lowest unused number from `from` on, if it is below `limit`.
    pub fn lowest_free(&self, from: i32, limit: u64) -> Result<i32, Errno> {
        let taken = self.open.range(from..).zip(from..).take_while(|((fd, _), next)| *fd == next);
        let fd = from + taken.count() as i32;
        if (fd as u64) < limit { Ok(fd) } else { Err(Errno::MFILE) }
    }

    /// As POSIX demands, it releases all the process's record locks on the file.
    pub fn close(&mut self, fd: i32) -> Result<(), Errno> {
        if let Some(file) = self.open.remove(&fd).ok_or(Errno::BADF)?.file.kind::<HostFile>() {
            self.locks.release(file.inode);
        }
        Ok(())
    }

    pub fn close_for_exec(&mut self) {
        for fd in self.numbers(0..=i32::MAX) {
            if self.open[&fd].close_on_exec {
                let _ = self.close(fd);
            }
        }
    }

    /// One past the highest open number.
    pub fn end(&self) -> i32 {
        self.open.last_key_value().map_or(0, |(fd, _)| fd + 1)
    }

    /// The open numbers in `range`.
    pub fn numbers(&self, range: RangeInclusive<i32>) -> Vec<i32> {
        self.open.range(range).map(|(&fd, _)| fd).collect()
    }
}
