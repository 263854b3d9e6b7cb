//! Keeps the runs of a study from affecting each other. While an overlay is up, this process's
//! guest finds the user's files as they were, and whatever it changes goes to private copies.
//!
//! There is one overlay for the whole process, since copying a file also redirects the process's
//! descriptors of it. A study therefore gives each run a process of its own.

mod copy;
mod network;
mod survey;
mod tree;

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use rustix::fs::{AtFlags, CWD, FileType, Mode, OFlags, Statx, StatxFlags};
use rustix::io::Errno;
use serde::{Deserialize, Serialize};

use self::network::Network;
pub use self::survey::Listed;
use self::tree::Tree;

static CURRENT: Mutex<Option<Overlay>> = Mutex::new(None);

pub struct Overlay {
    pub tree: Tree,
    pub network: Network,
}

impl Overlay {
    /// The guest is about to lock a whole file, which may be one that all runs have.
    pub fn will_lock(&mut self, file: &OwnedFd) {
        if !self.tree.is_private(file) {
            self.network.take_turn();
        }
    }
}

/// What a call is about to do with a name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Change {
    /// Open it, and change nothing.
    Read,
    /// Make it, or fail if it is there.
    Create,
    /// Open it to write, as with `O_CREAT`, `O_TRUNC` and `O_RDWR`.
    Write {
        creates: bool,
        empties: bool,
        reads: bool,
    },
    /// Change its mode, owner, times or extended attributes.
    Attributes,
    /// Give the file another name as well, or make a file with no name in the directory.
    Link,
    /// Take the file away to another name.
    Move,
    Remove,
    /// Put another file in its place, whether or not it is there.
    Replace,
}

/// What a run under an overlay did to the world outside it. Paths are as a user would write them.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Trail {
    /// The first file that it would have left changed.
    pub changed: Option<String>,
    /// The first of those that it also looks at, as it does a cache or a database.
    pub revisited: Option<String>,
    /// Why it could not have a file to itself, with the file's name. The run is then worthless.
    pub obstacle: Option<String>,
    /// The first address that it talked to and that was not its own.
    pub peer: Option<String>,
}

/// Puts an overlay up. The runs that may be under way together have `folder` in common, and each a
/// `name` of its own in it. `shares_pipes` lets the guest open the user's named pipes.
pub fn begin(folder: &Path, name: &str, shares_pipes: bool) -> io::Result<()> {
    let folder = folder.canonicalize()?;
    let tree = Tree::new(&folder, name, shares_pipes)?;
    let network = Network::new(File::create(folder.join("turn"))?);
    *CURRENT.lock().unwrap_or_else(PoisonError::into_inner) = Some(Overlay { tree, network });
    Ok(())
}

/// Takes the overlay down, and deletes its files. With `keep`, the changed ones go there instead,
/// each under its absolute path.
pub fn end(keep: Option<&Path>) -> io::Result<Trail> {
    let current = CURRENT.lock().unwrap_or_else(PoisonError::into_inner).take();
    let Some(Overlay { mut tree, network }) = current else { return Ok(Trail::default()) };
    let trail = Trail { peer: network.peer, ..tree.trail() };
    keep.map_or(Ok(()), |keep| tree.export(keep))?;
    remove_tree(&tree.folder).map(|()| trail)
}

/// Uses the overlay, if one is up.
pub fn with<T>(work: impl FnOnce(&mut Overlay) -> T) -> Option<T> {
    CURRENT.lock().unwrap_or_else(PoisonError::into_inner).as_mut().map(work)
}

pub fn is_up() -> bool {
    with(|_| ()).is_some()
}

/// Whether the run has met an obstacle, and so need not go on.
pub fn is_blocked() -> bool {
    with(|overlay| overlay.tree.obstacle.is_some()).unwrap_or(false)
}

/// Points a name in a directory at the place where a call may make this change to it.
pub fn prepare(
    directory: &mut Arc<OwnedFd>,
    name: &mut Vec<u8>,
    change: Change,
) -> Result<(), Errno> {
    with(|overlay| overlay.tree.prepare(directory, name, change)).unwrap_or(Ok(()))
}

/// The same for a whole path, whose directories the guest cannot have changed.
pub fn prepare_path(path: PathBuf, change: Change) -> io::Result<PathBuf> {
    let follows = matches!(change, Change::Read | Change::Write { .. });
    let prepared = with(|overlay| {
        let mut path = std::path::absolute(&path)?;
        // Linux follows as many links.
        for _ in 0..40 {
            let (Some(parent), Some(name)) = (path.parent(), path.file_name()) else { break };
            let mut name = name.as_bytes().to_vec();
            let mut directory = open_directory(CWD, parent.canonicalize()?.as_os_str().as_bytes())?;
            overlay.tree.locate(&mut directory, &mut name)?;
            if follows && let Ok(text) = rustix::fs::readlinkat(&directory, &name[..], Vec::new()) {
                path = parent.join(OsStr::from_bytes(text.as_bytes()));
                continue;
            }
            // The caller may keep it open, and later change the file through another handle.
            if let Ok(mut found) = stat(&directory, &name) {
                overlay.tree.present(&mut found, true);
            }
            overlay.tree.prepare(&mut directory, &mut name, change)?;
            return Ok(host_path(&directory)?.join(OsStr::from_bytes(&name)));
        }
        io::Result::Ok(path)
    });
    prepared.unwrap_or(Ok(path))
}

/// Removes a tree if it is there, even if a guest has made its folders read-only.
pub fn remove_tree(path: &Path) -> io::Result<()> {
    let remove = || match fs::remove_dir_all(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed,
    };
    remove().or_else(|_| {
        let mut folders = vec![path.to_owned()];
        while let Some(folder) = folders.pop() {
            fs::set_permissions(&folder, fs::Permissions::from_mode(0o700))?;
            let inner = fs::read_dir(folder)?.flatten();
            let inner = inner.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
            folders.extend(inner.map(|entry| entry.path()));
        }
        remove()
    })
}

/// A file's device and its number there.
type Id = (u32, u32, u64);

fn id(stat: &Statx) -> Id {
    (stat.stx_dev_major, stat.stx_dev_minor, stat.stx_ino)
}

fn kind(stat: &Statx) -> FileType {
    FileType::from_raw_mode(stat.stx_mode.into())
}

/// The host's own word on a name, or with no name on the descriptor.
fn stat(directory: impl AsFd, name: &[u8]) -> Result<Statx, Errno> {
    let flags = AtFlags::EMPTY_PATH | AtFlags::SYMLINK_NOFOLLOW;
    rustix::fs::statx(directory, name, flags, StatxFlags::BASIC_STATS)
}

/// Opens a directory just to name it.
pub fn open_directory(parent: impl AsFd, name: &[u8]) -> Result<Arc<OwnedFd>, Errno> {
    let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    rustix::fs::openat(parent, name, flags, Mode::empty()).map(Arc::new)
}

/// A path that leads the host to an open file.
pub fn host_link(fd: &impl AsFd) -> String {
    format!("/proc/self/fd/{}", fd.as_fd().as_raw_fd())
}

/// Where an open file really lies.
pub fn host_path(fd: &impl AsFd) -> Result<PathBuf, Errno> {
    let text = rustix::fs::readlinkat(CWD, host_link(fd), Vec::new())?;
    Ok(OsStr::from_bytes(text.as_bytes()).into())
}

/// A path as a user in the working directory would write it.
fn shown(path: &Path) -> String {
    let short = std::env::current_dir().ok().and_then(|here| path.strip_prefix(here).ok());
    short.filter(|short| !short.as_os_str().is_empty()).unwrap_or(path).display().to_string()
}
