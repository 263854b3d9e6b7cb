//! Opening files.

use std::sync::Arc;

use overlay::Change;
use rustix::event::PollFlags;
use rustix::fs::{self, FileType, Mode, OFlags, ResolveFlags};
use rustix::pipe;

use super::Arg::{DirFd, Hex, Long, Octal, OpenFlags, Path};
use super::names::{creation_mode, stamp_name};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::fs::dates::Event;
use crate::fs::flags::*;
use crate::fs::{Entry, Follow, HostFile, OpenFile, RandomDevice, Reach, Stat, Target, host_link};
use crate::{Errno, PAGE_SIZE, Wait};

pub const CALLS: &[Syscall] = &[
    syscall(56, "openat", &[DirFd, Path, OpenFlags, Octal], |call| {
        let how = How { flags: call.args[2] as u32, mode: call.args[3] };
        let (path, opened) = (call.read_path(call.args[1])?, openat(call, how));
        call.kernel.note_open(call.hart, call.tid, path, opened.is_ok());
        opened
    }),
    syscall(166, "umask", &[Octal], |call| {
        let mask = call.args[0] as u32 & 0o777;
        Ok(std::mem::replace(&mut call.process().umask, mask).into())
    }),
    syscall(437, "openat2", &[DirFd, Path, Hex, Long], openat2),
];

#[derive(Clone, Copy)]
pub struct How {
    pub flags: u32,
    pub mode: u64,
}

impl How {
    fn has(self, flags: u32) -> bool {
        self.flags & flags == flags
    }

    fn follow(self) -> Follow {
        let keeps_link = self.has(O_NOFOLLOW) || self.has(O_CREAT | O_EXCL);
        if keeps_link { Follow::BeforeSlash } else { Follow::Always }
    }

    /// What opening a file so may do to it.
    fn change(self) -> Option<Change> {
        let (creates, empties) = (self.has(O_CREAT), self.has(O_TRUNC) && !self.has(O_DIRECTORY));
        Some(match self.flags & O_ACCMODE {
            _ if self.has(O_PATH) => return None,
            _ if self.has(O_TMPFILE) => Change::Link,
            _ if self.has(O_CREAT | O_EXCL) => Change::Create,
            O_RDONLY if !creates && !self.has(O_TRUNC) => Change::Read,
            access => Change::Write { creates, empties, reads: access != O_WRONLY },
        })
    }
}

fn openat(call: &mut Call, how: How) -> Outcome {
    open(call, how, |call| call.resolve(call.args[0], call.args[1], how.follow()))
}

fn openat2(call: &mut Call) -> Outcome {
    const SIZE: u64 = 24;
    /// All the `O_` flags.
    const VALID: u64 = 0o37777703;
    let [dirfd, path, address, size, ..] = call.args;
    require(size >= SIZE, Errno::INVAL)?;
    require(size <= PAGE_SIZE, Errno::TOOBIG)?;
    let [flags, mode, rules] = call.read_words(address)?;
    let rest = call.mm().read_vec(address + SIZE, (size - SIZE) as usize)?;
    require(rest.iter().all(|&byte| byte == 0), Errno::TOOBIG)?;
    let (how, rules) = (How { flags: flags as u32, mode }, ResolveFlags::from_bits_retain(rules));
    let modes = if how.has(O_CREAT) || how.has(O_TMPFILE) { 0o7777 } else { 0 };
    let allowed = if how.has(O_PATH) {
        (O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC).into()
    } else {
        VALID
    };
    require(flags & !allowed == 0 && mode & !modes == 0 && rules.bits() < 0x40, Errno::INVAL)?;
    require(!rules.contains(ResolveFlags::BENEATH | ResolveFlags::IN_ROOT), Errno::INVAL)?;
    require(
        !rules.contains(ResolveFlags::CACHED) || modes == 0 && !how.has(O_TRUNC),
        Errno::AGAIN,
    )?;
    open(call, how, |call| {
        let path = call.read_path(path)?;
        super::confined::resolve(call, dirfd, &path, how.follow(), rules)
    })
}

fn open(call: &mut Call, how: How, find: impl FnOnce(&mut Call) -> Outcome<Target>) -> Outcome {
    if let Some(fifo) = call.thread().restart.fifo.clone() {
        return finish_open(call, fifo, how);
    }
    let target = find(call)?;
    // No file is created if it cannot have a descriptor.
    call.free_fd(0)?;
    let target = match how.change() {
        Some(change) if !matches!((&target, change), (Target::Open(_), Change::Read)) => {
            target.for_change(change)?
        }
        _ => target,
    };
    let file = match target {
        Target::Host(entry) => {
            let file = open_on_host(call, &entry, how, None)?;
            let is_fifo =
                file.kind::<HostFile>().is_some_and(|host| host.file_type == FileType::Fifo);
            if is_fifo && how.flags & (O_ACCMODE | O_NONBLOCK | O_PATH) == O_RDONLY {
                call.thread().restart.fifo = Some(file.clone());
            }
            file
        }
        Target::Open(file) => reopen(call, file, how)?,
        Target::Link(_) => return Err(Errno::LOOP.into()),
    };
    finish_open(call, file, how)
}

/// As on Linux, the new open file has flags and a position of its own.
fn reopen(call: &mut Call, file: Arc<OpenFile>, how: How) -> Outcome<Arc<OpenFile>> {
    let stat = file.stat()?;
    require(!how.has(O_DIRECTORY) || stat.file_type() == FileType::Directory, Errno::NOTDIR)?;
    require(!how.has(O_CREAT | O_EXCL), Errno::EXIST)?;
    let Some(host) = file.kind::<HostFile>() else {
        if how.flags & O_ACCMODE != O_RDONLY && file.host_fd().is_none() {
            require(stat.file_type() != FileType::Directory, Errno::ISDIR)?;
            require(stat.mode & 0o200 != 0, Errno::ACCESS)?;
        }
        return Ok(OpenFile::with_flags(file, how.flags));
    };
    let entry = Target::Open(Arc::clone(&file)).into_entry()?;
    match open_on_host(call, &entry, how, Some(host.reach.clone())) {
        // Linux refuses a socket, or another user's pipe. But `/dev/stdout` may be either.
        Err(super::Failure::Errno(Errno::NXIO | Errno::ACCESS)) if file.regular().is_none() => {
            Ok(file)
        }
        opened => opened,
    }
}

fn finish_open(call: &mut Call, file: Arc<OpenFile>, how: How) -> Outcome {
    if call.thread().restart.fifo.is_some() && file.is_readable() && !has_had_writer(&file)? {
        return Err(Wait::a_moment().into());
    }
    let fd = call.free_fd(0)?;
    if !how.has(O_NOCTTY) {
        super::terminal::opened(call, &file);
    }
    call.install(fd, file, how.has(O_CLOEXEC))
}

/// `tee` consumes nothing, and reports the end of a FIFO exactly when it has no writer.
fn has_had_writer(fifo: &OpenFile) -> Result<bool, Errno> {
    let (_reader, scratch) = pipe::pipe_with(pipe::PipeFlags::CLOEXEC)?;
    let copied =
        pipe::tee(fifo.host_fd().ok_or(Errno::BADF)?, scratch, 1, pipe::SpliceFlags::NONBLOCK);
    Ok(copied != Ok(0) || !fifo.poll(PollFlags::IN).is_empty())
}

/// Opens a FIFO for the guests that wait for its reader, who must not take it for ended meanwhile.
fn admit_writers(call: &mut Call, fifo: &HostFile) -> Outcome<()> {
    for (&tid, thread) in &mut call.kernel.threads {
        let waits = |&mut (inode, _): &mut _| inode == fifo.inode && tid != call.tid;
        if let Some((_, flags)) = thread.restart.unread_fifo.take_if(waits) {
            let host = OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
            let Ok(fd) = fs::open(host_link(&fifo.fd), host, Mode::empty()) else { continue };
            thread.restart.fifo = Some(OpenFile::new(HostFile::new(fd)?, flags | O_LARGEFILE));
            call.kernel.scheduler.wake(tid);
        }
    }
    Ok(())
}

/// `again` is the reach of an open file that `entry` leads to.
fn open_on_host(
    call: &mut Call,
    entry: &Entry,
    how: How,
    again: Option<Reach>,
) -> Outcome<Arc<OpenFile>> {
    const DEV_TTY: (u32, u32) = (5, 0);
    let before = Stat::at(&entry.directory, &entry.name).ok();
    let device = before.filter(|stat| stat.file_type() == FileType::CharacterDevice);
    match device.filter(|_| !how.has(O_PATH)).map(|stat| (stat, stat.special)) {
        // The host's physical memory, its kernel's memory and its ports.
        Some((_, (1, 1 | 2 | 4))) => return Err(Errno::ACCESS.into()),
        Some((stat, (1, 8 | 9))) => {
            return Ok(OpenFile::new(RandomDevice::new(stat, &mut call.kernel.random), how.flags));
        }
        Some((_, DEV_TTY)) => return super::terminal::open_own(call, how.flags),
        _ => {}
    }
    let is_nameless = how.has(O_TMPFILE);
    let is_new = (how.has(O_CREAT) && before.is_none()) || is_nameless;
    let (mode, restores) = match host_link(&entry.directory) {
        _ if !is_new => (Mode::empty(), false),
        parent if is_nameless => creation_mode(
            call,
            &format!("{parent}/{}", String::from_utf8_lossy(&entry.name)),
            how.mode,
        ),
        parent => creation_mode(call, &parent, how.mode),
    };
    let mut flags = to_host(how.flags) | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOCTTY;
    flags.set(OFlags::NOFOLLOW, again.is_none());
    let is_fifo = before.is_some_and(|stat| stat.file_type() == FileType::Fifo);
    let fd = match fs::openat(&entry.directory, &entry.name[..], flags, mode) {
        // It has no reader yet.
        Err(Errno::NXIO) if is_fifo && !how.has(O_NONBLOCK) => {
            call.thread().restart.unread_fifo = before.map(|stat| (stat.inode, how.flags));
            return Err(Wait::a_moment().into());
        }
        opened => opened?,
    };
    if restores {
        fs::fchmod(&fd, mode)?;
    }
    let file = HostFile::with_reach(fd, again.unwrap_or_else(Reach::outside))?;
    if is_fifo && !how.has(O_PATH) {
        admit_writers(call, &file)?;
    }
    if is_nameless {
        call.stamp(file.inode, Event::Created);
    } else if is_new {
        stamp_name(call, entry, Event::Created)?;
    } else if how.has(O_TRUNC) && file.file_type == FileType::RegularFile {
        call.kernel.file_changed(file.inode, 0..u64::MAX);
        call.stamp(file.inode, Event::Written);
    }
    Ok(OpenFile::new(file, how.flags | O_LARGEFILE))
}
