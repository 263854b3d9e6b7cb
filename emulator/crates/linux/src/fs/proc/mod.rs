//! The parts of `/proc` and `/sys` that describe the guest, and stand in for the host's.

mod file;
mod listing;
mod machine;
mod maps;
mod process;
mod status;

use std::os::fd::OwnedFd;
use std::sync::Arc;

pub use file::ProcFile;
pub use listing::Listing;

use super::flags::{O_DIRECTORY, O_RDONLY};
use super::{OpenFile, ProcessFile, SignalFile, Stat, Target, TimerFile, path_of};
use crate::{Errno, Kernel, Tid};

/// The guest's path for `name` in the host's `directory`, if the host's own file is not to be
/// seen: a process, memory, or a fact about the machine. `mem` is here in case the emulator was
/// started inside a process's directory.
pub fn hidden(directory: &OwnedFd, name: &[u8]) -> Option<String> {
    let (is_private, name) = (is_private(name), str::from_utf8(name).ok()?);
    if is_private {
        return is_in_proc(directory).then(|| format!("/proc/{name}"));
    }
    let (parent, _) = machine::REPLACED.iter().find(|(_, names)| names.contains(&name))?;
    (path_of(directory).ok()? == parent.as_bytes()).then(|| format!("{parent}/{name}"))
}

/// Whether the name is hidden in any directory of the host's `/proc`.
pub fn is_private(name: &[u8]) -> bool {
    matches!(name, b"self" | b"thread-self" | b"kcore" | b"mem")
        || (name.last().is_some_and(u8::is_ascii_digit)
            && str::from_utf8(name).ok().and_then(number).is_some())
}

/// Whether it is hidden in one directory.
pub fn is_replaced(name: &[u8]) -> bool {
    machine::REPLACED.iter().flat_map(|(_, names)| *names).any(|own| own.as_bytes() == name)
}

pub fn is_in_proc(directory: &OwnedFd) -> bool {
    rustix::fs::fstatfs(directory).ok().is_none_or(|fs| fs.f_type == rustix::fs::PROC_SUPER_MAGIC)
}

fn number(name: &str) -> Option<i32> {
    name.parse().ok()
}

pub enum Node {
    Link(Vec<u8>),
    /// A link that leads to an open file, whatever its text says.
    Open(Arc<OpenFile>),
    /// The same for a program, with the text.
    Program(Arc<OpenFile>, Vec<u8>),
    Text(Vec<u8>),
    Directory(Vec<String>),
}

impl Node {
    fn text(text: String) -> Self {
        Self::Text(text.into_bytes())
    }

    fn directory(names: impl IntoIterator<Item = impl ToString>) -> Self {
        Self::Directory(names.into_iter().map(|name| name.to_string()).collect())
    }
}

/// The text of the link to an open file.
fn link_text(file: &OpenFile) -> Result<Vec<u8>, Errno> {
    let own = (file.kind::<Listing>().map(|listing| &*listing.path))
        .or(file.kind::<ProcFile>().map(|file| &*file.path))
        .or(file.kind::<TimerFile>().map(|_| "anon_inode:[timerfd]"))
        .or(file.kind::<SignalFile>().map(|_| "anon_inode:[signalfd]"))
        .or(file.kind::<ProcessFile>().map(|_| "anon_inode:[pidfd]"));
    match (own, file.host_fd()) {
        (None, Some(fd)) => path_of(fd),
        _ => Ok(own.unwrap_or("/dev/urandom").into()),
    }
}

/// The guest as one of its threads sees it.
pub struct ProcView<'a> {
    pub kernel: &'a Kernel,
    pub tid: Tid,
}

impl ProcView<'_> {
    /// Looks at `path`, and goes on through directories with the names on the stack `rest`.
    pub fn lookup(&self, path: &mut String, rest: &mut Vec<Vec<u8>>) -> Result<Node, Errno> {
        loop {
            let node = self.node(path).ok_or(Errno::NOENT)?;
            let Some(name) = rest.pop_if(|_| matches!(node, Node::Directory(_))) else {
                return Ok(node);
            };
            match str::from_utf8(&name).map_err(|_| Errno::NOENT)? {
                "." => {}
                ".." => {
                    rest.push(b".".to_vec());
                    return Ok(Node::Link(path[..path.rfind('/').unwrap_or(0)].into()));
                }
                name => *path = format!("{path}/{name}"),
            }
        }
    }

    /// The node at `path` as a file of its own, with no link followed.
    pub fn target(&self, node: Node, path: String) -> Result<Target, Errno> {
        let mut stat = Stat { links: 1, block_size: 1024, ..Stat::default() };
        stat.inode.number =
            std::hash::BuildHasher::hash_one(&rustc_hash::FxBuildHasher, &path) >> 32;
        stat.times[..3].fill(self.kernel.dates.origin().into());
        // `ps` takes the owner of a process's directory for its user.
        let id = path.split('/').nth(2).and_then(number);
        if let Some(process) = id.and_then(|id| process::process_of(self.kernel, id)) {
            (stat.uid, stat.gid) =
                (process.credentials.users.effective, process.credentials.groups.effective);
        }
        Ok(match node {
            Node::Link(text) | Node::Program(_, text) => Target::Link(text),
            Node::Open(file) => Target::Link(link_text(&file)?),
            Node::Text(_) => Target::Open(OpenFile::new(ProcFile::new(path, stat), O_RDONLY)),
            Node::Directory(names) => {
                Target::Open(OpenFile::new(Listing::new(path, names, stat), O_RDONLY | O_DIRECTORY))
            }
        })
    }

    fn node(&self, path: &str) -> Option<Node> {
        let (kernel, pid) = (self.kernel, self.kernel.threads[&self.tid].pid);
        match path.split('/').collect::<Vec<_>>()[1..] {
            ["proc", "self"] => Some(Node::Link(pid.to_string().into())),
            ["proc", "thread-self"] => Some(Node::Link(format!("{pid}/task/{}", self.tid).into())),
            ["proc", name, ref rest @ ..] if let Some(id) = number(name) => {
                process::node(kernel, id, rest)
            }
            ref names => machine::node(kernel, names),
        }
    }
}
