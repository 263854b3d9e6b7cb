//! Opening files, listing directories, and the working directory.

use std::mem::MaybeUninit;
use std::sync::Arc;

use machine::memory;
use overlay::{self, Change, Listed};
use rustix::event::PollFlags;
use rustix::fs::{self, Access, AtFlags, FileType, Mode, OFlags, RawDir};
use rustix::pipe;

use super::Arg::{DirFd, Hex, Int, Long, Octal, OpenFlags, Out, Path};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::fs::flags::*;
use crate::fs::{
    Entry, Follow, HostFile, Listing, OpenFile, RandomDevice, Stat, Target, open_directory,
};
use crate::{Errno, Record, Wait};

pub const CALLS: &[Syscall] = &[
    syscall(17, "getcwd", &[Out, Long], getcwd),
    syscall(49, "chdir", &[Path], |call| {
        let target = call.resolve(AT_FDCWD as u64, call.args[0], Follow::Always)?;
        change_directory(call, target)
    }),
    syscall(50, "fchdir", &[Int], |call| {
        let file = call.file(call.args[0])?;
        change_directory(call, Target::Open(file))
    }),
    syscall(56, "openat", &[DirFd, Path, OpenFlags, Octal], |call| {
        let (path, opened) = (call.read_path(call.args[1])?, openat(call));
        call.kernel.note_open(call.hart, call.tid, path, opened.is_ok());
        opened
    }),
    syscall(61, "getdents64", &[Int, Hex, Long], getdents64),
    syscall(166, "umask", &[Octal], |call| {
        let mask = call.args[0] as u32 & 0o777;
        Ok(std::mem::replace(&mut call.process().umask, mask).into())
    }),
];

fn openat(call: &mut Call) -> Outcome {
    let [dirfd, path, flags, ..] = call.args;
    let flags = flags as u32;
    if let Some(fifo) = call.thread().restart.fifo.clone() {
        return finish_open(call, fifo, flags);
    }
    let keeps_link = flags & O_NOFOLLOW != 0 || flags & (O_CREAT | O_EXCL) == O_CREAT | O_EXCL;
    let follow = if keeps_link { Follow::BeforeSlash } else { Follow::Always };
    let target = call.resolve(dirfd, path, follow)?;
    // No file is created if it cannot have a descriptor.
    call.free_fd(0)?;
    let target = match change_of(flags) {
        Some(change) if !matches!((&target, change), (Target::Open(_), Change::Read)) => {
            target.for_change(change)?
        }
        _ => target,
    };
    let file = match target {
        Target::Host(entry) => {
            let file = open_on_host(call, &entry, OFlags::NOFOLLOW)?;
            let is_fifo =
                file.kind::<HostFile>().is_some_and(|host| host.file_type == FileType::Fifo);
            if is_fifo && flags & (O_ACCMODE | O_NONBLOCK | O_PATH) == O_RDONLY {
                call.thread().restart.fifo = Some(file.clone());
            }
            file
        }
        // As on Linux, a regular file is opened afresh, with a position of its own.
        Target::Open(file) if file.regular().is_some() => {
            open_on_host(call, &Target::Open(file).into_entry()?, OFlags::empty())?
        }
        Target::Open(file) => file,
        Target::Link(_) => return Err(Errno::LOOP.into()),
    };
    finish_open(call, file, flags)
}

/// What opening a file with these flags may do to it.
fn change_of(flags: u32) -> Option<Change> {
    let has = |wanted| flags & wanted == wanted;
    let (creates, empties) = (has(O_CREAT), has(O_TRUNC) && !has(O_DIRECTORY));
    Some(match flags & O_ACCMODE {
        _ if has(O_PATH) => return None,
        _ if has(O_TMPFILE) => Change::Link,
        _ if has(O_CREAT | O_EXCL) => Change::Create,
        O_RDONLY if !creates && !has(O_TRUNC) => Change::Read,
        access => Change::Write { creates, empties, reads: access != O_WRONLY },
    })
}

fn finish_open(call: &mut Call, file: Arc<OpenFile>, flags: u32) -> Outcome {
    if call.thread().restart.fifo.is_some() && !has_had_writer(&file)? {
        return Err(Wait::a_moment().into());
    }
    let fd = call.free_fd(0)?;
    call.install(fd, file, flags & O_CLOEXEC != 0)
}

/// `tee` consumes nothing, and reports the end of a FIFO exactly when it has no writer.
fn has_had_writer(fifo: &OpenFile) -> Result<bool, Errno> {
    let (_reader, scratch) = pipe::pipe_with(pipe::PipeFlags::CLOEXEC)?;
    let copied =
        pipe::tee(fifo.host_fd().ok_or(Errno::BADF)?, scratch, 1, pipe::SpliceFlags::NONBLOCK);
    Ok(copied != Ok(0) || !fifo.poll(PollFlags::IN).is_empty())
}

fn open_on_host(call: &mut Call, entry: &Entry, extra: OFlags) -> Outcome<Arc<OpenFile>> {
    let (flags, mode) = (call.args[2] as u32, call.args[3]);
    let before = Stat::at(&entry.directory, &entry.name).ok();
    match before.and_then(|stat| Some((stat, stat.memory_device()?))) {
        // The host's physical memory, its kernel's memory and its ports.
        Some((_, 1 | 2 | 4)) => return Err(Errno::ACCESS.into()),
        Some((stat, 8 | 9)) => {
            return Ok(OpenFile::new(RandomDevice::new(stat, &mut call.kernel.random), flags));
        }
        _ => {}
    }
    let mode = creation_mode(call, mode);
    let host_flags = to_host(flags) | extra | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOCTTY;
    let is_fifo = before.is_some_and(|stat| stat.file_type() == FileType::Fifo);
    let fd = match fs::openat(&entry.directory, &entry.name[..], host_flags, mode) {
        // It has no reader yet.
        Err(Errno::NXIO) if is_fifo && flags & O_NONBLOCK == 0 => {
            return Err(Wait::a_moment().into());
        }
        opened => opened?,
    };
    let created = (flags & O_CREAT != 0 && before.is_none()) || flags & O_TMPFILE == O_TMPFILE;
    if created && host_masks(call, mode) {
        fs::fchmod(&fd, mode)?;
    }
    let file = HostFile::new(fd)?;
    if flags & O_TRUNC != 0 {
        call.kernel.file_changed(file.inode, 0..u64::MAX);
    }
    Ok(OpenFile::new(file, flags | O_LARGEFILE))
}

/// The mode of a new file, after the process's mask.
pub fn creation_mode(call: &mut Call, mode: u64) -> Mode {
    Mode::from_raw_mode(mode as u32 & 0o7777 & !call.process().umask)
}

/// Whether the host's own mask takes more away, which then has to be put back.
pub fn host_masks(call: &Call, mode: Mode) -> bool {
    mode.bits() & call.kernel.host_umask != 0
}

fn getdents64(call: &mut Call) -> Outcome {
    const MAX_BYTES: usize = 64 << 10;
    let [fd, address, size, ..] = call.args;
    let file = call.file(fd)?;
    let size = MAX_BYTES.min(size as u32 as usize);
    require(call.mm().accessible(address, size, memory::Access::Store) == size, Errno::FAULT)?;
    if let Some(listing) = file.kind::<Listing>() {
        return list_own(call, listing, address, size);
    }
    let host = file.kind::<HostFile>().ok_or(Errno::NOTDIR)?;
    let mut buffer = vec![MaybeUninit::uninit(); size];
    let mut directory = RawDir::new(&host.fd, &mut buffer);
    let mut records = Record::default();
    let record = |(name, number, file_type): &Listed, next| {
        let known = *file_type != FileType::Unknown;
        let kind = if known { file_type.as_raw_mode() >> 12 } else { 0 };
        directory_entry([*number, next], kind as u8, name)
    };
    // Records have the same size on the host, so all that one host call gives will fit.
    while let Some(entry) = directory.next().transpose()? {
        let listed = || (entry.file_name().to_bytes().into(), entry.ino(), entry.file_type());
        let amended = overlay::with(|overlay| overlay.tree.amend(&host.fd, listed()));
        if let Some(listed) = amended.unwrap_or_else(|| Some(listed())) {
            records = records.bytes(&record(&listed, entry.next_entry_cookie()));
        }
        if directory.is_buffer_empty() && !records.is_empty() {
            break;
        }
    }
    if records.is_empty() {
        let mut last = host.last_added();
        while let Some(added) =
            overlay::with(|overlay| overlay.tree.added(&host.fd, &last)).flatten()
        {
            let entry = record(&added, i64::MAX as u64);
            if records.len() + entry.len() > size {
                require(!records.is_empty(), Errno::INVAL)?;
                break;
            }
            (records, *last) = (records.bytes(&entry), added.0);
        }
    }
    call.write(address, &records)?;
    Ok(records.len() as u64)
}

/// A `struct linux_dirent64`. `numbers` are the inode and the position of the next entry.
fn directory_entry(numbers: [u64; 2], kind: u8, name: &[u8]) -> Record {
    let length = (20 + name.len()).next_multiple_of(8);
    Record::of(&numbers).u16(length as u16).bytes(&[kind]).bytes(name).pad_to(length)
}

/// Lists a directory of the guest's `/proc`, as it is now.
fn list_own(call: &mut Call, listing: &Listing, address: u64, size: usize) -> Outcome {
    let Target::Open(current) =
        call.resolve_path(AT_FDCWD as u64, listing.path.as_bytes(), Follow::Always)?
    else {
        return Ok(0);
    };
    let mut records = Record::default();
    for (after, name) in listing.rest(current.kind().ok_or(Errno::NOENT)?) {
        let entry = directory_entry([after, after], 0, name.as_bytes());
        if records.len() + entry.len() > size {
            require(!records.is_empty(), Errno::INVAL)?;
            break;
        }
        records = records.bytes(&entry);
        listing.seek(after);
    }
    call.write(address, &records)?;
    Ok(records.len() as u64)
}

fn getcwd(call: &mut Call) -> Outcome {
    let [address, size, ..] = call.args;
    require(Stat::of(&call.process().cwd)?.links > 0, Errno::NOENT)?;
    let cwd = Arc::clone(&call.process().cwd);
    let mut path = call.kernel.roots.path_of(&cwd)?;
    path.push(0);
    require(path.len() as u64 <= size, Errno::RANGE)?;
    call.write(address, &path)?;
    Ok(path.len() as u64)
}

fn change_directory(call: &mut Call, target: Target) -> Outcome {
    let directory = match target {
        Target::Host(entry) => open_directory(&entry.directory, &entry.name)?,
        Target::Open(file) => open_directory(file.host_fd().ok_or(Errno::NOTDIR)?, b".")?,
        Target::Link(_) => return Err(Errno::NOTDIR.into()),
    };
    fs::accessat(&directory, ".", Access::EXEC_OK, AtFlags::empty())?;
    call.process().cwd = directory;
    Ok(0)
}
