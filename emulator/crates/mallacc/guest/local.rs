//! A thread's own free lists. The malloc cache holds only copies of their first links, so it may lose
//! them between any two instructions.

use core::cell::Cell;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::abi::*;
use crate::central::{self, link};
use crate::classes::{CLASSES, Class};
use crate::instructions::{ask, tell};
use crate::kernel;
use crate::threads::Threads;

/// A thread that has more free bytes gives half of each list back.
const MAX_BYTES: usize = 4 << 20;
const MAX_LENGTH: u32 = 8192;

static THREADS: Threads<Local> = Threads::new();
/// The first thread has its lists at a fixed address, as near at hand as thread-local storage is.
static FIRST: First = First {
    owner: AtomicUsize::new(0),
    // SAFETY: all zeros are empty lists.
    local: unsafe { core::mem::zeroed() },
};

struct First {
    /// Its thread pointer, plus 1.
    owner: AtomicUsize,
    local: Local,
}

// SAFETY: only the owner uses the lists.
unsafe impl Sync for First {}

struct List {
    head: Cell<usize>,
    length: Cell<u32>,
    /// It starts at 0, and grows each time that the list runs dry.
    limit: Cell<u32>,
}

pub struct Local {
    bytes: Cell<usize>,
    lists: [List; CLASSES],
}

#[inline(always)]
fn owner() -> usize {
    let owner;
    // SAFETY: it only reads a register.
    unsafe { core::arch::asm!("addi {}, tp, 1", out(reg) owner, options(nomem, nostack)) };
    owner
}

impl Local {
    /// Those of this thread, if it is the first.
    #[inline(always)]
    pub fn at_hand() -> Option<&'static Self> {
        (FIRST.owner.load(Relaxed) == owner()).then_some(&FIRST.local)
    }

    #[inline(always)]
    pub fn own() -> &'static Self {
        if FIRST.owner.load(Relaxed) == 0 {
            FIRST.owner.compare_exchange(0, owner(), Relaxed, Relaxed).ok();
        }
        // SAFETY: all zeros are empty lists.
        Self::at_hand().unwrap_or_else(|| unsafe { THREADS.own(|_| {}) })
    }

    #[inline(always)]
    pub fn is_empty(&self, class: Class) -> bool {
        self.lists[class.number()].head.get() == 0
    }

    /// An object, or 0 if its list is empty.
    ///
    /// # Safety
    ///
    /// A class serves `size`, and there is a malloc cache if `CACHED` says so.
    #[inline(always)]
    pub unsafe fn take<const CACHED: bool>(&self, size: usize) -> usize {
        let known = if CACHED { ask::<SZLOOKUP>(size) } else { 0 };
        // SAFETY: the caller's, and the cache knows only what it was told here.
        let (class, bytes) = unsafe {
            if known == 0 {
                let class = Class::serving(size);
                if CACHED {
                    tell::<SZUPDATE>(size, class.size() << NUMBER_BITS | class.number());
                }
                (class, class.size())
            } else {
                (Class::new(known % (1 << NUMBER_BITS)), known >> NUMBER_BITS)
            }
        };
        let (list, number) = (&self.lists[class.number()], class.number());
        let (mut next, mut object) =
            if CACHED { (ask::<HDNEXT>(number), ask::<HDPOP>(number)) } else { (0, 0) };
        if object == 0 {
            object = list.head.get();
            if object == 0 {
                return 0;
            }
            // SAFETY: it is free.
            next = unsafe { link(object).read() };
        }
        list.head.set(next);
        list.length.set(list.length.get() - 1);
        self.bytes.set(self.bytes.get() - bytes);
        if CACHED {
            tell::<NXTPREFETCH>(next, number);
        }
        object
    }

    /// Fetches objects for an empty list, and gives the first, or 0 if the heap is full.
    ///
    /// # Safety
    ///
    /// There is a malloc cache if `is_cached` says so.
    #[inline(never)]
    pub unsafe fn refill(&self, class: Class, is_cached: bool) -> usize {
        let (list, batch) = (&self.lists[class.number()], class.batch());
        let limit = list.limit.get();
        let (object, count) =
            central::locked(|central| central.fetch(class, limit.clamp(1, batch)));
        list.limit.set(if limit < batch { limit + 1 } else { MAX_LENGTH.min(limit + batch) });
        if count > 0 {
            // SAFETY: it is free.
            list.head.set(unsafe { link(object).read() });
            list.length.set(count - 1);
            self.bytes.set(self.bytes.get() + (count as usize - 1) * class.size());
        }
        if is_cached {
            tell::<NXTPREFETCH>(list.head.get(), class.number());
        }
        object
    }

    /// # Safety
    ///
    /// The caller gives up `object`, which is of `class`, and there is a malloc cache if `CACHED` says so.
    #[inline(always)]
    pub unsafe fn give<const CACHED: bool>(&self, class: Class, object: usize) {
        let list = &self.lists[class.number()];
        // SAFETY: the caller's.
        unsafe { link(object).write(list.head.replace(object)) };
        if CACHED {
            tell::<HDPUSH>(class.number(), object);
        }
        list.length.set(list.length.get() + 1);
        self.bytes.set(self.bytes.get() + class.size());
        if list.length.get() > list.limit.get() || self.bytes.get() > MAX_BYTES {
            self.trim::<CACHED>(class);
        }
    }

    #[inline(never)]
    extern "C" fn trim<const CACHED: bool>(&self, class: Class) {
        if class.number() == 0 {
            kernel::abort(b"mallacc: free of an address that was never allocated\n");
        }
        let (list, batch) = (&self.lists[class.number()], class.batch());
        if list.length.get() > list.limit.get() {
            self.release::<CACHED>(class, batch);
            list.limit.set(list.limit.get() + u32::from(list.limit.get() < batch));
        }
        if self.bytes.get() > MAX_BYTES {
            Class::all().for_each(|own| {
                self.release::<CACHED>(own, self.lists[own.number()].length.get().div_ceil(2))
            });
        }
    }

    fn release<const CACHED: bool>(&self, class: Class, most: u32) {
        let list = &self.lists[class.number()];
        let count = most.min(list.length.get());
        central::locked(|central| {
            for _ in 0..count {
                // SAFETY: the list has so many free objects of the class.
                unsafe { central.release(class, list.head.replace(link(list.head.get()).read())) };
            }
        });
        list.length.set(list.length.get() - count);
        self.bytes.set(self.bytes.get() - count as usize * class.size());
        if CACHED {
            tell::<NXTPREFETCH>(list.head.get(), class.number());
        }
    }
}
