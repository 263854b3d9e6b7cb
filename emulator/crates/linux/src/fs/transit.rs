//! Open files on their way through a Unix socket. The host carries the file itself, while what
//! only we know of it waits here.

use std::collections::VecDeque;
use std::os::fd::OwnedFd;
use std::sync::{Arc, Weak};

use rustix::fs::FileType;

use super::flags::{self, O_ACCMODE};
use super::{HostFile, Inode, OpenFile, Reach, Stat};
use crate::errno::Errno;

/// We never hear of files that leave for the outside world, so the oldest notes are dropped.
const MAX_NOTES: usize = 4096;

struct Note {
    inode: Inode,
    flags: u32,
    reach: Reach,
    file: Weak<OpenFile>,
    /// A file that is more than its descriptor on the host, such as a pidfd.
    own: Option<Arc<OpenFile>>,
}

#[derive(Default)]
pub struct Transit(VecDeque<Note>);

impl Transit {
    /// Notes that `file` has gone into `socket`.
    pub fn sent(&mut self, file: &Arc<OpenFile>, socket: &OpenFile) {
        let Ok(Stat { inode, .. }) = file.stat() else { return };
        let host = file.kind::<HostFile>();
        let reach = host.map_or_else(Reach::guests, |host| host.reach.clone());
        if socket.is_outside() {
            reach.widen();
        }
        if self.0.len() == MAX_NOTES {
            self.0.pop_front();
        }
        let own = host.is_none().then(|| Arc::clone(file));
        self.0.push_back(Note {
            inode,
            flags: file.flags(),
            reach,
            file: Arc::downgrade(file),
            own,
        });
    }

    /// The open file for a descriptor that came out of `socket`.
    pub fn received(&mut self, fd: OwnedFd, socket: &OpenFile) -> Result<Arc<OpenFile>, Errno> {
        let flags = flags::from_host(rustix::fs::fcntl_getfl(&fd)?);
        let mut host = HostFile::new(fd)?;
        let fits = |note: &Note| note.inode == host.inode && (note.flags ^ flags) & O_ACCMODE == 0;
        let Some(note) = self.0.iter().position(fits).and_then(|at| self.0.remove(at)) else {
            return Ok(OpenFile::new(host, flags));
        };
        // Only for these does the inode tell one open file from all others.
        let is_same = matches!(host.file_type, FileType::Socket | FileType::Fifo);
        if is_same || !socket.is_outside() {
            host.reach = note.reach;
        }
        let original = note.own.or(note.file.upgrade().filter(|_| is_same));
        Ok(original.unwrap_or_else(|| OpenFile::new(host, note.flags)))
    }
}
