//! The parts of `/proc` and `/sys` that describe the guest, and stand in for the host's.

mod listing;
mod machine;
mod process;

use std::os::fd::OwnedFd;
use std::sync::Arc;

pub use listing::Listing;

use super::flags::{O_DIRECTORY, O_RDONLY};
use super::{OpenFile, Target, path_of, sealed};
use crate::{Errno, Kernel, Tid};

/// The guest's path for `name` in the host's `directory`, if the host's own file is not to be
/// seen: a process, memory, or a fact about the machine. `mem` is here in case the emulator was
/// started inside a process's directory.
pub fn hidden(directory: &OwnedFd, name: &[u8]) -> Option<String> {
    let name = str::from_utf8(name).ok()?;
    let is_private =
        matches!(name, "self" | "thread-self" | "kcore" | "mem") || number(name).is_some();
    if is_private {
        let in_proc = rustix::fs::fstatfs(directory)
            .ok()
            .is_none_or(|fs| fs.f_type == rustix::fs::PROC_SUPER_MAGIC);
        return in_proc.then(|| format!("/proc/{name}"));
    }
    let (parent, _) = machine::REPLACED.iter().find(|(_, names)| names.contains(&name))?;
    (path_of(directory).ok()? == parent.as_bytes()).then(|| format!("{parent}/{name}"))
}

fn number(name: &str) -> Option<i32> {
    name.parse().ok()
}

pub enum Node {
    Link(Vec<u8>),
    /// A link that leads to an open file, whatever its text says.
    Open(Arc<OpenFile>),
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

    /// The node at `path` as a file of its own, with no link followed.
    pub fn into_target(self, path: String) -> Result<Target, Errno> {
        Ok(match self {
            Self::Link(text) => Target::Link(text),
            Self::Open(file) => Target::Link(
                file.host_fd().map_or(Ok(b"anon_inode:[guest]".to_vec()), |fd| path_of(fd))?,
            ),
            Self::Text(text) => Target::Open(
                sealed(&text).map_err(|e| Errno::from_io_error(&e).unwrap_or(Errno::IO))?,
            ),
            Self::Directory(names) => {
                Target::Open(OpenFile::new(Listing::new(path, names), O_RDONLY | O_DIRECTORY))
            }
        })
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
