//! Path resolution: the one way from a guest's path to a file.
//!
//! We walk paths ourselves, a name at a time, and never let the host follow a link. Otherwise
//! a link could lead into the host's `/proc/self`, to the emulator's memory and descriptors.

use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::sync::Arc;

use overlay::{self, Change, host_link, open_directory};
use rustix::fs::{FileType, Mode, OFlags, ResolveFlags};

use super::proc::{self, Listing, Node};
use super::{HostFile, OpenFile, ProcView, Roots, Stat};
use crate::errno::Errno;

/// The size of the longest path, with its NUL.
pub const PATH_MAX: usize = 4096;
const MAX_LINKS: u32 = 40;

/// What to do with a link at the end of a path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Follow {
    Always,
    /// Only if a slash comes after it.
    BeforeSlash,
    /// Leave even the slash to the host: for calls that make or remove the name itself.
    Never,
}

/// A name in a host directory, which may not exist. Never pass it to a call that follows links,
/// unless it was resolved with [`Follow::Always`].
pub struct Entry {
    pub directory: Arc<OwnedFd>,
    pub name: Vec<u8>,
}

pub enum Target {
    Host(Entry),
    /// A file that the guest has open, as `/proc/self/fd/1` names.
    Open(Arc<OpenFile>),
    /// A link that exists only in the guest, with its text.
    Link(Vec<u8>),
}

impl Target {
    pub fn stat(&self) -> Result<Stat, Errno> {
        match self {
            Self::Host(entry) => Stat::at(&entry.directory, &entry.name),
            Self::Open(file) => file.stat(),
            Self::Link(_) => Ok(Stat { mode: 0o120777, links: 1, ..Stat::default() }),
        }
    }

    /// The file to which a call makes this change: under an overlay, the run's own.
    pub fn for_change(self, change: Change) -> Result<Self, Errno> {
        let mut entry = match self {
            Self::Host(entry) => entry,
            Self::Open(ref file) => match file.kind::<HostFile>().filter(|_| overlay::is_up()) {
                Some(host) if host.file_type == FileType::Directory => {
                    Entry { directory: Arc::clone(&host.fd), name: b".".into() }
                }
                Some(host) => {
                    overlay::with(|overlay| overlay.tree.prepare_open(&host.fd, change))
                        .transpose()?;
                    return Ok(self);
                }
                None => return Ok(self),
            },
            Self::Link(_) => return Ok(self),
        };
        overlay::prepare(&mut entry.directory, &mut entry.name, change)?;
        Ok(Self::Host(entry))
    }

    /// A name by which the host can reach the file, for calls that follow links.
    pub fn into_entry(self) -> Result<Entry, Errno> {
        match self {
            Self::Host(entry) => Ok(entry),
            Self::Open(file) => {
                let fd = file.host_fd().ok_or(Errno::PERM)?;
                Ok(Entry { directory: Arc::clone(fd), name: host_link(fd).into_bytes() })
            }
            Self::Link(_) => Err(Errno::PERM),
        }
    }
}

/// The path by which the host knows an open file, or would with no overlay.
pub fn path_of(fd: &OwnedFd) -> Result<Vec<u8>, Errno> {
    let path = overlay::with(|overlay| overlay.tree.path_of(fd));
    Ok(path.unwrap_or_else(|| overlay::host_path(fd))?.into_os_string().into_vec())
}

pub struct Resolver<'a> {
    pub roots: &'a Roots,
    /// None before there is a process.
    pub proc: Option<ProcView<'a>>,
}

/// Puts the names of `path` on a stack, with the first on top.
fn push_names(names: &mut Vec<Vec<u8>>, path: &[u8]) {
    names.extend(path.rsplit(|&byte| byte == b'/').filter(|name| !name.is_empty()).map(Vec::from));
}

/// Has the host walk as many directories of `path` as it safely can in one call: those before any
/// link, `..` or name that the guest has its own file for. Gives the rest.
fn skip_directories<'a>(directory: &mut Arc<OwnedFd>, path: &'a [u8]) -> Result<&'a [u8], Errno> {
    let is_slash = |byte: &u8| *byte == b'/';
    let Some((first, last)) = (path.iter().position(|byte| !is_slash(byte)))
        .zip(path.iter().rposition(|byte| !is_slash(byte)))
    else {
        return Ok(path);
    };
    let (mut end, mut count, mut is_suspect) = (first, 0, false);
    let names =
        path[first..=last].split_inclusive(is_slash).map_while(|name| name.strip_suffix(b"/"));
    for name in names.take_while(|name| *name != b".." && !proc::is_replaced(name)) {
        (end, count) = (end + name.len() + 1, count + 1);
        is_suspect |= proc::is_private(name);
    }
    if count < 2 || overlay::is_up() {
        return Ok(path);
    }
    let (flags, rules) =
        (OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC, ResolveFlags::NO_SYMLINKS);
    match rustix::fs::openat2(&*directory, &path[first..end], flags, Mode::empty(), rules) {
        Ok(fd) if !(is_suspect && proc::is_in_proc(&fd)) => {
            *directory = Arc::new(fd);
            Ok(&path[end..])
        }
        Err(Errno::NOENT) if !is_suspect => Err(Errno::NOENT),
        _ => Ok(path),
    }
}

/// Where a walk ends.
enum Step {
    Done(Target),
    /// At an absolute link. This is its text, and the rest of the path.
    Restart(Vec<u8>),
}

impl Resolver<'_> {
    /// Resolves `path`, from `start` if it is relative.
    pub fn resolve(
        &self,
        start: &Arc<OwnedFd>,
        path: &[u8],
        follow: Follow,
    ) -> Result<Target, Errno> {
        let mut path = path.to_vec();
        for _ in 0..=MAX_LINKS {
            let absolute = path.starts_with(b"/");
            let step = if absolute {
                self.walk_roots(&path, follow)
            } else {
                self.walk(start, &path, follow)
            };
            match step? {
                Step::Done(target) => return Ok(target),
                Step::Restart(next) => path = next,
            }
        }
        Err(Errno::LOOP)
    }

    /// The sysroot's file if there is one, and else the host's. A new file goes to the host,
    /// unless only the sysroot has its directory.
    fn walk_roots(&self, path: &[u8], follow: Follow) -> Result<Step, Errno> {
        let on_host = || self.walk(&self.roots.host, path, follow);
        let Some(sysroot) = self.roots.over(path) else { return on_host() };
        match self.walk(&sysroot.directory, path, follow) {
            Ok(Step::Done(new)) if new.stat().is_err() => on_host().or(Ok(Step::Done(new))),
            Err(_) => on_host(),
            found => found,
        }
    }

    fn walk(&self, start: &Arc<OwnedFd>, path: &[u8], follow: Follow) -> Result<Step, Errno> {
        let (mut directory, mut names) = (Arc::clone(start), Vec::new());
        let (mut text, mut slash) = (path.to_vec(), false);
        // Each round takes up one text: the path itself, and then that of each link on the way.
        for _ in 0..=MAX_LINKS {
            if text.is_empty() {
                return Err(Errno::NOENT);
            }
            slash |= names.is_empty() && text.ends_with(b"/");
            push_names(&mut names, skip_directories(&mut directory, &text)?);
            let follows = follow == Follow::Always || (slash && follow == Follow::BeforeSlash);
            text = loop {
                let mut name = names.pop().unwrap_or_else(|| b".".to_vec());
                let sysroot = self.roots.sysroot.as_ref();
                if name == b".."
                    && path.starts_with(b"/")
                    && sysroot.is_some_and(|root| {
                        Arc::ptr_eq(start, &root.directory) && root.is(&directory)
                    })
                {
                    break b"/".to_vec();
                } else if let Some(mut own) = proc::hidden(&directory, &name) {
                    let view = self.proc.as_ref().ok_or(Errno::NOENT)?;
                    let node = view.lookup(&mut own, &mut names)?;
                    match (node, names.is_empty()) {
                        (Node::Link(text), last) if follows || !last => break text,
                        (Node::Open(file) | Node::Program(file, _), true) if follows => {
                            return Ok(Step::Done(Target::Open(file)));
                        }
                        (Node::Open(file), false) => match file.kind::<Listing>() {
                            Some(listing) => break listing.path.clone().into_bytes(),
                            None => {
                                directory = Arc::clone(file.host_fd().ok_or(Errno::NOTDIR)?);
                                continue;
                            }
                        },
                        (node, true) => return view.target(node, own).map(Step::Done),
                        (_, false) => return Err(Errno::NOTDIR),
                    }
                }
                // The host refuses to make or remove `..`, wherever that leads.
                if !(follow == Follow::Never && names.is_empty() && name == b"..") {
                    overlay::with(|overlay| overlay.tree.locate(&mut directory, &mut name))
                        .transpose()?;
                }
                if names.is_empty() {
                    if follows && let Ok(text) = read_link(&directory, &name) {
                        break text;
                    }
                    name.extend(slash.then_some(b'/'));
                    return Ok(Step::Done(Target::Host(Entry { directory, name })));
                } else {
                    match open_directory(&directory, &name) {
                        Ok(next) => directory = next,
                        Err(error) => break read_link(&directory, &name).map_err(|_| error)?,
                    }
                }
            };
            if text.starts_with(b"/") {
                names.push(text);
                names.reverse();
                names.extend(slash.then(Vec::new));
                return Ok(Step::Restart(names.join(&b'/')));
            }
        }
        Err(Errno::LOOP)
    }
}

fn read_link(directory: &OwnedFd, name: &[u8]) -> Result<Vec<u8>, Errno> {
    Ok(rustix::fs::readlinkat(directory, name, Vec::new())?.into_bytes())
}
