//! Making the private copy of a file or a directory.

#![allow(unsafe_code)]

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::{AsFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustc_hash::{FxHashMap, FxHashSet};
use rustix::fs::{self, AtFlags, CWD, FileType, Gid, Mode, OFlags, SeekFrom, Statx, Uid};
use rustix::io::{DupFlags, FdFlags};

use super::tree::{Claim, Tree};
use super::{Id, host_link, host_path, id, kind, open_directory, stat};

/// Of a directory that is copied whole, to be renamed.
const MAX_DEPTH: usize = 256;

/// The regular files that have been copied. Each copy keeps one name outside the shadows, so its
/// number is never given to another file.
#[derive(Default)]
pub(super) struct Copies {
    by_original: FxHashMap<Id, PathBuf>,
    originals: FxHashMap<Id, Id>,
    /// Where the originals lie of those that a descriptor was redirected to.
    pub paths: FxHashMap<PathBuf, PathBuf>,
    /// Whether any original has a name that has not been claimed, which must lead to the copy too.
    pub has_other_names: bool,
    /// The files that this process has had open.
    pub opened: FxHashSet<Id>,
}

impl Copies {
    pub fn has(&self, original: &Statx) -> bool {
        self.by_original.contains_key(&id(original))
    }

    pub fn original(&self, copy: &Statx) -> Option<Id> {
        self.originals.get(&id(copy)).copied()
    }
}

impl Tree {
    /// Copies `found`, which has this name in the user's directory, into the shadow at `index`.
    pub(super) fn copy(
        &mut self,
        index: usize,
        name: &[u8],
        found: &Statx,
        needs_data: bool,
        depth: usize,
    ) -> io::Result<()> {
        let (real, own) = (self.shadows[index].real.clone(), self.shadows[index].own.clone());
        quietly(&own, || match kind(found) {
            FileType::RegularFile => {
                if !self.copies.has(found) {
                    self.copy_file(&real, name, found, needs_data)?;
                }
                let kept = &self.copies.by_original[&id(found)];
                Ok(fs::linkat(CWD, kept, &own, name, AtFlags::empty())?)
            }
            FileType::Directory => {
                let inner = self.shadow(&open_directory(&real, name)?)?;
                self.complete(inner, depth + 1)?;
                let place = self.folder.join(inner.to_string());
                quietly(&self.shadows[inner].own, || Ok(fs::renameat(CWD, place, &own, name)?))
            }
            FileType::Symlink => {
                fs::symlinkat(fs::readlinkat(&real, name, Vec::new())?, &own, name)?;
                take_attributes(&own, name, found)
            }
            special => {
                let device = fs::makedev(found.stx_rdev_major, found.stx_rdev_minor);
                fs::mknodat(&own, name, special, Mode::empty(), device)?;
                take_attributes(&own, name, found)
            }
        })
    }

    pub(super) fn copy_file(
        &mut self,
        real: &OwnedFd,
        name: &[u8],
        found: &Statx,
        needs_data: bool,
    ) -> io::Result<()> {
        let kept = self.folder.join(format!("copy-{}", self.copies.originals.len()));
        let mut copy = File::create_new(&kept)?;
        if needs_data {
            let flags = OFlags::NOFOLLOW | OFlags::CLOEXEC;
            io::copy(&mut File::from(fs::openat(real, name, flags, Mode::empty())?), &mut copy)?;
        }
        copy_extended_attributes(&Path::new(&host_link(real)).join(OsStr::from_bytes(name)), &kept);
        if self.copies.opened.contains(&id(found)) {
            redirect_descriptors(id(found), &kept)?;
            self.copies.paths.insert(kept.clone(), host_path(real)?.join(OsStr::from_bytes(name)));
        }
        take_attributes(CWD, kept.as_os_str().as_bytes(), found)?;
        self.copies.has_other_names |= found.stx_nlink > 1;
        self.copies.originals.insert(id(&stat(&copy, b"")?), id(found));
        self.copies.by_original.insert(id(found), kept);
        Ok(())
    }

    /// Copies every name that a shadow has yet to claim.
    fn complete(&mut self, index: usize, depth: usize) -> io::Result<()> {
        if depth > MAX_DEPTH {
            return Err(io::Error::other(format!("it has over {MAX_DEPTH} levels of folders")));
        }
        let real = self.shadows[index].real.clone();
        for name in names(&real)? {
            if !self.shadows[index].claims.contains_key(&name) {
                self.copy(index, &name, &stat(&real, &name)?, true, depth)?;
                self.shadows[index].claims.insert(name, Claim::Input);
            }
        }
        self.shadows[index].is_whole = true;
        Ok(())
    }

    /// Whether the guest sees an empty directory under this name of the user's.
    pub(super) fn is_empty(&self, index: usize, name: &[u8]) -> bool {
        let look = || {
            let directory = open_directory(&self.shadows[index].real, name)?;
            let mut left = names(&directory)?;
            if let Some(shadow) = self.shadow_of(&stat(&directory, b"")?) {
                left.retain(|name| !shadow.claims.contains_key(name));
                left.extend(names(&shadow.own)?);
            }
            io::Result::Ok(left.is_empty())
        };
        look().unwrap_or(false)
    }
}

/// Those that the host refuses are left out, as by `cp -a`.
fn copy_extended_attributes(from: &Path, to: &Path) {
    let (mut list, mut value) = (vec![0; 1 << 16], vec![0; 1 << 16]);
    let length = fs::listxattr(from, &mut list[..]).unwrap_or(0);
    for name in list[..length].split(|&byte| byte == 0).filter(|name| !name.is_empty()) {
        if let Ok(length) = fs::getxattr(from, name, &mut value[..]) {
            let _ = fs::setxattr(to, name, &value[..length], fs::XattrFlags::empty());
        }
    }
}

fn names(directory: &OwnedFd) -> io::Result<Vec<Vec<u8>>> {
    let entries = std::fs::read_dir(host_link(directory))?;
    entries.map(|entry| Ok(entry?.file_name().as_bytes().into())).collect()
}

/// Makes an empty file, or a directory that is not empty, and gives its identity.
pub fn stand_in(own: &OwnedFd, name: &[u8], kind: FileType) -> io::Result<Id> {
    let path = PathBuf::from(host_link(own)).join(OsStr::from_bytes(name));
    quietly(own, || match kind {
        FileType::Directory => std::fs::create_dir_all(path.join("full")),
        _ => File::create_new(&path).map(drop),
    })?;
    Ok(id(&stat(own, name)?))
}

pub fn remove_stand_in(own: &OwnedFd, name: &[u8]) -> io::Result<()> {
    let path = PathBuf::from(host_link(own)).join(OsStr::from_bytes(name));
    quietly(own, || std::fs::remove_file(&path).or_else(|_| std::fs::remove_dir_all(&path)))
}

/// Works in a shadow whatever its mode, and leaves its mode and its times as they were.
fn quietly(own: &OwnedFd, work: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    let (before, link) = (stat(own, b"")?, host_link(own));
    fs::chmod(&link, Mode::RWXU)?;
    let done = work();
    fs::utimensat(CWD, &link, &times(&before), AtFlags::empty())?;
    fs::chmod(&link, Mode::from_raw_mode(before.stx_mode.into()))?;
    done
}

fn times(of: &Statx) -> fs::Timestamps {
    let [last_access, last_modification] = [of.stx_atime, of.stx_mtime]
        .map(|time| fs::Timespec { tv_sec: time.tv_sec, tv_nsec: time.tv_nsec.into() });
    fs::Timestamps { last_access, last_modification }
}

pub fn is_ours(file: &Statx) -> bool {
    let user = rustix::process::geteuid();
    user.is_root() || user.as_raw() == file.stx_uid
}

/// Gives a copy the owner, the mode and the times of its original.
pub fn take_attributes(directory: impl AsFd, name: &[u8], of: &Statx) -> io::Result<()> {
    let (directory, flags) = (directory.as_fd(), AtFlags::SYMLINK_NOFOLLOW);
    let (user, group) = (Uid::from_raw(of.stx_uid), Gid::from_raw(of.stx_gid));
    // Only root can give a file away. For anyone else the copy is theirs, with the others' rights.
    let _ = fs::chownat(directory, name, Some(user), Some(group), flags);
    if kind(of) != FileType::Symlink {
        let mode = u32::from(of.stx_mode);
        let mode = if is_ours(of) { mode } else { mode | (mode << 3 | mode << 6) & 0o700 };
        fs::chmodat(directory, name, Mode::from_raw_mode(mode), AtFlags::empty())?;
    }
    Ok(fs::utimensat(directory, name, &times(of), flags)?)
}

/// Makes every descriptor of this process that leads to `original` lead to its copy, at the same
/// position. A reader then sees what is written, and no mapping is written back to the original.
fn redirect_descriptors(original: Id, kept: &Path) -> io::Result<()> {
    let entries = std::fs::read_dir("/proc/self/fd")?.flatten();
    let numbers: Vec<i32> =
        entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    for number in numbers {
        // SAFETY: it is never closed here. A number that is no longer open only fails the `stat`.
        let mut fd = ManuallyDrop::new(unsafe { OwnedFd::from_raw_fd(number) });
        if stat(&*fd, b"").is_ok_and(|found| id(&found) == original) {
            let flags = fs::fcntl_getfl(&*fd)? | OFlags::CLOEXEC;
            let copy = fs::open(kept, flags, Mode::empty())?;
            if let Ok(position) = fs::tell(&*fd) {
                fs::seek(&copy, SeekFrom::Start(position))?;
            }
            let closes = rustix::io::fcntl_getfd(&*fd)?.contains(FdFlags::CLOEXEC);
            let flags = if closes { DupFlags::CLOEXEC } else { DupFlags::empty() };
            rustix::io::dup3(copy, &mut fd, flags)?;
        }
    }
    Ok(())
}
