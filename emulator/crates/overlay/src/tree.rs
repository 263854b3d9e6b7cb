//! Where each name lives: in the user's directory, or in that directory's private shadow.
//!
//! A directory gets a shadow when the guest first changes something in it. A name that the guest
//! has claimed is looked up in the shadow alone, so its absence there means that it was removed.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::hash::BuildHasher;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use rustix::fs::{self, Access, AtFlags, CWD, FileType, OFlags, Statx};
use rustix::io::Errno;

use super::copy::{self, Copies};
use super::{Change, Id, host_link, host_path, id, kind, open_directory, remove_tree, shown, stat};

#[derive(Default)]
pub struct Tree {
    /// It holds each shadow under its index, and the copies.
    pub(super) folder: PathBuf,
    pub(super) shadows: Vec<Shadow>,
    /// The index of a shadow, by the directory's identity and by its own.
    pub(super) shadowed: FxHashMap<Id, usize>,
    pub(super) copies: Copies,
    /// A file that stands in for one that is about to be removed, so that it need not be copied.
    stand_in: Option<(usize, Vec<u8>, Id)>,
    /// Hashes of the names that were looked up once, and of those that were looked up again.
    sought: [FxHashSet<u64>; 2],
    /// The first of the user's files whose attributes were changed.
    pub(super) marked: Option<PathBuf>,
    pub(super) obstacle: Option<String>,
    shares_pipes: bool,
}

pub(super) struct Shadow {
    pub real: Arc<OwnedFd>,
    pub own: Arc<OwnedFd>,
    pub path: PathBuf,
    pub claims: BTreeMap<Vec<u8>, Claim>,
    /// It has every name, and has taken the directory's place.
    pub is_whole: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Claim {
    /// The guest only writes it.
    Output,
    /// What the guest does may depend on whether it is there, or on what it holds.
    Input,
    /// It is the folder of the overlays.
    Hidden,
}

fn bare(name: &[u8]) -> &[u8] {
    name.strip_suffix(b"/").unwrap_or(name)
}

impl Tree {
    pub(super) fn new(shared: &Path, name: &str, shares_pipes: bool) -> io::Result<Self> {
        let folder = shared.join(name);
        remove_tree(&folder)?;
        std::fs::create_dir(&folder)?;
        let mut tree = Self { folder, shares_pipes, ..Self::default() };
        if let Some((parent, name)) = shared.parent().zip(shared.file_name()) {
            let index = tree.shadow(&open_directory(CWD, parent.as_os_str().as_bytes())?)?;
            tree.shadows[index].claims.insert(name.as_bytes().into(), Claim::Hidden);
        }
        Ok(tree)
    }

    /// Takes one step of a path: `directory` becomes the one in which the host finds `name`.
    pub fn locate(
        &mut self,
        directory: &mut Arc<OwnedFd>,
        name: &mut Vec<u8>,
    ) -> Result<(), Errno> {
        self.settle();
        let key = FxBuildHasher.hash_one((id(&stat(&*directory, b"")?), bare(name)));
        if !self.sought[0].insert(key) {
            self.sought[1].insert(key);
        }
        self.redirect(directory, name)
    }

    fn redirect(&mut self, directory: &mut Arc<OwnedFd>, name: &mut Vec<u8>) -> Result<(), Errno> {
        if let Some(shadow) = self.shadow_of(&stat(&*directory, b"")?) {
            let is_own = shadow.is_whole || shadow.claims.contains_key(bare(name));
            *directory = Arc::clone(if is_own { &shadow.own } else { &shadow.real });
        }
        if bare(name) == b".." {
            // A directory that the guest has made lies in a shadow, which must not be seen.
            let parent = self.shadow_of(&stat(&*directory, b"..")?);
            if let Some(parent) = parent.filter(|parent| !parent.is_whole) {
                (*directory, *name) = (Arc::clone(&parent.real), b".".into());
            }
        } else if self.copies.has_other_names
            && let Ok(found) = stat(&*directory, bare(name))
            && self.copies.has(&found)
        {
            self.claim(directory, bare(name), Claim::Input, |tree, index| {
                tree.copy(index, bare(name), &found, true, 0)
            })?;
        }
        Ok(())
    }

    pub(super) fn shadow_of(&self, directory: &Statx) -> Option<&Shadow> {
        self.shadowed.get(&id(directory)).map(|&index| &self.shadows[index])
    }

    /// Whether no other run can reach this open file.
    pub fn is_private(&self, file: &OwnedFd) -> bool {
        host_path(file).is_ok_and(|path| path.starts_with(&self.folder))
    }

    pub(super) fn prepare(
        &mut self,
        directory: &mut Arc<OwnedFd>,
        name: &mut Vec<u8>,
        change: Change,
    ) -> Result<(), Errno> {
        if bare(name) == b".." && matches!(change, Change::Move | Change::Remove | Change::Replace)
        {
            return Ok(());
        }
        self.redirect(directory, name)?;
        let found = match stat(&*directory, bare(name)) {
            Err(Errno::NOENT) => None,
            found => Some(found?),
        };
        let is_private = self.is_private(directory);
        let is_directory = found.is_some_and(|found| kind(&found) == FileType::Directory);
        if is_directory && matches!(change, Change::Attributes | Change::Link) {
            return self.prepare_directory(directory, name, change);
        } else if change == Change::Attributes
            && found.is_some_and(|found| !is_private || self.copies.original(&found).is_some())
        {
            self.marked.get_or_insert(self.path_of(directory)?.join(OsStr::from_bytes(name)));
        }
        if is_private || matches!(bare(name), b"." | b"..") {
            return Ok(());
        }
        let key = FxBuildHasher.hash_one((id(&stat(&*directory, b"")?), bare(name)));
        let is_overwritten = match change {
            Change::Write { creates, empties, reads } => creates && (empties || !reads),
            _ => change == Change::Replace,
        };
        let is_output = is_overwritten && !self.sought[1].contains(&key);
        let claim = if is_output { Claim::Output } else { Claim::Input };
        match (found, change) {
            (Some(found), _) => self.prepare_file(directory, name, &found, change, claim),
            (None, Change::Create | Change::Replace | Change::Write { creates: true, .. }) => {
                permit(directory, b".", Access::WRITE_OK | Access::EXEC_OK)?;
                self.claim(directory, bare(name), claim, |_, _| Ok(()))
            }
            // The host would first object that the two names of a move lie on different disks.
            (None, Change::Move | Change::Link) => Err(Errno::NOENT),
            (None, _) => Ok(()),
        }
    }

    /// Makes an open file, which is no directory, private before a call changes it.
    pub fn prepare_open(&mut self, file: &OwnedFd, change: Change) -> Result<(), Errno> {
        let (found, is_private) = (stat(file, b"")?, self.is_private(file));
        let is_writable = fs::fcntl_getfl(file)?.intersects(OFlags::WRONLY | OFlags::RDWR);
        // A file that is open for writing and is not private is one of the run's own streams.
        let is_users = !is_private && !is_writable && found.stx_nlink > 0;
        if change == Change::Attributes && (is_users || self.copies.original(&found).is_some()) {
            self.marked.get_or_insert(self.path_of(file)?);
        }
        let path = host_path(file)?;
        let Some((parent, name)) = path.parent().zip(path.file_name()) else { return Ok(()) };
        if !is_users || !path.is_absolute() || kind(&found) == FileType::CharacterDevice {
            return Ok(());
        }
        let mut directory = open_directory(CWD, parent.as_os_str().as_bytes())?;
        if kind(&found) != FileType::RegularFile {
            return Err(self.fail(&directory, name.as_bytes(), &"it is a special file"));
        }
        permit(&directory, name.as_bytes(), Access::WRITE_OK)?;
        // The guest may have removed or replaced its name, so the copy starts out with none.
        let copied = self.copy_file(&directory, name.as_bytes(), &found, true);
        copied.map_err(|error| self.fail(&directory, name.as_bytes(), &error))?;
        self.copies.has_other_names = true;
        self.redirect(&mut directory, &mut name.as_bytes().into())
    }

    /// A directory's shadow keeps its attributes.
    fn prepare_directory(
        &mut self,
        directory: &mut Arc<OwnedFd>,
        name: &mut Vec<u8>,
        change: Change,
    ) -> Result<(), Errno> {
        let inner = open_directory(&*directory, bare(name))?;
        if !self.is_private(&inner) {
            permit(&inner, b".", Access::WRITE_OK)?;
            let index = self.shadow(&inner).map_err(|error| self.fail(&inner, b"", &error))?;
            let shadow = &self.shadows[index];
            if change == Change::Attributes {
                self.marked.get_or_insert(shadow.path.clone());
            }
            (*directory, *name) = (Arc::clone(&shadow.own), b".".into());
        }
        Ok(())
    }

    /// `found` is one of the user's files.
    fn prepare_file(
        &mut self,
        directory: &mut Arc<OwnedFd>,
        whole_name: &[u8],
        found: &Statx,
        change: Change,
        claim: Claim,
    ) -> Result<(), Errno> {
        let (name, mut needs_data) = (bare(whole_name), true);
        match (change, kind(found)) {
            (Change::Read | Change::Write { .. }, FileType::Fifo) if !self.shares_pipes => {
                return Err(self.fail(directory, name, &"it is a named pipe"));
            }
            (Change::Write { .. }, FileType::BlockDevice) => {
                return Err(self.fail(directory, name, &"it is a device"));
            }
            (Change::Write { empties, .. }, FileType::RegularFile) => {
                fs::accessat(&*directory, name, Access::WRITE_OK, AtFlags::EACCESS)?;
                needs_data = !empties || name != whole_name;
            }
            (Change::Read | Change::Create | Change::Write { .. }, _)
            | (Change::Attributes, FileType::CharacterDevice) => return Ok(()),
            (Change::Attributes | Change::Link, FileType::Symlink) => {}
            (Change::Attributes | Change::Link, _) => permit(directory, name, Access::WRITE_OK)
                .map_err(|errno| if errno == Errno::ACCESS { Errno::PERM } else { errno })?,
            (Change::Move | Change::Remove | Change::Replace, _) => {
                permit(directory, b".", Access::WRITE_OK | Access::EXEC_OK)?;
                let is_mounted = stat(&*directory, b"")?.stx_dev_minor != found.stx_dev_minor;
                if is_mounted && kind(found) == FileType::Directory {
                    return Err(Errno::BUSY);
                }
            }
        }
        self.claim(directory, name, claim, |tree, index| {
            if matches!(change, Change::Remove | Change::Replace) && !tree.is_empty(index, name) {
                let stand_in = copy::stand_in(&tree.shadows[index].own, name, kind(found))?;
                tree.stand_in = Some((index, name.into(), stand_in));
                return Ok(());
            }
            tree.copy(index, name, found, needs_data, 0)
        })
    }

    /// Moves a name to the shadow of its directory, where `fill` makes its file.
    fn claim(
        &mut self,
        directory: &mut Arc<OwnedFd>,
        name: &[u8],
        claim: Claim,
        fill: impl FnOnce(&mut Self, usize) -> io::Result<()>,
    ) -> Result<(), Errno> {
        let filled = self.shadow(directory).and_then(|index| fill(self, index).map(|()| index));
        let index = filled.map_err(|error| self.fail(directory, name, &error))?;
        self.shadows[index].claims.insert(name.into(), claim);
        *directory = Arc::clone(&self.shadows[index].own);
        Ok(())
    }

    /// The index of the shadow of one of the user's directories.
    pub(super) fn shadow(&mut self, real: &Arc<OwnedFd>) -> io::Result<usize> {
        let (status, index) = (stat(real, b"")?, self.shadows.len());
        if let Some(&known) = self.shadowed.get(&id(&status)) {
            return Ok(known);
        }
        let place = self.folder.join(index.to_string());
        std::fs::create_dir(&place)?;
        let own = open_directory(CWD, place.as_os_str().as_bytes())?;
        copy::take_attributes(CWD, place.as_os_str().as_bytes(), &status)?;
        self.shadowed.extend([(id(&status), index), (id(&stat(&own, b"")?), index)]);
        // The guest's own descriptor would hold its locks for too long.
        let link = host_link(real) + "/.";
        let (path, real) = (host_path(real)?, open_directory(CWD, link.as_bytes())?);
        self.shadows.push(Shadow { real, own, path, claims: BTreeMap::new(), is_whole: false });
        Ok(index)
    }

    /// If the call that a stand-in was made for has failed, the user's file counts again.
    pub(super) fn settle(&mut self) {
        let Some((index, name, stand_in)) = self.stand_in.take() else { return };
        let shadow = &mut self.shadows[index];
        if stat(&shadow.own, &name).is_ok_and(|found| id(&found) == stand_in) {
            shadow.claims.remove(&name);
            if let Err(error) = copy::remove_stand_in(&shadow.own, &name) {
                let real = Arc::clone(&shadow.real);
                self.fail(&real, &name, &error);
            }
        }
    }

    /// Notes an obstacle, and gives the error for the guest's call.
    fn fail(&mut self, directory: &OwnedFd, name: &[u8], cause: &dyn std::fmt::Display) -> Errno {
        let path = self.path_of(directory).unwrap_or_default().join(OsStr::from_bytes(name));
        let text = format!("the runs cannot each have their own {}: {cause}", shown(&path));
        self.obstacle.get_or_insert(text);
        Errno::IO
    }
}

/// Refuses what the host would refuse on the user's file. The mode of one that is our own is left
/// to its copy to enforce, since the guest may have changed it.
fn permit(directory: &OwnedFd, name: &[u8], access: Access) -> Result<(), Errno> {
    match fs::accessat(directory, name, access, AtFlags::EACCESS) {
        Err(Errno::ACCESS) if stat(directory, name).is_ok_and(|found| copy::is_ours(&found)) => {
            Ok(())
        }
        answer => answer,
    }
}
