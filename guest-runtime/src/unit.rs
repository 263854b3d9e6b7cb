//! Finding the Memento unit, and issuing its two instructions.

#![allow(unsafe_code)]

use core::ptr::NonNull;
use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering::*, fence};

use isa_ext::Geometry;

/// `UNKNOWN`, `ABSENT` or a [`Unit`]. Being one word, it needs neither a lock nor a fence.
static STATE: AtomicUsize = AtomicUsize::new(UNKNOWN);
const UNKNOWN: usize = 0;
const ABSENT: usize = 1;
/// The paper's until a unit has been found.
static GEOMETRY: AtomicU64 = AtomicU64::new(Geometry::PAPER.word());

/// A region starts at a multiple of 256 KiB, which leaves room for the logarithm of its size.
const SHIFT_MASK: usize = 63;

/// Proof that the unit is on for this program, and so that its instructions are legal.
#[derive(Clone, Copy, Debug)]
pub struct Unit(usize);

impl Unit {
    /// The unit, if the machine has one. Under Linux the first call turns it on.
    #[inline]
    pub fn get() -> Option<Self> {
        match STATE.load(Relaxed) {
            UNKNOWN => Self::discover(),
            ABSENT => None,
            state => Some(Self(state)),
        }
    }

    /// Threads may race here: the kernel gives each of them the same answer.
    #[cold]
    fn discover() -> Option<Self> {
        let unit = crate::region().map(|region| {
            GEOMETRY.store(region.geometry().word(), Relaxed);
            Self(
                region.start() as usize | (region.end() - region.start()).trailing_zeros() as usize,
            )
        });
        STATE.store(unit.map_or(ABSENT, |unit| unit.0), Release);
        unit
    }

    /// Its arenas and size classes.
    pub fn geometry(self) -> Geometry {
        fence(Acquire);
        Geometry::from_word(GEOMETRY.load(Relaxed)).unwrap_or(Geometry::PAPER)
    }

    /// The granule and the largest size, as far as they are known. Those of the paper are safe in any case.
    #[inline]
    pub(crate) fn sizes() -> (usize, usize) {
        let word = GEOMETRY.load(Relaxed) as usize;
        (word >> 16 & 0xffff, word >> 32)
    }

    /// The unit, if `object` came from it. This never turns the unit on.
    #[inline]
    pub(crate) fn owning(object: NonNull<u8>) -> Option<Self> {
        let state = STATE.load(Relaxed);
        Some(Self(state)).filter(|unit| state > ABSENT && unit.contains(object.as_ptr()))
    }

    /// Whether `pointer` lies in the region that the unit allocates from.
    #[inline]
    pub fn contains<T: ?Sized>(self, pointer: *const T) -> bool {
        pointer.addr().wrapping_sub(self.0 & !SHIFT_MASK) >> (self.0 & SHIFT_MASK) == 0
    }

    /// `obj.alloc`: an uninitialised object of at least `bytes` bytes. There is none above the
    /// geometry's largest size, or when the lane is full.
    ///
    /// The object is aligned to 8, and to 16, 32 or 64 when `bytes` is a multiple of that.
    #[inline]
    #[must_use = "the object leaks unless it is freed"]
    pub fn alloc(self, bytes: usize) -> Option<NonNull<u8>> {
        NonNull::new(instructions::obj_alloc(bytes))
    }

    /// `obj.free`. Anything but a live object traps.
    ///
    /// # Safety
    ///
    /// The caller must own `object`, and not use it again.
    #[inline]
    pub unsafe fn free(self, object: NonNull<u8>) {
        // SAFETY: the caller gives the object up.
        unsafe { instructions::obj_free(object.as_ptr()) }
    }

    /// The addresses of the region.
    #[inline]
    pub fn addresses(self) -> core::ops::Range<usize> {
        let start = self.0 & !SHIFT_MASK;
        start..start + (1 << (self.0 & SHIFT_MASK))
    }

    /// [`Unit::alloc`], for a caller that keeps its own record of the unit.
    ///
    /// # Safety
    ///
    /// [`Unit::get`] must have found the unit.
    #[inline]
    pub unsafe fn alloc_unchecked(bytes: usize) -> Option<NonNull<u8>> {
        NonNull::new(instructions::obj_alloc(bytes))
    }

    /// [`Unit::free`], likewise. A null pointer is ignored.
    ///
    /// # Safety
    ///
    /// As for both [`Unit::alloc_unchecked`] and [`Unit::free`].
    #[inline]
    pub unsafe fn free_unchecked(object: *mut u8) {
        // SAFETY: the caller gives the object up.
        unsafe { instructions::obj_free(object) }
    }
}

#[cfg(target_arch = "riscv64")]
mod instructions {
    use core::arch::asm;

    use isa_ext::{Encoding, OBJ_ALLOC, OBJ_FREE};

    const fn opcode(encoding: Encoding) -> u32 {
        encoding.bits & 0x7f
    }

    const fn funct3(encoding: Encoding) -> u32 {
        (encoding.bits >> 12) & 7
    }

    #[inline]
    pub fn obj_alloc(bytes: usize) -> *mut u8 {
        let object;
        // SAFETY: the unit is on, and it writes only memory that the program does not own.
        unsafe {
            asm!(
                ".insn r {}, {}, 0, {}, {}, x0",
                const opcode(OBJ_ALLOC), const funct3(OBJ_ALLOC), lateout(reg) object, in(reg) bytes,
                options(nostack),
            );
        }
        object
    }

    #[inline]
    pub unsafe fn obj_free(object: *mut u8) {
        // SAFETY: the unit is on. Without `nomem`, no use of the object can move past this.
        unsafe {
            asm!(
                ".insn r {}, {}, 0, x0, {}, x0",
                const opcode(OBJ_FREE), const funct3(OBJ_FREE), in(reg) object,
                options(nostack),
            );
        }
    }
}

#[cfg(not(target_arch = "riscv64"))]
mod instructions {
    pub fn obj_alloc(_: usize) -> *mut u8 {
        unreachable!("only RV64 has a unit")
    }

    pub unsafe fn obj_free(_: *mut u8) {
        unreachable!("only RV64 has a unit")
    }
}
