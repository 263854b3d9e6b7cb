//! Making, removing and reading the names in directories.

use overlay::Change;
use rustix::fs::{self, AtFlags, FileType, Mode, RenameFlags};

use super::Arg::{DirFd, Hex, Long, Octal, Out, Path};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::errno::Errno;
use crate::fs::dates::Event;
use crate::fs::flags::{
    AT_EMPTY_PATH, AT_FDCWD, AT_REMOVEDIR, AT_SYMLINK_FOLLOW, AT_SYMLINK_NOFOLLOW,
};
use crate::fs::{Entry, Follow, Stat, Target, host_link};

pub const CALLS: &[Syscall] = &[
    syscall(33, "mknodat", &[DirFd, Path, Octal, Hex], mknodat),
    syscall(34, "mkdirat", &[DirFd, Path, Octal], mkdirat),
    syscall(35, "unlinkat", &[DirFd, Path, Hex], unlinkat),
    syscall(36, "symlinkat", &[Path, DirFd, Path], |call| {
        let (text, entry) = (call.read_path(call.args[0])?, name(call, 1, Change::Create)?);
        fs::symlinkat(text, &entry.directory, &entry.name[..])?;
        stamp_name(call, &entry, Event::Created)
    }),
    syscall(37, "linkat", &[DirFd, Path, DirFd, Path, Hex], linkat),
    syscall(78, "readlinkat", &[DirFd, Path, Out, Long], readlinkat),
    syscall(276, "renameat2", &[DirFd, Path, DirFd, Path, Hex], renameat2),
];

/// The name that arguments `first` and `first + 1` give, ready for this change.
fn name(call: &mut Call, first: usize, change: Change) -> Outcome<Entry> {
    let target = call.resolve(call.args[first], call.args[first + 1], Follow::Never)?;
    Ok(target.for_change(change)?.into_entry()?)
}

/// Stamps a directory whose name has changed, and the file that has the name now.
pub fn stamp_name(call: &mut Call, entry: &Entry, event: Event) -> Outcome {
    for (name, event) in [(&[][..], Event::Written), (&entry.name, event)] {
        if let Ok(stat) = Stat::at(&entry.directory, name) {
            call.stamp(stat.inode, event);
        }
    }
    Ok(0)
}

/// The mode of a new file in `directory`, after the process's mask, and whether the host's own mask
/// takes more away, which then has to be put back. Neither applies under a default ACL.
pub fn creation_mode(call: &mut Call, directory: &str, mode: u64) -> (Mode, bool) {
    let (mode, mask) = (mode as u32 & 0o7777, call.process().umask);
    let is_masked = mode & (mask | call.kernel.host_umask) != 0
        && fs::getxattr(directory, "system.posix_acl_default", &mut [0; 0]).is_err();
    let mode = if is_masked { mode & !mask } else { mode };
    (Mode::from_raw_mode(mode), is_masked && mode & call.kernel.host_umask != 0)
}

/// Has `make` make a new name with this mode.
pub fn create(
    call: &mut Call,
    entry: &Entry,
    mode: u64,
    make: impl FnOnce(Mode) -> Result<(), Errno>,
) -> Outcome {
    let (mode, restores) = creation_mode(call, &host_link(&entry.directory), mode);
    make(mode)?;
    if restores {
        let given = Mode::from_raw_mode(Stat::at(&entry.directory, &entry.name)?.mode);
        fs::chmodat(&entry.directory, &entry.name[..], given | mode, AtFlags::empty())?;
    }
    stamp_name(call, entry, Event::Created)
}

fn mknodat(call: &mut Call) -> Outcome {
    let file_type = match call.args[2] as u32 >> 12 & 0xf {
        0 => FileType::RegularFile,
        bits => FileType::from_raw_mode(bits << 12),
    };
    let (entry, device) = (name(call, 0, Change::Create)?, (call.args[3] as u32).into());
    let make = |mode| fs::mknodat(&entry.directory, &entry.name[..], file_type, mode, device);
    create(call, &entry, call.args[2], make)
}

fn mkdirat(call: &mut Call) -> Outcome {
    let entry = name(call, 0, Change::Create)?;
    let make = |mode| fs::mkdirat(&entry.directory, &entry.name[..], mode);
    create(call, &entry, call.args[2] & 0o1777, make)
}

fn unlinkat(call: &mut Call) -> Outcome {
    let flags = match call.args[2] as u32 {
        0 => AtFlags::empty(),
        AT_REMOVEDIR => AtFlags::REMOVEDIR,
        _ => return Err(Errno::INVAL.into()),
    };
    let entry = name(call, 0, Change::Remove)?;
    fs::unlinkat(&entry.directory, &entry.name[..], flags)?;
    stamp_name(call, &entry, Event::Altered)
}

fn linkat(call: &mut Call) -> Outcome {
    let flags = call.args[4] as u32;
    require(flags & !(AT_SYMLINK_FOLLOW | AT_EMPTY_PATH) == 0, Errno::INVAL)?;
    let no_follow = if flags & AT_SYMLINK_FOLLOW == 0 { AT_SYMLINK_NOFOLLOW } else { 0 };
    let old =
        call.resolve_at(call.args[0], call.args[1], flags | no_follow)?.for_change(Change::Link)?;
    let follow =
        if matches!(old, Target::Open(_)) { AtFlags::SYMLINK_FOLLOW } else { AtFlags::empty() };
    let (old, new) = (old.into_entry()?, name(call, 2, Change::Create)?);
    fs::linkat(&old.directory, &old.name[..], &new.directory, &new.name[..], follow)?;
    stamp_name(call, &new, Event::Altered)
}

fn renameat2(call: &mut Call) -> Outcome {
    let flags = RenameFlags::from_bits_retain(call.args[4] as u32);
    let change = if flags.contains(RenameFlags::EXCHANGE) { Change::Move } else { Change::Replace };
    let (old, new) = (name(call, 0, Change::Move)?, name(call, 2, change)?);
    fs::renameat_with(&old.directory, &old.name[..], &new.directory, &new.name[..], flags)?;
    stamp_name(call, &old, Event::Altered)?;
    stamp_name(call, &new, Event::Altered)
}

fn readlinkat(call: &mut Call) -> Outcome {
    let [dirfd, path, address, size, ..] = call.args;
    require(size as i32 > 0, Errno::INVAL)?;
    let empty = if dirfd as i32 == AT_FDCWD { 0 } else { AT_EMPTY_PATH };
    let mut text = match call.resolve_at(dirfd, path, AT_SYMLINK_NOFOLLOW | empty)? {
        Target::Host(entry) => {
            fs::readlinkat(&entry.directory, &entry.name[..], Vec::new())?.into_bytes()
        }
        Target::Link(text) => text,
        // A link that was opened with `O_PATH`.
        Target::Open(file) => {
            fs::readlinkat(file.host_fd().ok_or(Errno::INVAL)?, "", Vec::new())?.into_bytes()
        }
    };
    text.truncate(size as i32 as usize);
    call.write(address, &text)?;
    Ok(text.len() as u64)
}
