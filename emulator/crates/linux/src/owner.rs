//! The owners of open files, who get `SIGIO` and `SIGURG`. The host never signals them: a host
//! `epoll` set tells us of each edge.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use linux_raw_sys::general::{POLL_HUP, POLL_IN, POLL_OUT};
use rustix::buffer::spare_capacity;
use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use rustix::event::{PollFlags, Timespec};

use super::fs::HostFile;
use super::fs::flags::O_ASYNC;
use super::{Errno, Kernel, OpenFile, Pid, SigInfo, Signal, Tid, Wait};

#[derive(Clone, Copy)]
pub enum Recipient {
    Thread(Tid),
    Process(Pid),
    Group(Pid),
}

impl Recipient {
    /// As `F_SETOWN` takes it.
    pub fn from_number(id: Pid) -> Result<Option<Self>, Errno> {
        Ok(match id {
            0 => None,
            1.. => Some(Self::Process(id)),
            _ => Some(Self::Group(id.checked_neg().ok_or(Errno::INVAL)?)),
        })
    }
}

#[derive(Clone, Copy, Default)]
pub struct Owner {
    pub recipient: Option<Recipient>,
    /// What `F_SETSIG` chose in place of a plain `SIGIO`.
    pub signal: Option<Signal>,
    /// The descriptor that such a signal names.
    pub fd: i32,
}

/// The files that have had an owner.
#[derive(Default)]
pub struct OwnedFiles {
    set: Option<Arc<OpenFile>>,
    /// By their keys in the set.
    files: BTreeMap<u64, Weak<OpenFile>>,
    keys: u64,
}

impl OwnedFiles {
    /// What an idle kernel must wait for besides.
    pub fn wait(&self) -> Option<Wait> {
        let mut files = self.files.values().filter_map(Weak::upgrade);
        let matters = files.any(|file| file.is_outside() && file.flags() & O_ASYNC != 0);
        Some(Wait::for_file(self.set.clone().filter(|_| matters)?, PollFlags::IN))
    }

    /// The keys of the files that have had an edge, with their events.
    fn take_edges(&self) -> Vec<(u64, EventFlags)> {
        let mut events = Vec::with_capacity(self.files.len());
        if let Some(set) = self.set.as_ref().and_then(|set| set.host_fd()) {
            let _ = epoll::wait(set, spare_capacity(&mut events), Some(&Timespec::default()));
        }
        events.into_iter().map(|event| (event.data.u64(), event.flags)).collect()
    }
}

impl Kernel {
    pub(super) fn exists(&self, recipient: Recipient) -> bool {
        match recipient {
            Recipient::Thread(tid) => self.threads.contains_key(&tid),
            Recipient::Process(pid) => self.processes.contains_key(&pid),
            Recipient::Group(group) => self.members(group).next().is_some(),
        }
    }

    /// Starts to look out for a file's events, if it has any.
    pub(super) fn watch_owned(&mut self, file: &Arc<OpenFile>) -> Result<(), Errno> {
        let owned = &mut self.owned_files;
        if owned.set.is_none() {
            let set = HostFile::new(epoll::create(CreateFlags::CLOEXEC)?)?;
            owned.set = Some(OpenFile::new(set, 0));
        }
        let set = owned.set.as_ref().and_then(|set| set.host_fd());
        let Some((set, fd)) = set.zip(file.host_fd()) else { return Ok(()) };
        let events = match file.is_readable() {
            true => EventFlags::IN | EventFlags::PRI | EventFlags::RDHUP,
            false => EventFlags::OUT,
        };
        owned.keys += 1;
        match epoll::add(set, fd, EventData::new_u64(owned.keys), events | EventFlags::ET) {
            Err(Errno::EXIST | Errno::PERM) => return Ok(()),
            added => added?,
        }
        // What was ready before gives no signal.
        let key = owned.keys;
        owned.files.insert(key, Weak::new());
        let edges = owned.take_edges();
        self.signal_edges(edges);
        self.owned_files.files.insert(key, Arc::downgrade(file));
        Ok(())
    }

    pub(super) fn signal_owners(&mut self) {
        if !self.owned_files.files.is_empty() {
            self.signal_edges(self.owned_files.take_edges());
            self.owned_files.files.retain(|_, file| file.strong_count() > 0);
        }
    }

    fn signal_edges(&mut self, edges: Vec<(u64, EventFlags)>) {
        for (key, events) in edges {
            let Some(file) = self.owned_files.files.get(&key).and_then(Weak::upgrade) else {
                continue;
            };
            let owner = *file.owner();
            let Some(recipient) = owner.recipient else { continue };
            if events.contains(EventFlags::PRI) && file.socket().is_some() {
                self.signal_recipient(recipient, Signal::URG, SigInfo::KERNEL);
            }
            if file.flags() & O_ASYNC == 0 {
                continue;
            }
            let (code, band) = if events.contains(EventFlags::HUP) && file.socket().is_some() {
                (POLL_HUP, PollFlags::HUP | PollFlags::ERR)
            } else if file.is_readable() {
                (POLL_IN, PollFlags::IN | PollFlags::RDNORM)
            } else {
                (POLL_OUT, PollFlags::OUT | PollFlags::WRNORM | PollFlags::WRBAND)
            };
            let chosen =
                owner.signal.map(|signal| (signal, SigInfo::ready(code, band.bits(), owner.fd)));
            let (signal, info) = chosen.unwrap_or((Signal::IO, SigInfo::KERNEL));
            self.signal_recipient(recipient, signal, info);
        }
    }

    fn signal_recipient(&mut self, recipient: Recipient, signal: Signal, info: SigInfo) {
        match recipient {
            Recipient::Thread(tid) => _ = self.signal_thread(tid, signal, info),
            Recipient::Process(pid) => _ = self.signal_process(pid, signal, info),
            Recipient::Group(group) => self.signal_group(group, signal, info),
        }
    }
}
