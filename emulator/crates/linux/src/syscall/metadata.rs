//! A file's status, permissions, owner, times and size.

use std::os::fd::AsFd;

use overlay::Change;
use rustix::fs::{self, Access, AtFlags, FileType, Gid, Mode, OFlags, Timespec, Timestamps, Uid};

use super::Arg::{DirFd, Hex, Int, Long, Octal, Path};
use super::{Call, Outcome, Syscall, done, require, syscall};
use crate::fs::flags::{AT_EACCESS, AT_EMPTY_PATH, AT_FDCWD, AT_SYMLINK_NOFOLLOW};
use crate::fs::{Entry, Stat, Target};
use crate::{Errno, Record};

pub const CALLS: &[Syscall] = &[
    syscall(43, "statfs", &[Path, Hex], |call| {
        let fd = open(call, OFlags::PATH)?;
        write_statfs(call, fd)
    }),
    syscall(44, "fstatfs", &[Int, Hex], |call| {
        let file = call.file(call.args[0])?;
        write_statfs(call, file.host_fd().ok_or(Errno::INVAL)?)
    }),
    syscall(45, "truncate", &[Path, Long], truncate),
    syscall(48, "faccessat", &[DirFd, Path, Octal], |call| access(call, 0)),
    syscall(52, "fchmod", &[Int, Octal], fchmod),
    syscall(53, "fchmodat", &[DirFd, Path, Octal], |call| {
        let target = target(call, 0, 0)?.for_change(Change::Attributes)?;
        done(change_mode(target, Mode::from_raw_mode(call.args[2] as u32)))
    }),
    syscall(54, "fchownat", &[DirFd, Path, Int, Int, Hex], |call| {
        change_owner(target(call, call.args[4], 0)?, call.args[2], call.args[3])
    }),
    syscall(55, "fchown", &[Int, Int, Int], |call| {
        change_owner(Target::Open(call.file(call.args[0])?), call.args[1], call.args[2])
    }),
    syscall(79, "newfstatat", &[DirFd, Path, Hex, Hex], |call| {
        let stat = target(call, call.args[3], STAT_HINTS)?.stat()?;
        call.write(call.args[2], &stat.to_stat())
    }),
    syscall(80, "fstat", &[Int, Hex], |call| {
        let stat = call.file(call.args[0])?.stat()?;
        call.write(call.args[1], &stat.to_stat())
    }),
    syscall(88, "utimensat", &[DirFd, Path, Hex, Hex], utimensat),
    syscall(291, "statx", &[DirFd, Path, Hex, Hex, Hex], |call| {
        let stat = target(call, call.args[2], STAT_HINTS)?.stat()?;
        call.write(call.args[4], &stat.to_statx())
    }),
    syscall(439, "faccessat2", &[DirFd, Path, Octal, Hex], |call| access(call, call.args[3])),
];

/// The file that the first two arguments name. `flags` may hold `also` besides the usual two.
fn target(call: &mut Call, flags: u64, also: u32) -> Outcome<Target> {
    require(flags as u32 & !(AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH | also) == 0, Errno::INVAL)?;
    call.resolve_at(call.args[0], call.args[1], flags as u32)
}

/// A name for the file, and the flag with which the host reaches that very file by it.
fn locate(target: Target) -> Outcome<(Entry, AtFlags)> {
    let by_name = matches!(target, Target::Host(_));
    Ok((target.into_entry()?, if by_name { AtFlags::SYMLINK_NOFOLLOW } else { AtFlags::empty() }))
}

/// `AT_NO_AUTOMOUNT` and the `AT_STATX_` flags, which change nothing here.
const STAT_HINTS: u32 = 0x6800;

fn access(call: &mut Call, flags: u64) -> Outcome {
    let wanted = call.args[2] as u32;
    require(wanted <= 7, Errno::INVAL)?;
    let target = target(call, flags, AT_EACCESS)?;
    if matches!(&target, Target::Open(file) if file.kind::<crate::fs::Listing>().is_some()) {
        return require(wanted & Access::WRITE_OK.bits() == 0, Errno::ACCESS).map(|()| 0);
    }
    let (entry, own) = locate(target)?;
    let flags = AtFlags::from_bits_retain(flags as u32) & (own | AtFlags::EACCESS);
    fs::accessat(&entry.directory, &entry.name[..], Access::from_bits_retain(wanted as _), flags)?;
    Ok(0)
}

fn fchmod(call: &mut Call) -> Outcome {
    let file = call.file(call.args[0])?;
    let mode = Mode::from_raw_mode(call.args[1] as u32);
    match Target::Open(file).for_change(Change::Attributes)? {
        Target::Open(file) => fs::fchmod(file.host_fd().ok_or(Errno::PERM)?, mode)?,
        directory => change_mode(directory, mode)?,
    }
    Ok(0)
}

fn change_mode(target: Target, mode: Mode) -> Result<(), Errno> {
    let entry = target.into_entry()?;
    fs::chmodat(&entry.directory, &entry.name[..], mode, AtFlags::empty())
}

fn change_owner(target: Target, user: u64, group: u64) -> Outcome {
    let [user, group] = [user, group].map(|id| Some(id as u32).filter(|&id| id != u32::MAX));
    let (user, group) = (user.map(Uid::from_raw), group.map(Gid::from_raw));
    let (entry, flags) = locate(target.for_change(Change::Attributes)?)?;
    done(fs::chownat(&entry.directory, &entry.name[..], user, group, flags))
}

fn utimensat(call: &mut Call) -> Outcome {
    let [dirfd, path, times, flags, ..] = call.args;
    let now = fs::UTIME_NOW as u64;
    let words = if times == 0 { [0, now, 0, now] } else { call.read_words(times)? };
    let time = |at: usize| Timespec { tv_sec: words[at] as i64, tv_nsec: words[at + 1] as _ };
    let times = Timestamps { last_access: time(0), last_modification: time(2) };
    let by_descriptor = path == 0 && dirfd as i32 != AT_FDCWD;
    let target =
        if by_descriptor { Target::Open(call.file(dirfd)?) } else { target(call, flags, 0)? };
    let (entry, flags) = locate(target.for_change(Change::Attributes)?)?;
    done(fs::utimensat(&entry.directory, &entry.name[..], &times, flags))
}

/// Opens the path in the first argument, for a call that the host offers only on descriptors.
fn open(call: &mut Call, flags: OFlags) -> Outcome<impl AsFd + use<>> {
    let mut target = call.resolve_at(AT_FDCWD as u64, call.args[0], 0)?;
    if flags.contains(OFlags::WRONLY) {
        // Opening a special file would have effects, and errors of its own.
        let kind = target.stat()?.file_type();
        require(matches!(kind, FileType::RegularFile | FileType::Directory), Errno::INVAL)?;
        target =
            target.for_change(Change::Write { creates: false, empties: false, reads: false })?;
    }
    let entry = target.into_entry()?;
    let flags = flags | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
    Ok(fs::openat(&entry.directory, &entry.name[..], flags, Mode::empty())?)
}

fn truncate(call: &mut Call) -> Outcome {
    let (fd, length) = (open(call, OFlags::WRONLY)?, call.args[1]);
    fs::ftruncate(&fd, length)?;
    call.kernel.file_changed(Stat::of(&fd)?.inode, length..u64::MAX);
    Ok(0)
}

fn write_statfs(call: &mut Call, fd: impl AsFd) -> Outcome {
    let (host, more) = (fs::fstatfs(&fd)?, fs::fstatvfs(&fd)?);
    let record =
        Record::of(&[host.f_type as u64, more.f_bsize, more.f_blocks, more.f_bfree, more.f_bavail])
            .words(&[more.f_files, more.f_ffree, more.f_fsid, more.f_namemax, more.f_frsize])
            .u64(host.f_flags as u64);
    call.write(call.args[1], &record.pad_to(120))
}
