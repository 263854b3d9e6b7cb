//! The calling thread's side of each protocol.

use core::ptr::NonNull;
use core::sync::atomic::{AtomicU32, AtomicUsize, Ordering::*};

use nextgen_abi::operation::START;
use nextgen_abi::{HEAP, HEAP_BYTES, METADATA_BYTES, Protocol};

use crate::channel::{Channel, ask};
use crate::classes::{self, EVEN, GRAIN, MAX_SMALL};
use crate::slabs::{MAX_DIRTY, SLAB, Slabs};
use crate::{kernel, os, service};

/// What C promises of every object.
pub const ALIGNMENT: usize = GRAIN;
/// Anything larger goes to the program's own allocator.
const MAX_SIZE: usize = 1 << 30;

// The states of the whole library, after those of the protocols.
const UNSTARTED: u32 = 0;
const OFF: u32 = 1;
const RING: u32 = 2 + Protocol::Ring as u32;
const INLINE: u32 = 2 + Protocol::Inline as u32;

static STATE: AtomicU32 = AtomicU32::new(UNSTARTED);
static LOCK: AtomicU32 = AtomicU32::new(0);

fn start() -> Option<Protocol> {
    let protocol = Protocol::new(os::offload(START, LOCK.as_ptr().expose_provenance(), 0) as u64)?;
    kernel::map(HEAP as usize, (HEAP_BYTES + METADATA_BYTES) as usize)?;
    if protocol != Protocol::Inline {
        // SAFETY: the metadata has just been mapped, which can succeed only once.
        unsafe { service::start() }?;
    }
    Some(protocol)
}

/// Has the allocator answer, by whichever protocol.
#[inline(never)]
fn consult(channel: &Channel, question: u32, argument: u32) -> u32 {
    if STATE.load(Relaxed) != INLINE {
        return channel.ask(question, argument);
    }
    while LOCK.swap(1, Acquire) != 0 {
        kernel::give_way();
    }
    // SAFETY: this thread holds the lock.
    let answer = service::decide(question, argument, unsafe { Slabs::get() });
    LOCK.store(0, Release);
    answer
}

/// While it is shut, all zeros, no request passes.
pub struct Gate {
    max_size: AtomicUsize,
    bytes: AtomicUsize,
}

impl Gate {
    pub const fn shut() -> Self {
        Self { max_size: AtomicUsize::new(0), bytes: AtomicUsize::new(0) }
    }

    /// A thread that comes while another is starting the service uses the program's own allocator.
    #[inline(never)]
    pub fn open(&self) {
        if STATE.load(Acquire) == UNSTARTED
            && STATE.compare_exchange(UNSTARTED, OFF, Acquire, Relaxed).is_ok()
        {
            STATE.store(start().map_or(OFF, |protocol| 2 + protocol as u32), Release);
        }
        if STATE.load(Acquire) > OFF && self.max_size.load(Relaxed) == 0 {
            self.bytes.store(HEAP_BYTES as usize, Release);
            self.max_size.store(MAX_SIZE, Release);
        }
    }

    /// The object's offset, plus 1 if it holds zeros. A class whose size is a multiple of
    /// `alignment`, at most 64, has that alignment.
    #[inline(always)]
    fn fetch(&self, size: usize, alignment: usize) -> Option<u32> {
        let last = size.wrapping_sub(1);
        if last >= self.max_size.load(Relaxed) {
            return None;
        }
        let (last, channel) = (last | (alignment - 1), Channel::own());
        let object = if last < EVEN * GRAIN && STATE.load(Relaxed) == RING {
            channel.take(last / GRAIN)
        } else {
            consult(channel, ask::ALLOC, last as u32 + 1)
        };
        (object != 0).then(|| {
            channel.allocs.set(channel.allocs.get() + 1);
            object
        })
    }

    #[inline(always)]
    pub fn alloc(&self, size: usize, alignment: usize) -> Option<NonNull<u8>> {
        pointer_to(self.fetch(size, alignment)?)
    }

    /// The same for any alignment, and before the gate has been opened.
    #[inline(never)]
    pub fn alloc_any(&self, size: usize, alignment: usize) -> Option<NonNull<u8>> {
        if size > MAX_SIZE || alignment > SLAB || !alignment.is_power_of_two() {
            return None;
        }
        self.open();
        // A class whose size is a power of two is aligned to that, and a large object to a slab.
        let size = if alignment > 64 && size <= MAX_SMALL {
            size.max(alignment).next_power_of_two()
        } else {
            size
        };
        self.alloc(size.max(1), alignment.clamp(ALIGNMENT, 64))
    }

    /// An object for `calloc`, and whether it holds zeros already.
    #[inline(always)]
    pub fn alloc_to_clear(&self, size: usize) -> Option<(NonNull<u8>, bool)> {
        let object = self.fetch(size, ALIGNMENT).or_else(|| self.open_and_fetch(size))?;
        let pointer = pointer_to(object)?;
        // Few of so many slabs can hold pages, and clearing would give pages to them all.
        let discards = object & 1 == 0 && size > MAX_DIRTY * SLAB;
        if discards {
            // SAFETY: the object is new, and has whole slabs.
            unsafe { kernel::discard(pointer.as_ptr().addr(), size) };
        }
        Some((pointer, discards || object & 1 != 0))
    }

    #[inline(never)]
    fn open_and_fetch(&self, size: usize) -> Option<u32> {
        (size <= MAX_SIZE).then(|| self.open())?;
        self.fetch(size.max(1), ALIGNMENT)
    }

    #[inline(always)]
    fn offset_of(&self, pointer: *mut u8) -> Option<u32> {
        let offset = pointer.addr().wrapping_sub(HEAP as usize);
        (offset < self.bytes.load(Relaxed)).then_some(offset as u32)
    }

    pub fn owns(&self, pointer: *mut u8) -> bool {
        self.offset_of(pointer).is_some()
    }

    /// The size of the object at `pointer`, if it is ours. Only the allocator knows it.
    #[inline(always)]
    pub fn size_of(&self, pointer: *mut u8) -> Option<usize> {
        self.offset_of(pointer).map(|object| consult(Channel::own(), ask::SIZE, object) as usize)
    }

    /// Whether `realloc` can leave an object of `old_size` where it is.
    #[inline(always)]
    pub fn keeps(&self, old_size: usize, size: usize) -> bool {
        match size {
            1..=MAX_SMALL => classes::size_of(classes::class_of(size)) == old_size,
            _ => size <= old_size && size > old_size / 4,
        }
    }

    /// Frees `pointer` if it is ours, and tells whether it did.
    ///
    /// # Safety
    ///
    /// The caller gives the object up.
    #[inline(always)]
    pub unsafe fn free(&self, pointer: *mut u8) -> bool {
        let Some(object) = self.offset_of(pointer) else { return false };
        let channel = Channel::own();
        channel.frees.set(channel.frees.get() + 1);
        if STATE.load(Relaxed) != RING {
            consult(channel, ask::FREE, object);
        } else if channel.add_free(object) {
            channel.flush();
        }
        true
    }
}

#[inline(always)]
fn pointer_to(object: u32) -> Option<NonNull<u8>> {
    NonNull::new(core::ptr::with_exposed_provenance_mut(HEAP as usize + (object & !1) as usize))
}
