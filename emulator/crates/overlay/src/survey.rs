//! The user's files and the private ones as one tree: for the guest, and at the end for the report.

use std::ffi::OsStr;
use std::io;
use std::ops::Bound;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{self, CWD, FileType, Mode, Statx};
use rustix::io::Errno;

use super::tree::{Claim, Shadow, Tree};
use super::{Trail, copy, host_link, host_path, id, kind, shown, stat};

/// A name in a directory, with the number and the type of its file.
pub type Listed = (Vec<u8>, u64, FileType);

impl Tree {
    /// Makes the host's status of a file what the guest is to see. `is_open` says that it came
    /// from a descriptor.
    pub fn present(&mut self, status: &mut Statx, is_open: bool) {
        let mut identity = id(status);
        if let Some(original) = self.copies.original(status) {
            identity = original;
            status.stx_nlink -= 1;
        } else if let Some(shadow) = self.shadow_of(status)
            && let (Ok(real), Ok(own)) = (stat(&shadow.real, b""), stat(&shadow.own, b""))
        {
            (identity, *status) = (id(&real), own);
            if !shadow.is_whole {
                // To `find`, one link means that the subdirectories have not been counted.
                (status.stx_nlink, status.stx_size) = (1, real.stx_size);
            }
            if !copy::is_ours(&real) {
                (status.stx_uid, status.stx_gid) = (real.stx_uid, real.stx_gid);
                status.stx_mode = real.stx_mode;
            }
        } else if is_open && kind(status) == FileType::RegularFile {
            self.copies.opened.insert(identity);
        }
        (status.stx_dev_major, status.stx_dev_minor, status.stx_ino) = identity;
    }

    /// Where an open file would lie with no overlay.
    pub fn path_of(&self, file: &OwnedFd) -> Result<PathBuf, Errno> {
        let moved = self.shadow_of(&stat(file, b"")?).filter(|shadow| shadow.is_whole);
        let path = host_path(moved.map_or(file, |shadow| &shadow.own))?;
        let outside = || {
            let mut names = path.strip_prefix(&self.folder).ok()?.iter();
            let shadow = self.shadows.get(names.next()?.to_str()?.parse::<usize>().ok()?)?;
            Some(shadow.path.iter().chain(names).collect())
        };
        Ok(outside().or_else(|| self.copies.paths.get(&path).cloned()).unwrap_or(path))
    }

    /// What becomes of an entry that the host lists in `directory`. None if it has been removed.
    pub fn amend(&mut self, directory: &OwnedFd, entry: Listed) -> Option<Listed> {
        self.settle();
        match stat(directory, b"").ok().and_then(|status| self.shadow_of(&status)) {
            Some(shadow) if shadow.claims.contains_key(&entry.0) => self.listed(shadow, &entry.0),
            _ => Some(entry),
        }
    }

    /// The first name after `last` that the guest has added to `directory`, and the host does not list.
    pub fn added(&self, directory: &OwnedFd, last: &[u8]) -> Option<Listed> {
        let shadow = self.shadow_of(&stat(directory, b"").ok()?)?;
        let names = shadow.claims.range::<[u8], _>((Bound::Excluded(last), Bound::Unbounded));
        let mut added = names.filter(|(name, _)| stat(directory, name).is_err());
        added.find_map(|(name, _)| self.listed(shadow, name))
    }

    fn listed(&self, shadow: &Shadow, name: &[u8]) -> Option<Listed> {
        let found = stat(&shadow.own, name).ok()?;
        Some((name.into(), self.copies.original(&found).unwrap_or(id(&found)).2, kind(&found)))
    }

    /// The names that are not as they were. Those in a directory that was moved count as that.
    fn changes(&self) -> impl Iterator<Item = (&Shadow, &[u8], Claim)> {
        let shadows = self.shadows.iter().filter(|shadow| !shadow.is_whole);
        let claims = shadows.flat_map(|shadow| {
            shadow.claims.iter().map(move |(name, &claim)| (shadow, &name[..], claim))
        });
        claims.filter(|&(shadow, name, claim)| {
            let contents = |of: &Statx| (of.stx_size, of.stx_mtime.tv_sec, of.stx_mtime.tv_nsec);
            match (stat(&shadow.real, name), stat(&shadow.own, name)) {
                _ if claim == Claim::Hidden => false,
                (Ok(old), Ok(new)) => {
                    self.copies.original(&new) != Some(id(&old)) || contents(&old) != contents(&new)
                }
                (old, new) => old.is_ok() || new.is_ok(),
            }
        })
    }

    pub(super) fn trail(&mut self) -> Trail {
        self.settle();
        let path =
            |(shadow, name, _): (&Shadow, &[u8], _)| shadow.path.join(OsStr::from_bytes(name));
        let changed = self.changes().next().map(path).or(self.marked.clone());
        let revisited = self.changes().find(|change| change.2 == Claim::Input).map(path);
        let [changed, revisited] = [changed, revisited].map(|path| path.as_deref().map(shown));
        Trail { changed, revisited, obstacle: self.obstacle.clone(), peer: None }
    }

    /// Moves each file that was made or changed into `folder`, under its absolute path.
    pub(super) fn export(&self, folder: &Path) -> io::Result<()> {
        for (shadow, name, _) in self.changes() {
            let Ok(found) = stat(&shadow.own, name) else { continue };
            let place = folder.join(shadow.path.strip_prefix("/").unwrap_or(&shadow.path));
            std::fs::create_dir_all(&place)?;
            // Moving takes the right to write both directories.
            fs::chmod(host_link(&shadow.own), Mode::RWXU)?;
            if kind(&found) == FileType::Directory {
                let mode = Mode::from_raw_mode(found.stx_mode.into()) | Mode::RWXU;
                fs::chmodat(&shadow.own, name, mode, fs::AtFlags::empty())?;
            }
            fs::renameat(&shadow.own, name, CWD, place.join(OsStr::from_bytes(name)))?;
        }
        Ok(())
    }
}
