//! Open files. No operation blocks: one that cannot go on fails with `EAGAIN`, and the system
//! call then waits in the scheduler, where other threads can run.

use std::any::Any;
use std::collections::btree_map::{BTreeMap, Entry};
use std::ops::Deref;
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use rustix::event::PollFlags;
use rustix::fs::FileType;

use super::flags::*;
use super::{HostFile, Side, Stat};
use crate::errno::Errno;
use crate::owner::Owner;

/// What one kind of file does. By default it can be neither read nor written.
/// `offset` is none for the file's own position.
pub trait File: Any + Send + Sync {
    fn read(&self, _buffer: &mut [u8], _offset: Option<u64>) -> Result<usize, Errno> {
        Err(Errno::INVAL)
    }

    fn write(&self, _bytes: &[u8], _offset: Option<u64>) -> Result<usize, Errno> {
        Err(Errno::INVAL)
    }

    /// Those of `events` that hold now, with any error or hang-up.
    fn poll(&self, events: PollFlags) -> PollFlags;

    fn stat(&self) -> Result<Stat, Errno> {
        Stat::of(self.host_fd().ok_or(Errno::BADF)?)
    }

    /// The host's descriptor behind the file.
    fn host_fd(&self) -> Option<&Arc<OwnedFd>> {
        None
    }

    /// Whether something other than a guest can make the file ready.
    fn is_outside(&self) -> bool {
        false
    }
}

/// The flags that an open file does not keep.
const FOR_OPENING: u32 = O_CREAT | O_EXCL | O_NOCTTY | O_TRUNC | O_CLOEXEC;

/// An open file description: what `dup` and `fork` share.
pub struct OpenFile {
    flags: AtomicU32,
    file: Box<dyn File>,
    /// See [`Self::number`]. One that came from the host has none.
    number: OnceLock<Option<u64>>,
    /// See [`Self::host_fd_for`].
    aliases: Mutex<BTreeMap<i32, Arc<OwnedFd>>>,
    owner: Mutex<Owner>,
}

impl OpenFile {
    /// `flags` are the guest's `O_` flags.
    pub fn new(file: impl File, flags: u32) -> Arc<Self> {
        let flags = AtomicU32::new(flags & !FOR_OPENING);
        Arc::new(Self {
            flags,
            file: Box::new(file),
            number: OnceLock::new(),
            aliases: Mutex::default(),
            owner: Mutex::default(),
        })
    }

    /// The same file with other flags, unless it is in use already.
    pub fn with_flags(file: Arc<Self>, flags: u32) -> Arc<Self> {
        if Arc::strong_count(&file) == 1 {
            file.flags.store(flags & !FOR_OPENING, Relaxed);
        }
        file
    }

    pub fn owner(&self) -> MutexGuard<'_, Owner> {
        self.owner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Marks it as one of the emulator's own streams.
    pub fn inherited(self: Arc<Self>) -> Arc<Self> {
        self.number.get_or_init(|| None);
        self
    }

    /// Its place in the order of first use, which repeats from run to run as no inode's number does.
    /// `used` counts those that have one.
    pub fn number(&self, used: &mut u64) -> Option<u64> {
        *self.number.get_or_init(|| Some(std::mem::replace(used, *used + 1)))
    }

    pub fn flags(&self) -> u32 {
        self.flags.load(Relaxed)
    }

    /// Changes the flags that `F_SETFL` can change. Only `O_APPEND` concerns the host.
    pub fn set_flags(&self, flags: u32) -> Result<(), Errno> {
        if let Some(fd) = self.host_fd()
            && (flags ^ self.flags()) & O_APPEND != 0
        {
            rustix::fs::fcntl_setfl(fd, rustix::fs::fcntl_getfl(fd)? ^ to_host(O_APPEND))?;
        }
        let settable = O_APPEND | O_NONBLOCK | O_ASYNC | O_NOATIME;
        self.flags.store(self.flags() & !settable | flags & settable, Relaxed);
        Ok(())
    }

    pub fn blocks(&self) -> bool {
        self.flags() & O_NONBLOCK == 0
    }

    pub fn is_readable(&self) -> bool {
        matches!(self.flags() & (O_ACCMODE | O_PATH), O_RDONLY | O_RDWR)
    }

    pub fn is_writable(&self) -> bool {
        matches!(self.flags() & (O_ACCMODE | O_PATH), O_WRONLY | O_RDWR)
    }

    /// The file as the kind `T`, if it is one.
    pub fn kind<T: File>(&self) -> Option<&T> {
        (&*self.file as &dyn Any).downcast_ref()
    }

    /// A host descriptor that stands for this file under the guest's `number` alone, until the
    /// file closes. `epoll` tells copies of a descriptor apart by their numbers.
    pub fn host_fd_for(&self, number: i32) -> Result<Arc<OwnedFd>, Errno> {
        let own = self.host_fd().ok_or(Errno::PERM)?;
        let mut aliases = self.aliases.lock().unwrap_or_else(PoisonError::into_inner);
        if aliases.is_empty() {
            aliases.insert(number, Arc::clone(own));
        } else if let Entry::Vacant(entry) = aliases.entry(number) {
            entry.insert(Arc::new(rustix::io::fcntl_dupfd_cloexec(own, 0)?));
        }
        Ok(Arc::clone(&aliases[&number]))
    }

    /// The host's descriptor, unless a call on it could block the host.
    pub fn never_blocking(&self) -> Option<&OwnedFd> {
        self.kind::<HostFile>().filter(|file| !file.may_block).map(|file| &*file.fd)
    }

    pub fn socket(&self) -> Option<&HostFile> {
        self.kind::<HostFile>().filter(|file| file.file_type == FileType::Socket)
    }

    pub fn is_pipe(&self) -> bool {
        self.kind::<HostFile>().is_some_and(|file| file.file_type == FileType::Fifo)
    }

    pub fn terminal(&self) -> Option<Side> {
        self.kind::<HostFile>()?.terminal
    }

    /// The file if it is a regular one on the host.
    pub fn regular(&self) -> Option<&HostFile> {
        self.kind::<HostFile>().filter(|file| file.file_type == FileType::RegularFile)
    }
}

impl Deref for OpenFile {
    type Target = dyn File;

    fn deref(&self) -> &dyn File {
        &*self.file
    }
}
