//! inotify. The host's own does the work.

use overlay::Change;
use rustix::fs::FileType;
use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

use super::Arg::{Hex, Int, OpenFlags, Path};
use super::pipe::{CREATION_FLAGS, adopt};
use super::{Call, Outcome, Syscall, done, require, syscall};
use crate::Errno;
use crate::fs::flags::{AT_FDCWD, AT_SYMLINK_NOFOLLOW};
use crate::fs::{Reach, host_link};

pub const CALLS: &[Syscall] = &[
    syscall(26, "inotify_init1", &[OpenFlags], |call| {
        let flags = call.args[0] as u32;
        require(flags & !CREATION_FLAGS == 0, Errno::INVAL)?;
        let fd = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
        adopt(call, fd, flags, Reach::outside())
    }),
    syscall(27, "inotify_add_watch", &[Int, Path, Hex], add_watch),
    syscall(28, "inotify_rm_watch", &[Int, Int], |call| {
        let file = call.file(call.args[0])?;
        done(inotify::remove_watch(file.host_fd().ok_or(Errno::INVAL)?, call.args[1] as i32))
    }),
];

fn add_watch(call: &mut Call) -> Outcome {
    let [fd, path, mask, ..] = call.args;
    let (file, mask) = (call.file(fd)?, WatchFlags::from_bits_retain(mask as u32));
    let flags = if mask.contains(WatchFlags::DONT_FOLLOW) { AT_SYMLINK_NOFOLLOW } else { 0 };
    let mut target = call.resolve_at(AT_FDCWD as u64, path, flags)?;
    // Under an overlay, the guest's changes happen in the run's own copy of a directory.
    if overlay::is_up() && target.stat()?.file_type() == FileType::Directory {
        let copy = call.resolve_at(AT_FDCWD as u64, path, flags)?.for_change(Change::Link);
        target = copy.unwrap_or(target);
    }
    let watched = super::xattr::open(target)?;
    let (own, mask) = (file.host_fd().ok_or(Errno::INVAL)?, mask - WatchFlags::DONT_FOLLOW);
    Ok(inotify::add_watch(own, host_link(&watched), mask)? as u64)
}
