//! Decides which requests the heap serves. Larger ones go to the program's own allocator.

use core::ptr::{NonNull, with_exposed_provenance_mut};
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::*};

use crate::central::{ALL_BYTES, HEAP, HEAP_BYTES, LOCK, class_at};
use crate::classes::{Class, MAX_SIZE};
use crate::local::Local;
use crate::{abi, kernel};

/// What C promises of every object.
pub const ALIGNMENT: usize = 16;

// The states of the whole library.
const UNSTARTED: u32 = 0;
const OFF: u32 = 1;
const PLAIN: u32 = 2;
const CACHED: u32 = 3;

static STATE: AtomicU32 = AtomicU32::new(UNSTARTED);

fn start() -> Option<u32> {
    // SAFETY: it writes no memory.
    let answer = unsafe { kernel::call(abi::CALL, [LOCK.as_ptr().expose_provenance(), 0, 0, 0]) };
    let has_cache = u32::try_from(answer).ok()?;
    kernel::map(HEAP, ALL_BYTES).map(|_| PLAIN + has_cache)
}

/// While it is shut, all zeros, no request passes.
pub struct Gate {
    max_size: AtomicUsize,
    bytes: AtomicUsize,
    is_cached: AtomicBool,
}

impl Gate {
    pub const fn shut() -> Self {
        Self {
            max_size: AtomicUsize::new(0),
            bytes: AtomicUsize::new(0),
            is_cached: AtomicBool::new(false),
        }
    }

    /// A thread that comes while another is starting the heap uses the program's own allocator.
    #[inline(never)]
    pub fn open(&self) {
        if STATE.load(Acquire) == UNSTARTED
            && STATE.compare_exchange(UNSTARTED, OFF, Acquire, Relaxed).is_ok()
        {
            STATE.store(start().unwrap_or(OFF), Release);
        }
        if let state @ PLAIN.. = STATE.load(Acquire) {
            self.is_cached.store(state == CACHED, Relaxed);
            self.bytes.store(HEAP_BYTES, Release);
            self.max_size.store(MAX_SIZE, Release);
        }
    }

    #[inline(always)]
    pub fn is_open(&self) -> bool {
        self.max_size.load(Relaxed) != 0
    }

    /// The size to serve, if the gate lets it pass. One that is a multiple of `alignment`, at most 64,
    /// has a class with that alignment.
    #[inline(always)]
    fn admit(&self, size: usize, alignment: usize) -> Option<usize> {
        let last = size.wrapping_sub(1);
        (last < self.max_size.load(Relaxed))
            .then(|| if alignment > ALIGNMENT { (last | (alignment - 1)) + 1 } else { size })
    }

    #[inline(always)]
    fn take(&self, local: &Local, size: usize) -> usize {
        // SAFETY: the size has been admitted, and the flag is the kernel's answer.
        unsafe {
            if self.is_cached.load(Relaxed) {
                local.take::<true>(size)
            } else {
                local.take::<false>(size)
            }
        }
    }

    /// The fast path, which calls nothing and so needs no frame. What it refuses comes to [`Self::alloc_any`].
    #[inline(always)]
    pub fn alloc(&self, size: usize, alignment: usize) -> Option<NonNull<u8>> {
        let size = self.admit(size, alignment)?;
        NonNull::new(with_exposed_provenance_mut(self.take(Local::at_hand()?, size)))
    }

    /// The same for any size, alignment and thread, and before the gate has been opened.
    #[inline(always)]
    pub fn alloc_any(&self, size: usize, alignment: usize) -> Option<NonNull<u8>> {
        (size <= MAX_SIZE && alignment <= 64 && alignment.is_power_of_two()).then_some(())?;
        if !self.is_open() {
            self.open();
        }
        let (size, local) = (self.admit(size.max(1), alignment)?, Local::own());
        // SAFETY: as above.
        let object = unsafe {
            let class = Class::serving(size);
            if local.is_empty(class) {
                local.refill(class, self.is_cached.load(Relaxed))
            } else {
                self.take(local, size)
            }
        };
        NonNull::new(with_exposed_provenance_mut(object))
    }

    /// An object for `calloc`, and whether it holds zeros already.
    #[inline(always)]
    pub fn alloc_to_clear(&self, size: usize) -> Option<(NonNull<u8>, bool)> {
        self.alloc(size, ALIGNMENT)
            .or_else(|| self.alloc_any(size, ALIGNMENT))
            .map(|object| (object, false))
    }

    #[inline(always)]
    fn class_of(&self, pointer: *mut u8) -> Option<Class> {
        let offset = pointer.addr().wrapping_sub(HEAP);
        (offset < self.bytes.load(Relaxed)).then(|| class_at(offset))
    }

    pub fn owns(&self, pointer: *mut u8) -> bool {
        self.class_of(pointer).is_some()
    }

    /// The size of the object at `pointer`, if it is ours.
    #[inline(always)]
    pub fn size_of(&self, pointer: *mut u8) -> Option<usize> {
        self.class_of(pointer).map(Class::size)
    }

    /// Whether `realloc` can leave an object of `old_size` where it is.
    #[inline(always)]
    pub fn keeps(&self, old_size: usize, size: usize) -> bool {
        size <= old_size && size >= old_size / 2
    }

    /// Frees `pointer` if it is ours, and tells whether it did.
    ///
    /// # Safety
    ///
    /// The caller gives the object up.
    #[inline(always)]
    pub unsafe fn free(&self, pointer: *mut u8) -> bool {
        let Some(class) = self.class_of(pointer) else { return false };
        // SAFETY: the caller's.
        unsafe {
            match Local::at_hand() {
                Some(local) => self.give(local, class, pointer),
                None => self.give_elsewhere(class, pointer),
            }
        }
        true
    }

    #[inline(always)]
    unsafe fn give(&self, local: &Local, class: Class, pointer: *mut u8) {
        let object = pointer.expose_provenance();
        // SAFETY: the caller gives the object up, and the flag is the kernel's answer.
        unsafe {
            if self.is_cached.load(Relaxed) {
                local.give::<true>(class, object)
            } else {
                local.give::<false>(class, object)
            }
        }
    }

    #[inline(never)]
    unsafe extern "C" fn give_elsewhere(&self, class: Class, pointer: *mut u8) {
        // SAFETY: the caller's.
        unsafe { self.give(Local::own(), class, pointer) }
    }
}
