//! Futexes: what names one, waking its waiters, and the robust list of a thread that ends.

use linux_raw_sys::general::{FUTEX_OWNER_DIED, FUTEX_TID_MASK, FUTEX_WAITERS, ROBUST_LIST_LIMIT};

use super::{Fault, Kernel, SpaceId, Tid};

/// The bit set that matches every waiter.
pub const ANY: u32 = u32::MAX;

/// Names a futex alike for all who can reach it. It holds no physical address, which
/// copy-on-write would change under a waiter.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum FutexKey {
    Private { space: usize, address: u64 },
    Shared { object: u64, offset: u64 },
}

impl FutexKey {
    pub fn private(space: SpaceId, address: u64) -> Self {
        Self::Private { space: space.index(), address }
    }
}

impl Kernel {
    /// The key of a futex that other processes may share.
    pub(super) fn futex_key(&mut self, tid: Tid, address: u64) -> Result<FutexKey, Fault> {
        self.read_futex(tid, address)?;
        let mm = self.mm(tid);
        let shared = mm.space().vmas.at(address).and_then(|(area, vma)| {
            let backing = vma.backing.as_ref().filter(|backing| backing.shared)?;
            let offset = backing.offset + (address - area.start);
            Some(FutexKey::Shared { object: backing.object.number, offset })
        });
        Ok(shared.unwrap_or(FutexKey::private(mm.id, address)))
    }

    pub(super) fn read_futex(&mut self, tid: Tid, address: u64) -> Result<u32, Fault> {
        self.mm(tid).read_array(address).map(u32::from_le_bytes)
    }

    /// Wakes the `count` oldest waiters for any of `bits`, and tells how many there were.
    pub(super) fn wake_futex(&mut self, key: FutexKey, bits: u32, count: usize) -> u64 {
        let waiters: Vec<_> = self.scheduler.futex_waiters(key, bits).take(count).collect();
        for &tid in &waiters {
            self.thread_mut(tid).restart.woken = true;
            self.scheduler.wake(tid);
        }
        waiters.len() as u64
    }

    /// Does what a thread asked for by `set_robust_list` and `set_tid_address`, as it leaves its
    /// address space. As on Linux, a bad pointer only cuts the work short.
    pub(super) fn release_futexes(&mut self, tid: Tid) {
        let ties = &mut self.thread_mut(tid).ties;
        let [list, word] = [&mut ties.robust_list, &mut ties.clear_tid].map(std::mem::take);
        if list != 0 {
            self.abandon_locks(tid, list).ok();
        }
        if word != 0 {
            self.store_and_wake(tid, word, 0).ok();
        }
    }

    fn store_and_wake(&mut self, tid: Tid, address: u64, value: u32) -> Result<(), Fault> {
        self.mm(tid).write(address, &value.to_le_bytes())?;
        let key = self.futex_key(tid, address)?;
        self.wake_futex(key, ANY, 1);
        Ok(())
    }

    fn abandon_locks(&mut self, tid: Tid, head: u64) -> Result<(), Fault> {
        let read = |kernel: &mut Self, at| kernel.mm(tid).read_array(at).map(u64::from_le_bytes);
        // The lowest bit of a link tells the kind of the lock.
        let mut entry = read(self, head)? & !1;
        let (offset, pending) = (read(self, head + 8)?, read(self, head + 16)? & !1);
        // The limit ends the walk of a circular list.
        for _ in 0..ROBUST_LIST_LIMIT {
            if entry == head {
                break;
            }
            let next = read(self, entry)? & !1;
            if entry != pending {
                self.abandon_lock(tid, entry.wrapping_add(offset))?;
            }
            entry = next;
        }
        if pending == 0 { Ok(()) } else { self.abandon_lock(tid, pending.wrapping_add(offset)) }
    }

    fn abandon_lock(&mut self, tid: Tid, address: u64) -> Result<(), Fault> {
        match self.read_futex(tid, address)? {
            // It died between unlocking and waking.
            0 => self.store_and_wake(tid, address, 0),
            word if word & FUTEX_TID_MASK == tid as u32 => {
                self.store_and_wake(tid, address, word & FUTEX_WAITERS | FUTEX_OWNER_DIED)
            }
            _ => Ok(()),
        }
    }
}
