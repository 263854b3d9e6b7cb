//! Sets the heap up, and takes each call to it.

use core::cell::UnsafeCell;
use core::ptr::{NonNull, with_exposed_provenance, with_exposed_provenance_mut};
use core::sync::atomic::{AtomicU32, AtomicUsize, Ordering::*};

use llama_abi::operation::{OPEN, ORACLE, START, WEIGHTS};
use llama_abi::{HEAP, HEAP_BYTES, Settings, predictor};

use crate::heap::{GRAIN, Global, HUGE_PAGE, Heap, Local, Marks, PAGES, Page, Word};
use crate::lstm::{Embedding, Layers};
use crate::predict::{self, Caches, Memos, Model};
use crate::threads::Threads;
use crate::{kernel, os};

/// What C promises of every object.
pub const ALIGNMENT: usize = GRAIN;
/// Anything larger goes to the program's own allocator.
const MAX_SIZE: usize = HEAP_BYTES as usize / 2;

/// It lies in small pages just below the heap, and starts as zeros.
#[repr(C)]
struct Metadata {
    settings: UnsafeCell<Settings>,
    deadline: Word,
    weights: Word,
    global: Global,
    memos: Memos,
    pages: [Page; PAGES],
    marks: [Marks; PAGES],
}

const METADATA: usize = HEAP as usize - size_of::<Metadata>();

struct Thread {
    local: Local,
    caches: Caches,
}

const UNSTARTED: u32 = 0;
const OFF: u32 = 1;
const ON: u32 = 2;

static STATE: AtomicU32 = AtomicU32::new(UNSTARTED);
static THREADS: Threads<Thread> = Threads::new();

/// Only for use once [`start`] has mapped it.
#[inline(always)]
fn metadata() -> &'static Metadata {
    // SAFETY: zeros are a valid value, and it is never unmapped.
    unsafe { &*with_exposed_provenance(METADATA) }
}

#[inline(always)]
fn settings() -> &'static Settings {
    // SAFETY: it is written once, before any gate opens.
    unsafe { &*metadata().settings.get() }
}

#[inline(always)]
fn heap() -> Heap<'static> {
    let Metadata { global, pages, marks, deadline, .. } = metadata();
    Heap { global, pages, marks, deadline }
}

pub fn model() -> Model {
    let (address, count) = (metadata().weights.get(), settings().vocabulary as usize);
    // SAFETY: with a model, `start` has put these there.
    let (embeddings, layers) = unsafe {
        let first: *const Embedding = with_exposed_provenance(address);
        (core::slice::from_raw_parts(first, count), &*first.add(count).cast::<Layers>())
    };
    Model { layers, embeddings, memos: &metadata().memos, settings: settings() }
}

#[inline(always)]
fn thread() -> &'static Thread {
    // SAFETY: zeros are a valid thread, and the call writes nothing.
    unsafe {
        THREADS.own(|new| {
            _ = os::ask(OPEN, core::ptr::from_ref(&new.local.counters).expose_provenance(), 0)
        })
    }
}

fn start() -> Option<()> {
    kernel::map(METADATA, size_of::<Metadata>() + HEAP_BYTES as usize)?;
    const NOHUGEPAGE: usize = 15;
    // SAFETY: it is only advice.
    unsafe { kernel::call(kernel::MADVISE, [METADATA, size_of::<Metadata>(), NOHUGEPAGE, 0]) };
    let Metadata { settings: place, global, deadline, weights, .. } = metadata();
    // SAFETY: it writes the settings.
    (unsafe {
        os::ask(START, global.lock.as_ptr().expose_provenance(), place.get().expose_provenance())
    } == 0)
        .then_some(())?;
    deadline.set(settings().deadline as usize);
    global.cache_room.set(settings().page_cache as usize);
    if settings().predictor == predictor::MODEL {
        let bytes = settings().vocabulary as usize * size_of::<Embedding>() + size_of::<Layers>();
        weights.set(kernel::map(0, bytes)?);
        // SAFETY: it writes that many bytes.
        unsafe { os::ask(WEIGHTS, weights.get(), 0) };
    }
    Some(())
}

/// The object's offset, and whether it holds zeros.
#[inline(never)]
fn allocate(context: usize, size: usize, alignment: usize) -> Option<(usize, bool)> {
    let Thread { local, caches } = thread();
    let class = match settings().predictor {
        predictor::MODEL => caches.predict(context, size, settings().recheck, &local.counters),
        // SAFETY: it writes nothing.
        predictor::ORACLE => (unsafe { os::ask(ORACLE, 0, 0) }) as usize,
        _ => 0,
    };
    local.alloc(heap(), class, size, alignment)
}

#[inline(never)]
fn deallocate(offset: usize) {
    thread().local.free(heap(), offset);
}

/// While it is shut, all zeros, no request passes.
pub struct Gate {
    bytes: AtomicUsize,
}

impl Gate {
    pub const fn shut() -> Self {
        Self { bytes: AtomicUsize::new(0) }
    }

    /// A thread that comes while another is setting the heap up uses the program's own allocator.
    #[inline(never)]
    pub fn open(&self) {
        if STATE.compare_exchange(UNSTARTED, OFF, Acquire, Acquire).is_ok() {
            STATE.store(start().map_or(OFF, |()| ON), Release);
        }
        if STATE.load(Acquire) == ON {
            self.bytes.store(HEAP_BYTES as usize, Release);
        }
    }

    #[inline(always)]
    fn fetch(&self, context: usize, size: usize, alignment: usize) -> Option<(NonNull<u8>, bool)> {
        let is_ours =
            size <= MAX_SIZE && alignment.is_power_of_two() && self.bytes.load(Relaxed) != 0;
        let (offset, is_clear) = is_ours.then(|| allocate(context, size.max(1), alignment))??;
        Some((NonNull::new(with_exposed_provenance_mut(HEAP as usize + offset))?, is_clear))
    }

    #[inline(always)]
    pub fn alloc(&self, size: usize, alignment: usize) -> Option<NonNull<u8>> {
        Some(self.fetch(predict::context(), size, alignment)?.0)
    }

    /// The same for any alignment, and before the gate has been opened.
    #[inline(always)]
    pub fn alloc_any(&self, size: usize, alignment: usize) -> Option<NonNull<u8>> {
        let context = predict::context();
        if alignment > HUGE_PAGE || !alignment.is_power_of_two() {
            return None;
        }
        self.open_once();
        Some(self.fetch(context, size, alignment.max(ALIGNMENT))?.0)
    }

    /// An object for `calloc`, and whether it holds zeros already.
    #[inline(always)]
    pub fn alloc_to_clear(&self, size: usize) -> Option<(NonNull<u8>, bool)> {
        let context = predict::context();
        self.open_once();
        self.fetch(context, size, ALIGNMENT)
    }

    #[inline(always)]
    fn open_once(&self) {
        if self.bytes.load(Relaxed) == 0 {
            self.open();
        }
    }

    #[inline(always)]
    fn offset_of(&self, pointer: *mut u8) -> Option<usize> {
        Some(pointer.addr().wrapping_sub(HEAP as usize))
            .filter(|&offset| offset < self.bytes.load(Relaxed))
    }

    pub fn owns(&self, pointer: *mut u8) -> bool {
        self.offset_of(pointer).is_some()
    }

    /// The size of the object at `pointer`, if it is ours.
    #[inline(always)]
    pub fn size_of(&self, pointer: *mut u8) -> Option<usize> {
        self.offset_of(pointer).map(|offset| heap().size_of(offset))
    }

    /// Whether `realloc` can leave an object of `old_size` where it is.
    #[inline(always)]
    pub fn keeps(&self, old_size: usize, size: usize) -> bool {
        (1..=old_size).contains(&size) && size + GRAIN > old_size / 2
    }

    /// Frees `pointer` if it is ours, and tells whether it did.
    ///
    /// # Safety
    ///
    /// The caller gives the object up.
    #[inline(always)]
    pub unsafe fn free(&self, pointer: *mut u8) -> bool {
        self.offset_of(pointer).map(deallocate).is_some()
    }
}
