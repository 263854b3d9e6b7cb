//! One system call in progress: its arguments, its caller, and the caller's memory and files.

use std::fmt::Arguments;
use std::sync::Arc;

use super::{Failure, Outcome, require};
use crate::abi::{NANOS_PER_SECOND, Record};
use crate::fs::dates::Event;
use crate::fs::flags::{AT_EMPTY_PATH, AT_FDCWD, AT_SYMLINK_NOFOLLOW};
use crate::fs::{FdTable, Follow, Inode, Listing, OpenFile, PATH_MAX, Target};
use crate::{Cost, Errno, Kernel, Mm, Pid, Process, Thread, Tid};

/// Simulated time stops short of this, about 146 years, so that sums of times cannot overflow.
const END_OF_TIME: u64 = 1 << 62;

pub struct Call<'a> {
    pub kernel: &'a mut Kernel,
    pub hart: usize,
    pub tid: Tid,
    pub args: [u64; 6],
}

impl Call<'_> {
    pub fn thread(&mut self) -> &mut Thread {
        self.kernel.thread_mut(self.tid)
    }

    pub fn process(&mut self) -> &mut Process {
        let pid = self.thread().pid;
        self.kernel.process_mut(pid)
    }

    /// The thread that a `tid` argument names, where 0 is the caller.
    pub fn named_thread(&mut self, tid: u64) -> Outcome<&mut Thread> {
        let tid = if tid as Tid == 0 { self.tid } else { tid as Tid };
        Ok(self.kernel.threads.get_mut(&tid).ok_or(Errno::SRCH)?)
    }

    /// The process that a `pid` argument names, where 0 is the caller's.
    pub fn named_process(&mut self, pid: u64) -> Outcome<Pid> {
        if self.kernel.processes.contains_key(&(pid as Pid)) {
            return Ok(pid as Pid);
        }
        Ok(self.named_thread(pid)?.pid)
    }

    /// Refuses a call, or a command of one, that this kernel lacks.
    pub fn unknown(&mut self, what: Arguments, errno: Errno) -> Failure {
        let name = crate::errno::name(errno);
        self.kernel.warn_once(format!("{what} is not implemented: it returns {name}"));
        errno.into()
    }

    /// Gives a file the time of the guest's clock.
    pub fn stamp(&mut self, inode: Inode, event: Event) {
        let now = self.now();
        self.kernel.dates.note(inode, event, now);
    }

    pub fn mm(&mut self) -> Mm<'_> {
        self.kernel.mm(self.tid)
    }

    pub fn files(&mut self) -> &mut FdTable {
        let id = self.thread().files;
        &mut self.kernel.files[id]
    }

    /// The file behind a descriptor argument.
    pub fn file(&mut self, fd: u64) -> Outcome<Arc<OpenFile>> {
        Ok(Arc::clone(&self.files().get(fd as i32)?.file))
    }

    /// The lowest descriptor number from `from` on that the process may open.
    pub fn free_fd(&mut self, from: i32) -> Outcome<i32> {
        let limit = self.process().limits.open_files();
        Ok(self.files().lowest_free(from, limit)?)
    }

    /// Opens `file` as `fd`, and returns that number.
    pub fn install(&mut self, fd: i32, file: Arc<OpenFile>, close_on_exec: bool) -> Outcome {
        self.files().set(fd, file, close_on_exec);
        Ok(fd as u64)
    }

    pub fn read_words<const N: usize>(&mut self, address: u64) -> Outcome<[u64; N]> {
        Ok(self.mm().read_words(address)?)
    }

    pub fn read_int(&mut self, address: u64) -> Outcome<i32> {
        Ok(i32::from_le_bytes(self.mm().read_array(address)?))
    }

    /// Stores a result, and returns 0 as most calls then do.
    pub fn write(&mut self, address: u64, bytes: &[u8]) -> Outcome {
        self.mm().write(address, bytes)?;
        Ok(0)
    }

    pub fn write_words(&mut self, address: u64, words: &[u64]) -> Outcome {
        self.write(address, &Record::of(words))
    }

    /// Stores a result that the caller may decline with a null pointer.
    pub fn write_if_asked(&mut self, address: u64, bytes: &[u8]) -> Outcome {
        if address == 0 { Ok(0) } else { self.write(address, bytes) }
    }

    pub fn write_optional(&mut self, address: u64, words: &[u64]) -> Outcome {
        self.write_if_asked(address, &Record::of(words))
    }

    /// Reads a `struct timespec`, as nanoseconds.
    pub fn read_timespec(&mut self, address: u64) -> Outcome {
        let [seconds, nanos] = self.read_words(address)?;
        require(seconds as i64 >= 0 && nanos < NANOS_PER_SECOND, Errno::INVAL)?;
        Ok(seconds.saturating_mul(NANOS_PER_SECOND).saturating_add(nanos).min(END_OF_TIME))
    }

    /// Simulated nanoseconds since the start.
    pub fn now(&self) -> u64 {
        self.kernel.scheduler.now()
    }

    /// When a timeout of `nanos` runs out, counted from this call's first attempt.
    pub fn deadline(&mut self, nanos: u64) -> u64 {
        let deadline = self.now().saturating_add(nanos).min(END_OF_TIME);
        *self.thread().restart.deadline.get_or_insert(deadline)
    }

    pub fn read_path(&mut self, address: u64) -> Outcome<Vec<u8>> {
        let path = self.mm().read_string(address, PATH_MAX)?;
        require(path.len() < PATH_MAX, Errno::NAMETOOLONG)?;
        Ok(path)
    }

    /// Resolves the path at `address`, from the directory `dirfd` if it is relative.
    pub fn resolve(&mut self, dirfd: u64, address: u64, follow: Follow) -> Outcome<Target> {
        let path = self.read_path(address)?;
        self.resolve_path(dirfd, &path, follow)
    }

    /// The same, as `AT_SYMLINK_NOFOLLOW` and `AT_EMPTY_PATH` in `flags` ask.
    pub fn resolve_at(&mut self, dirfd: u64, address: u64, flags: u32) -> Outcome<Target> {
        let follow =
            if flags & AT_SYMLINK_NOFOLLOW == 0 { Follow::Always } else { Follow::BeforeSlash };
        let path = self.read_path(address)?;
        if !path.is_empty() || flags & AT_EMPTY_PATH == 0 {
            self.resolve_path(dirfd, &path, follow)
        } else if dirfd as i32 == AT_FDCWD {
            self.resolve_path(dirfd, b".", follow)
        } else {
            self.file(dirfd).map(Target::Open)
        }
    }

    pub fn resolve_path(&mut self, dirfd: u64, path: &[u8], follow: Follow) -> Outcome<Target> {
        let names = path.split(|&byte| byte == b'/').filter(|name| !name.is_empty());
        self.kernel.work().add(Cost::Path, 1);
        self.kernel.work().add(Cost::Lookup, names.count() as u64);
        if let Some(file) = self.kernel.heap_file(self.tid, path) {
            return Ok(Target::Open(file));
        }
        if !path.is_empty()
            && !path.starts_with(b"/")
            && let Ok(directory) = self.file(dirfd)
            && let Some(listing) = directory.kind::<Listing>()
        {
            let path = [listing.path.as_bytes(), b"/", path].concat();
            return self.resolve_path(dirfd, &path, follow);
        }
        if !path.is_empty()
            && !path.starts_with(b"/")
            && dirfd as i32 == AT_FDCWD
            && let Some(directory) = &self.process().proc_cwd
        {
            let path = [directory.as_bytes(), b"/", path].concat();
            return self.resolve_path(dirfd, &path, follow);
        }
        let start = if dirfd as i32 == AT_FDCWD || path.starts_with(b"/") {
            Arc::clone(&self.process().cwd)
        } else {
            Arc::clone(self.file(dirfd)?.host_fd().ok_or(Errno::NOTDIR)?)
        };
        Ok(self.kernel.resolver(self.tid).resolve(&start, path, follow)?)
    }
}
