//! A file's status, permissions, owner, times and size.

use std::os::fd::AsFd;

use overlay::Change;
use rustix::fs::{self, Access, AtFlags, FileType, Gid, Mode, OFlags, Timespec, Timestamps, Uid};

use super::Arg::{DirFd, Hex, Int, Long, Octal, Path};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::fs::dates::{ACCESSED, Event, MODIFIED, SECOND, Time};
use crate::fs::flags::{AT_EACCESS, AT_EMPTY_PATH, AT_FDCWD, AT_SYMLINK_NOFOLLOW};
use crate::fs::{Entry, Inode, Stat, Target, open_directory};
use crate::{Errno, Record, uapi};

pub const CALLS: &[Syscall] = &[
    syscall(43, "statfs", &[Path, Hex], |call| {
        let fd = open(call, OFlags::PATH)?;
        write_statfs(call, fd)
    }),
    syscall(44, "fstatfs", &[Int, Hex], |call| {
        let file = call.file(call.args[0])?;
        match file.host_fd() {
            Some(fd) => write_statfs(call, fd),
            None => write_statfs(call, open_directory(fs::CWD, b"/proc")?),
        }
    }),
    syscall(45, "truncate", &[Path, Long], truncate),
    syscall(48, "faccessat", &[DirFd, Path, Octal], |call| access(call, 0)),
    syscall(52, "fchmod", &[Int, Octal], fchmod),
    syscall(53, "fchmodat", &[DirFd, Path, Octal], |call| fchmodat(call, 0)),
    syscall(54, "fchownat", &[DirFd, Path, Int, Int, Hex], |call| {
        let target = target(call, call.args[4], 0)?;
        change_owner(call, target, call.args[2], call.args[3])
    }),
    syscall(55, "fchown", &[Int, Int, Int], |call| {
        let target = Target::Open(call.file(call.args[0])?);
        change_owner(call, target, call.args[1], call.args[2])
    }),
    syscall(79, "newfstatat", &[DirFd, Path, Hex, Hex], |call| {
        let target = target(call, call.args[3], STAT_HINTS)?;
        let stat = status(call, &target)?;
        call.write(call.args[2], &stat.to_stat())
    }),
    syscall(80, "fstat", &[Int, Hex], |call| {
        let target = Target::Open(call.file(call.args[0])?);
        let stat = status(call, &target)?;
        call.write(call.args[1], &stat.to_stat())
    }),
    syscall(88, "utimensat", &[DirFd, Path, Hex, Hex], utimensat),
    syscall(291, "statx", &[DirFd, Path, Hex, Hex, Hex], statx),
    syscall(439, "faccessat2", &[DirFd, Path, Octal, Hex], |call| access(call, call.args[3])),
    syscall(452, "fchmodat2", &[DirFd, Path, Octal, Hex], |call| fchmodat(call, call.args[3])),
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

fn status(call: &mut Call, target: &Target) -> Outcome<Stat> {
    let mut stat = target.stat()?;
    // Python would compile every module anew if its time were not the one in its cache.
    let is_module = matches!(target, Target::Host(entry) if entry.name.ends_with(b".py")) && {
        let name = call.process().executable.rsplit(|&byte| byte == b'/').next();
        name.is_some_and(|name| name.starts_with(b"python") || name.starts_with(b"pypy"))
    };
    let now = call.now();
    call.kernel.dates.present(&mut stat, now, is_module);
    Ok(stat)
}

fn statx(call: &mut Call) -> Outcome {
    let [_, _, flags, mask, address, _] = call.args;
    require(flags as u32 & uapi::AT_STATX_SYNC_TYPE != uapi::AT_STATX_SYNC_TYPE, Errno::INVAL)?;
    require(mask as u32 & uapi::STATX__RESERVED == 0, Errno::INVAL)?;
    let target = target(call, flags, STAT_HINTS)?;
    let stat = status(call, &target)?;
    call.write(address, &stat.to_statx())
}

/// Does something to a file's attributes, and stamps the file.
pub fn alter(
    call: &mut Call,
    target: Target,
    action: impl FnOnce(Target) -> Outcome<()>,
) -> Outcome<Inode> {
    let target = target.for_change(Change::Attributes)?;
    let stat = target.stat();
    action(target)?;
    call.stamp(stat?.inode, Event::Altered);
    Ok(stat?.inode)
}

fn access(call: &mut Call, flags: u64) -> Outcome {
    let wanted = call.args[2] as u32;
    require(wanted <= 7, Errno::INVAL)?;
    let target = target(call, flags, AT_EACCESS)?;
    if matches!(&target, Target::Open(file) if file.host_fd().is_none()) {
        return require(wanted & !(target.stat()?.mode >> 6) == 0, Errno::ACCESS).map(|()| 0);
    }
    let (entry, own) = locate(target)?;
    let mut flags = AtFlags::from_bits_retain(flags as u32) & (own | AtFlags::EACCESS);
    // The host knows only of the effective user of a guest that has changed its own.
    if call.process().credentials.users.real != rustix::process::getuid().as_raw() {
        flags |= AtFlags::EACCESS;
    }
    fs::accessat(&entry.directory, &entry.name[..], Access::from_bits_retain(wanted as _), flags)?;
    Ok(0)
}

fn fchmod(call: &mut Call) -> Outcome {
    let file = call.file(call.args[0])?;
    let mode = Mode::from_raw_mode(call.args[1] as u32);
    let change = |target| match target {
        Target::Open(file) => Ok(fs::fchmod(file.host_fd().ok_or(Errno::PERM)?, mode)?),
        directory => change_mode(directory, mode),
    };
    alter(call, Target::Open(file), change).map(|_| 0)
}

fn fchmodat(call: &mut Call, flags: u64) -> Outcome {
    let (target, mode) = (target(call, flags, 0)?, Mode::from_raw_mode(call.args[2] as u32));
    require(target.stat()?.file_type() != FileType::Symlink, Errno::OPNOTSUPP)?;
    alter(call, target, |target| change_mode(target, mode)).map(|_| 0)
}

fn change_mode(target: Target, mode: Mode) -> Outcome<()> {
    let entry = target.into_entry()?;
    Ok(fs::chmodat(&entry.directory, &entry.name[..], mode, AtFlags::empty())?)
}

fn change_owner(call: &mut Call, target: Target, user: u64, group: u64) -> Outcome {
    let [user, group] = [user, group].map(|id| Some(id as u32).filter(|&id| id != u32::MAX));
    let (user, group) = (user.map(Uid::from_raw), group.map(Gid::from_raw));
    let change = |target| {
        let (entry, flags) = locate(target)?;
        Ok(fs::chownat(&entry.directory, &entry.name[..], user, group, flags)?)
    };
    alter(call, target, change).map(|_| 0)
}

fn utimensat(call: &mut Call) -> Outcome {
    let [dirfd, path, times, flags, ..] = call.args;
    let [now, omit] = [fs::UTIME_NOW, fs::UTIME_OMIT].map(|code| code as u64);
    let words = if times == 0 { [0, now, 0, now] } else { call.read_words(times)? };
    if [words[1], words[3]] == [omit; 2] {
        return Ok(0);
    }
    let dates = &call.kernel.dates;
    // Each as the guest will see it, and as the host takes it.
    let [accessed, modified] = [0, 2].map(|at| {
        let (seconds, nanos) = (words[at] as i64, words[at + 1]);
        if nanos >= SECOND as u64 {
            let guest = (nanos == now).then(|| Time::from(dates.origin() + call.now()));
            return (guest, Timespec { tv_sec: seconds, tv_nsec: nanos as _ });
        }
        let guest = Time::from(seconds) * SECOND + Time::from(nanos);
        let host = dates.for_host(guest);
        let (tv_sec, tv_nsec) = (host.div_euclid(SECOND) as i64, host.rem_euclid(SECOND) as _);
        (Some(guest), Timespec { tv_sec, tv_nsec })
    });
    let times = Timestamps { last_access: accessed.1, last_modification: modified.1 };
    let by_descriptor = path == 0 && dirfd as i32 != AT_FDCWD;
    let target =
        if by_descriptor { Target::Open(call.file(dirfd)?) } else { target(call, flags, 0)? };
    let inode = alter(call, target, |target| {
        let (entry, flags) = locate(target)?;
        Ok(fs::utimensat(&entry.directory, &entry.name[..], &times, flags)?)
    })?;
    for (place, (time, _)) in [(ACCESSED, accessed), (MODIFIED, modified)] {
        time.into_iter().for_each(|time| call.kernel.dates.set(inode, place, time));
    }
    Ok(0)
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
    let before = Stat::of(&fd)?;
    super::limit::check_file_size(call, before.size, length)?;
    fs::ftruncate(&fd, length)?;
    call.kernel.file_changed(before.inode, length..u64::MAX);
    call.stamp(before.inode, Event::Written);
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
