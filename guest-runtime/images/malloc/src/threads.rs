//! A record for each thread, found by its thread pointer. Thread-local storage would need relocations.

use core::ptr::null_mut;
use core::sync::atomic::{AtomicPtr, Ordering::*};

use crate::kernel;

const BUCKETS: usize = 256;

/// The emulator knows where the owner is.
#[repr(C)]
struct Entry<T> {
    /// The thread pointer. A new thread that has the same takes the record over.
    owner: usize,
    next: *mut Self,
    record: T,
}

pub struct Threads<T>([AtomicPtr<Entry<T>>; BUCKETS]);

impl<T> Threads<T> {
    pub const fn new() -> Self {
        Self([const { AtomicPtr::new(null_mut()) }; BUCKETS])
    }

    /// The calling thread's record. `announce` gets a new one first.
    ///
    /// # Safety
    ///
    /// All zeros is a valid `T`.
    #[inline(always)]
    pub unsafe fn own(&self, announce: impl FnOnce(&T)) -> &T {
        let owner: usize;
        // SAFETY: it only reads a register.
        unsafe { core::arch::asm!("mv {}, tp", out(reg) owner, options(nomem, nostack)) };
        let bucket = &self.0[(owner >> 12) % BUCKETS];
        let mut entry = bucket.load(Relaxed);
        // SAFETY: an entry is whole before it is linked, and is never unmapped.
        while let Some(known) = unsafe { entry.as_ref() } {
            if known.owner == owner {
                return &known.record;
            }
            entry = known.next;
        }
        Self::add(bucket, owner, announce)
    }

    #[cold]
    #[inline(never)]
    fn add(bucket: &AtomicPtr<Entry<T>>, owner: usize, announce: impl FnOnce(&T)) -> &T {
        let address = kernel::map(0, size_of::<Entry<T>>());
        let address = address.unwrap_or_else(|| kernel::abort(b"malloc: no room for a thread\n"));
        let entry: *mut Entry<T> = core::ptr::with_exposed_provenance_mut(address);
        // SAFETY: the mapping is new and holds zeros.
        unsafe {
            announce(&(*entry).record);
            (*entry).owner = owner;
            while bucket.compare_exchange((*entry).next, entry, Release, Relaxed).is_err() {
                (*entry).next = bucket.load(Relaxed);
            }
            &(*entry).record
        }
    }
}
