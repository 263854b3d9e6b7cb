//! The C functions. Each has the contract, and so the safety conditions, that the C library gives it.

use core::ffi::c_int;
use core::ptr::NonNull;

use crate::gate::{ALIGNMENT, Gate};
use crate::next::next;

pub type Pointer = *mut u8;

pub static GATE: Gate = Gate::shut();

/// Defines `found::NAME`, which gives the program's own function, and `own::NAME`, which calls it.
macro_rules! own {
    ($($name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)*) => {
        pub mod found {
            use super::*;
            $(#[inline(always)]
            pub fn $name() -> Option<unsafe extern "C" fn($($type),*) $(-> $result)?> {
                next!($name: unsafe extern "C" fn($($type),*) $(-> $result)?)
            })*
        }
        pub mod own {
            use super::*;
            $(#[inline(never)]
            pub unsafe extern "C" fn $name($($argument: $type),*) $(-> $result)? {
                // SAFETY: whoever called ours was linked against one, and passed these arguments.
                unsafe { found::$name().unwrap_unchecked()($($argument),*) }
            })*
        }
    };
}

own! {
    malloc(size: usize) -> Pointer;
    free(pointer: Pointer);
    calloc(count: usize, size: usize) -> Pointer;
    realloc(pointer: Pointer, size: usize) -> Pointer;
    memalign(alignment: usize, size: usize) -> Pointer;
    aligned_alloc(alignment: usize, size: usize) -> Pointer;
    posix_memalign(out: *mut Pointer, alignment: usize, size: usize) -> c_int;
    malloc_usable_size(pointer: Pointer) -> usize;
}

#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn malloc(size: usize) -> Pointer {
    GATE.alloc(size, ALIGNMENT).map_or_else(|| malloc_slowly(size.wrapping_sub(1)), NonNull::as_ptr)
}

/// It takes the offset of the last byte, which the gate has worked out already. The object can then
/// go straight into the register that held the size.
#[inline(never)]
extern "C" fn malloc_slowly(last: usize) -> Pointer {
    let size = last.wrapping_add(1);
    // SAFETY: any size will do.
    GATE.alloc_any(size, ALIGNMENT).map_or_else(|| unsafe { own::malloc(size) }, NonNull::as_ptr)
}

/// Lets `free` take the objects that other functions have allocated.
pub fn open_gate() {
    GATE.open();
}

/// Whether the object is the heap's, and not the program's allocator's.
pub fn owns(pointer: Pointer) -> bool {
    GATE.owns(pointer)
}

#[unsafe(no_mangle)]
#[inline(never)]
pub unsafe extern "C" fn free(pointer: Pointer) {
    // SAFETY: the caller gives the object up, and its address tells whose it is.
    unsafe {
        if !GATE.free(pointer) && !pointer.is_null() {
            own::free(pointer);
        }
    }
}

/// The 16-byte units that cover `size` bytes. An object of the unit is a whole number of them.
fn units(size: usize) -> core::ops::Range<usize> {
    0..size.div_ceil(ALIGNMENT)
}

#[unsafe(no_mangle)]
pub extern "C" fn calloc(count: usize, size: usize) -> Pointer {
    let total = count.saturating_mul(size);
    let Some((object, is_clear)) = GATE.alloc_to_clear(total) else {
        // SAFETY: any sizes will do.
        return unsafe { own::calloc(count, size) };
    };
    #[cfg(feature = "large")]
    if total >= crate::large::LARGE && !is_clear {
        // SAFETY: the object is new.
        return unsafe { crate::large::clear(object.as_ptr(), total) };
    }
    for unit in units(if is_clear { 0 } else { total }) {
        // SAFETY: it lies in the new object.
        unsafe { object.cast::<u128>().add(unit).write(0) };
    }
    object.as_ptr()
}

/// # Safety
///
/// Both hold `size` bytes, are aligned to 8, and do not overlap.
pub unsafe fn copy(from: Pointer, to: Pointer, size: usize) {
    // SAFETY: every offset is below `size`.
    unsafe {
        (0..size / 8)
            .for_each(|word| to.cast::<u64>().add(word).write(from.cast::<u64>().add(word).read()));
        (size & !7..size).for_each(|byte| to.add(byte).write(from.add(byte).read()));
    }
}

#[unsafe(no_mangle)]
#[inline(never)]
pub unsafe extern "C" fn realloc(pointer: Pointer, mut size: usize) -> Pointer {
    if pointer.is_null() {
        return malloc(size);
    }
    // SAFETY: it only copies. Left to itself, the compiler saves registers before the test above.
    unsafe { core::arch::asm!("mv {}, {}", out(reg) size, in(reg) size, options(nomem, nostack)) };
    // SAFETY: the caller owns the object, and gives it up if another is returned.
    unsafe {
        let Some(old_size) = GATE.size_of(pointer) else { return realloc_own(pointer, size) };
        if GATE.keeps(old_size, size) {
            return pointer;
        }
        #[cfg(feature = "large")]
        if old_size.min(size) >= crate::large::LARGE {
            return crate::large::realloc(pointer, old_size.min(size), size);
        }
        let new = if size == 0 { nothing() } else { malloc(size) };
        if !new.is_null() {
            copy(pointer, new, old_size.min(size));
        }
        if !new.is_null() || size == 0 {
            GATE.free(pointer);
        }
        new
    }
}

/// What `realloc` to size 0 gives: null in glibc, and an empty object in musl. The program's allocator knows.
#[cold]
#[inline(never)]
extern "C" fn nothing() -> Pointer {
    // SAFETY: the object is its own.
    unsafe { own::realloc(own::malloc(1), 0) }
}

/// Resizes an object of the program's allocator, and moves it to the unit if it has become small.
unsafe fn realloc_own(pointer: Pointer, size: usize) -> Pointer {
    // SAFETY: resizing first makes sure that there are `size` bytes to copy.
    unsafe {
        let resized = own::realloc(pointer, size);
        if resized.is_null() {
            return resized;
        }
        let Some(small) = GATE.alloc(size, ALIGNMENT) else { return resized };
        copy(resized, small.as_ptr(), size);
        free(resized);
        small.as_ptr()
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn memalign(alignment: usize, size: usize) -> Pointer {
    // SAFETY: it checks its arguments.
    GATE.alloc_any(size, alignment)
        .map_or_else(|| unsafe { own::memalign(alignment, size) }, NonNull::as_ptr)
}

#[unsafe(no_mangle)]
extern "C" fn aligned_alloc(alignment: usize, size: usize) -> Pointer {
    // SAFETY: it checks its arguments.
    GATE.alloc_any(size, alignment)
        .map_or_else(|| unsafe { own::aligned_alloc(alignment, size) }, NonNull::as_ptr)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn posix_memalign(out: *mut Pointer, alignment: usize, size: usize) -> c_int {
    let object =
        if alignment >= size_of::<Pointer>() { GATE.alloc_any(size, alignment) } else { None };
    // SAFETY: `out` is the caller's place for a pointer.
    unsafe {
        let Some(object) = object else { return own::posix_memalign(out, alignment, size) };
        out.write(object.as_ptr());
    }
    0
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn malloc_usable_size(pointer: Pointer) -> usize {
    // SAFETY: what is not the unit's is null or the program's allocator's.
    GATE.size_of(pointer).unwrap_or_else(|| unsafe { own::malloc_usable_size(pointer) })
}
