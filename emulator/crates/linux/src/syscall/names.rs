//! Making, removing and reading the names in directories.

use overlay::Change;
use rustix::fs::{self, AtFlags, FileType, Mode, RenameFlags};

use super::Arg::{DirFd, Hex, Long, Octal, Out, Path};
use super::open::{creation_mode, host_masks};
use super::{Call, Outcome, Syscall, done, require, syscall};
use crate::errno::Errno;
use crate::fs::flags::{AT_EMPTY_PATH, AT_REMOVEDIR, AT_SYMLINK_FOLLOW, AT_SYMLINK_NOFOLLOW};
use crate::fs::{Entry, Follow, Stat, Target};

pub const CALLS: &[Syscall] = &[
    syscall(33, "mknodat", &[DirFd, Path, Octal, Hex], mknodat),
    syscall(34, "mkdirat", &[DirFd, Path, Octal], mkdirat),
    syscall(35, "unlinkat", &[DirFd, Path, Hex], unlinkat),
    syscall(36, "symlinkat", &[Path, DirFd, Path], |call| {
        let (text, entry) = (call.read_path(call.args[0])?, name(call, 1, Change::Create)?);
        done(fs::symlinkat(text, &entry.directory, &entry.name[..]))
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

/// Gives something new the permissions that the host's mask took away.
fn restore_mode(call: &Call, entry: &Entry, mode: Mode) -> Outcome {
    if host_masks(call, mode) {
        let given = Mode::from_raw_mode(Stat::at(&entry.directory, &entry.name)?.mode);
        fs::chmodat(&entry.directory, &entry.name[..], given | mode, AtFlags::empty())?;
    }
    Ok(0)
}

fn mknodat(call: &mut Call) -> Outcome {
    let file_type = match call.args[2] as u32 >> 12 & 0xf {
        0 => FileType::RegularFile,
        bits => FileType::from_raw_mode(bits << 12),
    };
    let (entry, mode) = (name(call, 0, Change::Create)?, creation_mode(call, call.args[2]));
    let device = (call.args[3] as u32).into();
    fs::mknodat(&entry.directory, &entry.name[..], file_type, mode, device)?;
    restore_mode(call, &entry, mode)
}

fn mkdirat(call: &mut Call) -> Outcome {
    let (entry, mode) =
        (name(call, 0, Change::Create)?, creation_mode(call, call.args[2] & 0o1777));
    fs::mkdirat(&entry.directory, &entry.name[..], mode)?;
    restore_mode(call, &entry, mode)
}

fn unlinkat(call: &mut Call) -> Outcome {
    let flags = match call.args[2] as u32 {
        0 => AtFlags::empty(),
        AT_REMOVEDIR => AtFlags::REMOVEDIR,
        _ => return Err(Errno::INVAL.into()),
    };
    let entry = name(call, 0, Change::Remove)?;
    done(fs::unlinkat(&entry.directory, &entry.name[..], flags))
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
    done(fs::linkat(&old.directory, &old.name[..], &new.directory, &new.name[..], follow))
}

fn renameat2(call: &mut Call) -> Outcome {
    let flags = RenameFlags::from_bits_retain(call.args[4] as u32);
    let change = if flags.contains(RenameFlags::EXCHANGE) { Change::Move } else { Change::Replace };
    let (old, new) = (name(call, 0, Change::Move)?, name(call, 2, change)?);
    done(fs::renameat_with(&old.directory, &old.name[..], &new.directory, &new.name[..], flags))
}

fn readlinkat(call: &mut Call) -> Outcome {
    let [dirfd, path, address, size, ..] = call.args;
    require(size as i32 > 0, Errno::INVAL)?;
    let mut text = match call.resolve(dirfd, path, Follow::BeforeSlash)? {
        Target::Host(entry) => {
            fs::readlinkat(&entry.directory, &entry.name[..], Vec::new())?.into_bytes()
        }
        Target::Link(text) => text,
        Target::Open(_) => return Err(Errno::INVAL.into()),
    };
    text.truncate(size as i32 as usize);
    call.write(address, &text)?;
    Ok(text.len() as u64)
}
