//! Extended attributes. Each call comes in three forms: for a path, a link and a descriptor.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use rustix::fs::{self, Mode, OFlags, XattrFlags};

use super::Arg::{Hex, In, Int, Long, Out, Path};
use super::metadata::alter;
use super::{Call, Outcome, Syscall, require, syscall};
use crate::errno::Errno;
use crate::fs::flags::{AT_FDCWD, AT_SYMLINK_NOFOLLOW};
use crate::fs::{Target, host_link};

pub const CALLS: &[Syscall] = &[
    syscall(5, "setxattr", &[Path, Path, In, Long, Hex], |call| set(call, by_path)),
    syscall(6, "lsetxattr", &[Path, Path, In, Long, Hex], |call| set(call, by_link)),
    syscall(7, "fsetxattr", &[Int, Path, In, Long, Hex], |call| set(call, by_descriptor)),
    syscall(8, "getxattr", &[Path, Path, Hex, Long], |call| get(call, by_path)),
    syscall(9, "lgetxattr", &[Path, Path, Hex, Long], |call| get(call, by_link)),
    syscall(10, "fgetxattr", &[Int, Path, Hex, Long], |call| get(call, by_descriptor)),
    syscall(11, "listxattr", &[Path, Out, Long], |call| list(call, by_path)),
    syscall(12, "llistxattr", &[Path, Out, Long], |call| list(call, by_link)),
    syscall(13, "flistxattr", &[Int, Out, Long], |call| list(call, by_descriptor)),
    syscall(14, "removexattr", &[Path, Path], |call| remove(call, by_path)),
    syscall(15, "lremovexattr", &[Path, Path], |call| remove(call, by_link)),
    syscall(16, "fremovexattr", &[Int, Path], |call| remove(call, by_descriptor)),
];

/// The size of the largest value, and of the longest list.
const MAX_VALUE: u64 = 64 << 10;

/// Finds the file that the first argument names.
type Form = fn(&mut Call) -> Outcome<Target>;

/// A descriptor that names the file, even if it is a link.
pub fn open(target: Target) -> Outcome<Arc<OwnedFd>> {
    let Target::Host(entry) = target else {
        return Ok(target.into_entry().map_err(|_| Errno::OPNOTSUPP)?.directory);
    };
    let flags = OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    Ok(Arc::new(fs::openat(&entry.directory, &entry.name[..], flags, Mode::empty())?))
}

fn by_path(call: &mut Call) -> Outcome<Target> {
    call.resolve_at(AT_FDCWD as u64, call.args[0], 0)
}

fn by_link(call: &mut Call) -> Outcome<Target> {
    call.resolve_at(AT_FDCWD as u64, call.args[0], AT_SYMLINK_NOFOLLOW)
}

fn by_descriptor(call: &mut Call) -> Outcome<Target> {
    call.file(call.args[0]).map(Target::Open)
}

fn set(call: &mut Call, form: Form) -> Outcome {
    let [_, name, pointer, size, flags, _] = call.args;
    let (target, name) = (form(call)?, call.read_path(name)?);
    require(size <= MAX_VALUE, Errno::TOOBIG)?;
    let value = call.mm().read_vec(pointer, size as usize)?;
    let flags = XattrFlags::from_bits_retain(flags as u32);
    alter(call, target, |target| Ok(fs::setxattr(host_link(&open(target)?), name, &value, flags)?))
        .map(|_| 0)
}

/// Stores what `query` finds. With a size of 0 it only measures.
fn fill(
    call: &mut Call,
    [pointer, size]: [u64; 2],
    query: impl FnOnce(&mut [u8]) -> Result<usize, Errno>,
) -> Outcome {
    let mut bytes = vec![0; if size == 0 { MAX_VALUE } else { size.min(MAX_VALUE) } as usize];
    let length = query(&mut bytes)?;
    call.write(pointer, &bytes[..length.min(size as usize)])?;
    Ok(length as u64)
}

fn get(call: &mut Call, form: Form) -> Outcome {
    let [_, name, pointer, size, ..] = call.args;
    let (file, name) = (open(form(call)?)?, call.read_path(name)?);
    fill(call, [pointer, size], |value| fs::getxattr(host_link(&file), name, value))
}

fn list(call: &mut Call, form: Form) -> Outcome {
    let file = open(form(call)?)?;
    fill(call, [call.args[1], call.args[2]], |names| fs::listxattr(host_link(&file), names))
}

fn remove(call: &mut Call, form: Form) -> Outcome {
    let (target, name) = (form(call)?, call.read_path(call.args[1])?);
    alter(call, target, |target| Ok(fs::removexattr(host_link(&open(target)?), name)?)).map(|_| 0)
}
