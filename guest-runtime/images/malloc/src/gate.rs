//! The fast paths. They are part of what gets measured, so each is one compare and the instruction.

use core::ptr::NonNull;
use core::sync::atomic::{AtomicUsize, Ordering::*};

use guest_runtime::Unit;
use isa_ext::linux::DEFAULT_REGION_BYTES;
use isa_ext::{Geometry, HEADER_BYTES};

/// What C promises of every object.
pub const ALIGNMENT: usize = 16;

const REGION_BYTES: usize = DEFAULT_REGION_BYTES as usize;

/// The bits above an offset in the region, which all its addresses share.
#[inline(always)]
pub fn tag_of(address: usize) -> usize {
    address / REGION_BYTES
}

/// The tag of a region that has the size and the alignment which the Linux ABI promises.
pub fn tag_of_region(unit: Unit) -> Option<usize> {
    let addresses = unit.addresses();
    (addresses.len() == REGION_BYTES && addresses.start.is_multiple_of(REGION_BYTES))
        .then(|| tag_of(addresses.start))
}

/// Decides which requests go to the unit. While it is shut, no size is small enough and no address
/// has its tag; so the fast paths need no test of whether the unit is on.
pub struct Gate {
    max_size: AtomicUsize,
    tag: AtomicUsize,
    /// No larger size is worth opening it for.
    limit: AtomicUsize,
    /// The logarithms of a lane and of the granule.
    lane_shift: AtomicUsize,
    granule_shift: AtomicUsize,
    /// What sizes are rounded up to, less 1.
    rounding: AtomicUsize,
}

impl Gate {
    pub const fn shut() -> Self {
        Self {
            max_size: AtomicUsize::new(0),
            tag: AtomicUsize::new(usize::MAX),
            limit: AtomicUsize::new(Geometry::LARGEST_SIZE as usize),
            lane_shift: AtomicUsize::new(0),
            granule_shift: AtomicUsize::new(0),
            rounding: AtomicUsize::new(0),
        }
    }

    /// Turns the unit on, if there is one. Threads that race here store the same values.
    #[inline]
    pub fn open(&self) {
        if self.max_size.load(Relaxed) == 0
            && let Some(unit) = Unit::get()
            && let Some(tag) = tag_of_region(unit)
        {
            let geometry = unit.geometry();
            let (granule, max_size) = (geometry.granule() as usize, geometry.max_size() as usize);
            let lane_shift = REGION_BYTES.trailing_zeros() - geometry.lanes().trailing_zeros();
            self.lane_shift.store(lane_shift as usize, Relaxed);
            self.granule_shift.store(granule.trailing_zeros() as usize, Relaxed);
            self.rounding.store(granule.max(ALIGNMENT) - 1, Relaxed);
            self.limit.store(max_size, Relaxed);
            self.tag.store(tag, Release);
            self.max_size.store(max_size, Release);
        }
    }

    /// An object of up to the largest size. `alignment` is 16, 32 or 64: a class whose size is a multiple
    /// of it has that alignment.
    #[inline(always)]
    pub fn alloc(&self, size: usize, alignment: usize) -> Option<NonNull<u8>> {
        let last = size.wrapping_sub(1);
        if last >= self.max_size.load(Relaxed) {
            return None;
        }
        let object;
        // SAFETY: the gate is open, so the unit is on.
        unsafe {
            // Left to itself, the compiler picks another register and then moves the result.
            core::arch::asm!(
                ".insn {}",
                const isa_ext::obj_alloc(10, 15),
                in("x15") last | (alignment - 1), lateout("x10") object,
                options(nostack),
            );
        }
        NonNull::new(object)
    }

    /// The same for any size and any alignment, and before the gate has been opened.
    #[inline(always)]
    pub fn alloc_any(&self, size: usize, alignment: usize) -> Option<NonNull<u8>> {
        if size > self.limit.load(Relaxed)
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
        size.wrapping_sub(1) | self.rounding.load(Relaxed) == old_size - 1
    }

    #[inline(always)]
    pub fn owns(&self, pointer: *mut u8) -> bool {
        tag_of(pointer.addr()) == self.tag.load(Relaxed)
    }

    /// The size of the object at `pointer`, if it came from the unit.
    #[inline(always)]
    pub fn size_of(&self, pointer: *mut u8) -> Option<usize> {
        self.owns(pointer).then(|| {
            let lane = (pointer.addr() % REGION_BYTES) >> self.lane_shift.load(Relaxed);
            (lane + 1) << self.granule_shift.load(Relaxed)
        })
    }

    /// Frees `pointer` if it came from the unit, and tells whether it did.
    ///
    /// # Safety
    ///
    /// The caller gives the object up.
    #[inline(always)]
    pub unsafe fn free(&self, pointer: *mut u8) -> bool {
        #[cold]
        fn rarely() {}
        if !self.owns(pointer) {
            // This keeps a jump out of the common path.
            rarely();
            return false;
        }
        // SAFETY: the gate is open, so the unit is on.
        unsafe { Unit::free_unchecked(pointer) };
        true
    }
}
