//! A file that is open on the host.

use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use linux_raw_sys::ioctl::TIOCGDEV;
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::fs::{FileType, Mode, OFlags};
use rustix::io;
use rustix::net::sockopt;

use super::{File, Inode, Stat, host_link, ioctl};
use crate::errno::Errno;

const DEV_PTMX: (u32, u32) = (5, 2);

/// Who can make a file ready: only guests, or the outside world too. Both ends of a channel
/// share one.
#[derive(Clone)]
pub struct Reach(Arc<AtomicBool>);

impl Reach {
    pub fn guests() -> Self {
        Self(Arc::new(false.into()))
    }

    pub fn outside() -> Self {
        Self(Arc::new(true.into()))
    }

    /// Lets the outside world in, for good.
    pub fn widen(&self) {
        self.0.store(true, Relaxed);
    }

    pub fn is_outside(&self) -> bool {
        self.0.load(Relaxed)
    }
}

/// One side of a terminal.
#[derive(Clone, Copy)]
pub struct Side {
    /// The number of the device that programs use as their terminal.
    pub device: u32,
    /// Whether this is the other side, of a pseudo-terminal.
    pub is_master: bool,
}

pub struct HostFile {
    pub fd: Arc<OwnedFd>,
    pub inode: Inode,
    pub file_type: FileType,
    pub reach: Reach,
    pub terminal: Option<Side>,
    /// Whether the host could block on it, so that we must poll first. That is so for inherited
    /// descriptors: other host processes share them, so we may not set `O_NONBLOCK`.
    pub(super) may_block: bool,
    /// In the listing of a directory, the last name that was added to the host's.
    last_added: Mutex<Vec<u8>>,
}

impl HostFile {
    pub fn new(fd: OwnedFd) -> Result<Self, Errno> {
        Self::with_reach(fd, Reach::outside())
    }

    pub fn with_reach(fd: OwnedFd, reach: Reach) -> Result<Self, Errno> {
        let stat = Stat::of(&fd)?;
        let file_type = stat.file_type();
        let may_block =
            matches!(file_type, FileType::Fifo | FileType::Socket | FileType::CharacterDevice)
                && stat.memory_device().is_none()
                && !rustix::fs::fcntl_getfl(&fd)?.contains(OFlags::NONBLOCK);
        let is_device = file_type == FileType::CharacterDevice && stat.memory_device().is_none();
        let device = is_device.then(|| ioctl::number(&fd, TIOCGDEV).ok()).flatten();
        let terminal = device.map(|device| Side { device, is_master: stat.special == DEV_PTMX });
        let (inode, last_added) = (stat.inode, Mutex::default());
        Ok(Self { fd: Arc::new(fd), inode, file_type, reach, terminal, may_block, last_added })
    }

    /// A regular file opened afresh, for reading and writing if it can be. Failing that, and for
    /// any other file, it is a copy of our descriptor.
    pub fn reopen(&self) -> Result<OwnedFd, Errno> {
        let modes = [OFlags::RDWR, rustix::fs::fcntl_getfl(&self.fd)? & OFlags::ACCMODE];
        let open =
            |mode| rustix::fs::open(host_link(&self.fd), mode | OFlags::CLOEXEC, Mode::empty());
        let is_regular = self.file_type == FileType::RegularFile;
        let fresh = modes.into_iter().filter(|_| is_regular).find_map(|mode| open(mode).ok());
        fresh.map_or_else(|| io::fcntl_dupfd_cloexec(&self.fd, 0), Ok)
    }

    pub fn last_added(&self) -> MutexGuard<'_, Vec<u8>> {
        self.last_added.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for HostFile {
    /// Under `SO_LINGER` the host's `close` would wait for a reader, who may be a guest. Without it,
    /// the host goes on sending all the same.
    fn drop(&mut self) {
        let lingers =
            || sockopt::socket_linger(&self.fd).ok().flatten().is_some_and(|time| !time.is_zero());
        if self.file_type == FileType::Socket && !self.may_block && lingers() {
            let _ = sockopt::set_socket_linger(&self.fd, None);
        }
    }
}

impl File for HostFile {
    fn read(&self, buffer: &mut [u8], offset: Option<u64>) -> Result<usize, Errno> {
        if let Some(offset) = offset {
            return io::pread(&self.fd, buffer, offset);
        }
        if self.may_block && self.poll(PollFlags::IN).is_empty() {
            return Err(Errno::AGAIN);
        }
        io::retry_on_intr(|| io::read(&self.fd, &mut *buffer))
    }

    fn write(&self, bytes: &[u8], offset: Option<u64>) -> Result<usize, Errno> {
        if let Some(offset) = offset {
            return io::pwrite(&self.fd, bytes, offset);
        }
        if self.may_block && self.poll(PollFlags::OUT).is_empty() {
            return Err(Errno::AGAIN);
        }
        // A pipe that polls as writable takes this much without blocking.
        let length = if self.may_block { bytes.len().min(libc::PIPE_BUF) } else { bytes.len() };
        // Rust programs ignore SIGPIPE, so a closed pipe gives EPIPE here.
        io::retry_on_intr(|| io::write(&self.fd, &bytes[..length]))
    }

    fn poll(&self, events: PollFlags) -> PollFlags {
        let mut fds = [PollFd::new(&self.fd, events)];
        match rustix::event::poll(&mut fds, Some(&Timespec::default())) {
            Ok(_) => fds[0].revents(),
            Err(_) => PollFlags::empty(),
        }
    }

    fn host_fd(&self) -> Option<&Arc<OwnedFd>> {
        Some(&self.fd)
    }

    fn is_outside(&self) -> bool {
        self.reach.is_outside()
    }
}

/// The host's file mode mask. `umask` could only tell it by changing it, for all our threads.
pub fn host_umask() -> u32 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("Umask:"));
    mask.and_then(|mask| u32::from_str_radix(mask.trim(), 8).ok()).unwrap_or(0o022)
}

/// A file in the host's memory that nobody can change.
pub fn sealed(bytes: &[u8]) -> std::io::Result<Arc<super::OpenFile>> {
    use rustix::fs::{MemfdFlags, Mode, SealFlags};
    let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
    let mut file = std::fs::File::from(rustix::fs::memfd_create("memento", flags)?);
    std::io::Write::write_all(&mut file, bytes)?;
    rustix::fs::fchmod(&file, Mode::from_raw_mode(0o444))?;
    rustix::fs::fcntl_add_seals(&file, SealFlags::WRITE | SealFlags::GROW | SealFlags::SHRINK)?;
    Ok(super::OpenFile::new(HostFile::new(file.into())?, 0))
}
