//! System V IPC. Its objects belong to the run: the host's are not seen, and none outlives it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use super::credentials::Credentials;
use super::mm::Object;
use super::{Errno, Kernel, Pid, Record, Tid};

/// As Linux's `shmmni`, for each kind.
pub const MAX_OBJECTS: usize = 4096;
/// A number is an index in the table, with a count above it that tells it from earlier ones.
const INDEX_BITS: u32 = 15;

#[derive(Default)]
pub struct Ipc {
    pub segments: Table<Segment>,
    pub semaphores: Table<Semaphores>,
    pub queues: Table<Queue>,
    /// The threads that wait for any object to change.
    pub waiters: BTreeSet<Tid>,
}

pub struct Segment {
    pub object: Arc<Object>,
    pub size: u64,
    pub creator: Pid,
    /// It goes once nobody has it attached.
    pub is_removed: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Semaphore {
    pub value: u16,
    pub last_user: Pid,
}

pub struct Semaphores {
    pub all: Vec<Semaphore>,
    /// What the end of a process adds to a semaphore.
    pub undo: BTreeMap<(Pid, usize), i32>,
}

pub const MAX_SEMAPHORE: i32 = 32_767;
const SEM_UNDO: i16 = 0x1000;

/// A semaphore's index, what to add to it, and flags. Adding 0 waits for it to be 0.
pub type Operation = (usize, i16, i16);

impl Semaphores {
    /// Does all of `operations`, or else none, and gives the one that has to wait.
    pub fn apply(
        &mut self,
        pid: Pid,
        operations: &[Operation],
    ) -> Result<Option<Operation>, Errno> {
        let mut values = BTreeMap::new();
        for &operation @ (index, change, _) in operations {
            let value = values.entry(index).or_insert(i32::from(self.all[index].value));
            if (change == 0 && *value != 0) || *value + i32::from(change) < 0 {
                return Ok(Some(operation));
            }
            *value += i32::from(change);
            if *value > MAX_SEMAPHORE {
                return Err(Errno::RANGE);
            }
        }
        for (index, value) in values {
            self.all[index] = Semaphore { value: value as u16, last_user: pid };
        }
        for &(index, change, _) in operations.iter().filter(|(.., flags)| flags & SEM_UNDO != 0) {
            let undo = self.undo.entry((pid, index)).or_default();
            *undo = (*undo - i32::from(change)).clamp(-MAX_SEMAPHORE, MAX_SEMAPHORE);
        }
        Ok(None)
    }
}

/// What a thread that is blocked in `semop` asks of a set.
#[derive(Clone)]
pub struct Request {
    pub set: i32,
    pub operations: Vec<Operation>,
    /// When it began to wait.
    pub since: u64,
    /// The one that holds it up, or none once it has been served.
    pub stuck: Option<Operation>,
}

pub struct Queue {
    pub messages: VecDeque<(i64, Vec<u8>)>,
    pub capacity: u64,
}

pub struct Entry<T> {
    pub id: i32,
    pub key: i32,
    /// The user and group that own it, and those that made it.
    pub owners: [u32; 4],
    pub mode: u32,
    /// In seconds: two kinds of use, such as sending and receiving, and the last change.
    pub times: [u64; 3],
    /// The process that last used it in each way.
    pub users: [Pid; 2],
    pub value: T,
}

impl<T> Entry<T> {
    /// `wanted` has 4 for reading, and 2 for writing.
    pub fn permits(&self, caller: &Credentials, wanted: u32) -> Result<(), Errno> {
        let [user, group, maker, makers_group] = self.owners;
        let is_in = |id| caller.groups.effective == id || caller.supplementary.contains(&id);
        let shift = match caller.users.effective {
            0 => return Ok(()),
            id if id == user || id == maker => 6,
            _ if is_in(group) || is_in(makers_group) => 3,
            _ => 0,
        };
        if wanted & !(self.mode >> shift) & 7 == 0 { Ok(()) } else { Err(Errno::ACCESS) }
    }

    pub fn is_owned_by(&self, caller: &Credentials) -> bool {
        [0, self.owners[0], self.owners[2]].contains(&caller.users.effective)
    }

    /// A `struct ipc64_perm`.
    pub fn permissions(&self) -> Record {
        let head = Record::default().u32(self.key as u32).ints(&self.owners);
        head.ints(&[self.mode, self.id as u32 >> INDEX_BITS]).pad_to(48)
    }
}

pub struct Table<T> {
    /// By their indices.
    pub entries: BTreeMap<i32, Entry<T>>,
    made: u16,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self { entries: BTreeMap::new(), made: 0 }
    }
}

fn index(id: i32) -> i32 {
    id % (1 << INDEX_BITS)
}

impl<T> Table<T> {
    pub fn get(&mut self, id: i32) -> Result<&mut Entry<T>, Errno> {
        self.entries.get_mut(&index(id)).filter(|entry| entry.id == id).ok_or(Errno::INVAL)
    }

    pub fn remove(&mut self, id: i32) {
        self.entries.remove(&index(id));
    }

    pub fn highest_index(&self) -> u64 {
        self.entries.last_key_value().map_or(0, |(&index, _)| index as u64)
    }

    /// Gives the entry its number, and returns that.
    pub fn insert(&mut self, mut entry: Entry<T>) -> Result<i32, Errno> {
        let index = (0..MAX_OBJECTS as i32).find(|index| !self.entries.contains_key(index));
        let index = index.ok_or(Errno::NOSPC)?;
        entry.id = i32::from(self.made) << INDEX_BITS | index;
        self.made = self.made.wrapping_add(1);
        Ok(self.entries.entry(index).or_insert(entry).id)
    }
}

impl Kernel {
    pub(super) fn wake_ipc_waiters(&mut self) {
        let threads = &self.threads;
        self.ipc.waiters.retain(|tid| threads.get(tid).is_some_and(|thread| thread.restart.woken));
        self.ipc.waiters.iter().for_each(|&tid| self.scheduler.wake(tid));
    }

    /// The waiters' requests that are yet to be served.
    pub(super) fn requests(&self) -> impl Iterator<Item = (Tid, &Request)> {
        let of = |&tid| Some((tid, self.threads.get(&tid)?.restart.semaphores.as_ref()?));
        self.ipc.waiters.iter().filter_map(of).filter(|(_, request)| request.stuck.is_some())
    }

    /// Serves the waiters that a change has made way for, before anyone else can undo it: first
    /// those that wait for 0, and then the oldest.
    pub(super) fn serve_semaphores(&mut self) {
        let alters =
            |request: &Request| request.operations.iter().any(|operation| operation.1 != 0);
        let mut queue =
            Vec::from_iter(self.requests().map(|(tid, own)| (alters(own), own.since, tid)));
        queue.sort_unstable();
        let mut place = 0;
        while let Some(&(.., tid)) = queue.get(place) {
            place += 1;
            let Some(thread) = self.threads.get_mut(&tid) else { continue };
            if let Some(request) =
                thread.restart.semaphores.as_mut().filter(|own| own.stuck.is_some())
                && let Ok(entry) = self.ipc.semaphores.get(request.set)
                && let Ok(stuck) = entry.value.apply(thread.pid, &request.operations)
            {
                request.stuck = stuck;
                place = if stuck.is_none() { 0 } else { place };
            }
        }
        self.wake_ipc_waiters();
    }

    /// Takes back what an ended process did under `SEM_UNDO`.
    pub(super) fn undo_semaphores(&mut self, pid: Pid) {
        for set in self.ipc.semaphores.entries.values_mut().map(|entry| &mut entry.value) {
            for ((_, index), change) in set.undo.extract_if((pid, 0)..(pid + 1, 0), |_, _| true) {
                let value = (i32::from(set.all[index].value) + change).clamp(0, MAX_SEMAPHORE);
                set.all[index] = Semaphore { value: value as u16, last_user: pid };
            }
        }
        self.serve_semaphores();
    }
}
