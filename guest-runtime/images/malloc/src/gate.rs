//! The fast paths. They are part of what gets measured, so each is one compare and the instruction.

use core::ptr::NonNull;
use core::sync::atomic::{AtomicUsize, Ordering::*};

use guest_runtime::Unit;
use isa_ext::{CLASSES, HEADER_BYTES, MAX_OBJECT_BYTES, SizeClass};

/// What C promises of every object.
pub const ALIGNMENT: usize = 16;

/// Decides which requests go to the unit. While it is shut, all zeros, none does; so the fast
/// paths need no test of whether the unit is on.
pub struct Gate {
    max_size: AtomicUsize,
    start: AtomicUsize,
    bytes: AtomicUsize,
}

impl Gate {
    pub const fn shut() -> Self {
        Self {
            max_size: AtomicUsize::new(0),
            start: AtomicUsize::new(0),
            bytes: AtomicUsize::new(0),
        }
    }

    /// Turns the unit on, if there is one. Threads that race here store the same values.
    #[inline]
    pub fn open(&self) {
        if self.max_size.load(Relaxed) == 0
            && let Some(unit) = Unit::get()
        {
            self.start.store(unit.addresses().start, Relaxed);
            self.bytes.store(unit.addresses().len(), Release);
            self.max_size.store(MAX_OBJECT_BYTES as usize, Release);
        }
    }

    /// An object of 1 to 512 bytes. `alignment` is 16, 32 or 64: a class whose size is a multiple
    /// of it has that alignment.
    #[inline(always)]
    pub fn alloc(&self, size: usize, alignment: usize) -> Option<NonNull<u8>> {
        let last = size.wrapping_sub(1);
        if last >= self.max_size.load(Relaxed) {
            return None;
        }
        // SAFETY: the gate is open, so the unit is on.
        unsafe { Unit::alloc_unchecked(last | (alignment - 1)) }
    }

    /// The same for any size and any alignment, and before the gate has been opened.
    #[inline(always)]
    pub fn alloc_any(&self, size: usize, alignment: usize) -> Option<NonNull<u8>> {
        if size > MAX_OBJECT_BYTES as usize
            || alignment > HEADER_BYTES as usize
            || !alignment.is_power_of_two()
        {
            return None;
        }
        self.open();
        self.alloc(size.max(1), alignment.max(ALIGNMENT))
    }

    /// An object for `calloc`, and whether it holds zeros already.
    #[inline(always)]
    pub fn alloc_to_clear(&self, size: usize) -> Option<(NonNull<u8>, bool)> {
        Some((self.alloc(size, ALIGNMENT).or_else(|| self.alloc_any(size, ALIGNMENT))?, false))
    }

    /// Whether `realloc` can leave an object of `old_size` where it is.
    #[inline(always)]
    pub fn keeps(&self, old_size: usize, size: usize) -> bool {
        size.div_ceil(ALIGNMENT) == old_size.div_ceil(ALIGNMENT)
    }

    #[inline(always)]
    fn offset_of(&self, pointer: *mut u8) -> Option<usize> {
        // In the opposite order to the stores, so that a half-open gate counts as shut.
        let bytes = self.bytes.load(Relaxed);
        core::sync::atomic::compiler_fence(Acquire);
        let offset = pointer.addr().wrapping_sub(self.start.load(Relaxed));
        (offset < bytes).then_some(offset)
    }

    /// The size of the object at `pointer`, if it came from the unit.
    #[inline(always)]
    pub fn size_of(&self, pointer: *mut u8) -> Option<usize> {
        let lane = self.offset_of(pointer)?.checked_div(self.bytes.load(Relaxed) / CLASSES)?;
        Some(SizeClass::for_size(8 * lane as u64 + 1)?.object_bytes() as usize)
    }

    /// Frees `pointer` if it came from the unit, and tells whether it did.
    ///
    /// # Safety
    ///
    /// The caller gives the object up.
    #[inline(always)]
    pub unsafe fn free(&self, pointer: *mut u8) -> bool {
        // SAFETY: the gate is open, so the unit is on.
        self.offset_of(pointer).map(|_| unsafe { Unit::free_unchecked(pointer) }).is_some()
    }
}
