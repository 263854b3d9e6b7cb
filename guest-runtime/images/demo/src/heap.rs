//! The demo's allocator, which is the unit if there is one. Its software rival works as the fast
//! paths of tcmalloc and mimalloc do: a free list for each size class, with no header, no lock and
//! no merging. Both leave large objects to `talc`.
//!
//! The two entry points have the names of jemalloc's sized interface, so the emulator watches them.

use core::alloc::{GlobalAlloc, Layout};
use core::cell::Cell;
use core::ptr::{self, NonNull};

use guest_runtime::{SoftwareHeap, Unit};

/// The unit's classes, and its largest object.
const STEP: usize = 8;
const CLASSES: usize = 64;
/// An empty list gets this many bytes of objects.
const REFILL: usize = 4096;

pub struct Heap {
    unit: Cell<Option<Unit>>,
    /// Each free object begins with the address of the next.
    lists: [Cell<*mut u8>; CLASSES],
}

// SAFETY: the demo has one thread.
unsafe impl Sync for Heap {}

#[global_allocator]
static HEAP: Heap =
    Heap { unit: Cell::new(None), lists: [const { Cell::new(ptr::null_mut()) }; CLASSES] };

/// Call it before the first allocation.
pub fn choose() {
    HEAP.unit.set(Unit::get());
}

fn large(size: usize) -> Layout {
    Layout::from_size_align(size, STEP).expect("the size came from a layout")
}

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn mallocx(size: usize) -> *mut u8 {
    let class = size.wrapping_sub(1) / STEP;
    let Some(list) = HEAP.lists.get(class) else {
        // SAFETY: the size is over 512.
        return unsafe { SoftwareHeap.alloc(large(size)) };
    };
    if let Some(unit) = HEAP.unit.get() {
        return unit.alloc(size).map_or(ptr::null_mut(), NonNull::as_ptr);
    }
    let object = list.get();
    if object.is_null() {
        return refill(list, STEP * (class + 1));
    }
    // SAFETY: it is free, so it holds a link.
    list.set(unsafe { object.cast::<*mut u8>().read() });
    object
}

/// Gives the first of a run of new objects, and lists the others.
#[cold]
#[inline(never)]
fn refill(list: &Cell<*mut u8>, size: usize) -> *mut u8 {
    // SAFETY: the layout is not empty, and each object lies within the run.
    unsafe {
        let run = SoftwareHeap.alloc(large(REFILL));
        for index in (1..REFILL / size).rev().filter(|_| !run.is_null()) {
            let object = run.add(index * size);
            object.cast::<*mut u8>().write(list.replace(object));
        }
        run
    }
}

/// # Safety
///
/// The caller gives up an object that [`mallocx`] made with this size.
#[unsafe(no_mangle)]
#[inline(never)]
unsafe extern "C" fn sdallocx(object: NonNull<u8>, size: usize) {
    // SAFETY: the size tells whose the object is.
    unsafe {
        match (HEAP.lists.get(size.wrapping_sub(1) / STEP), HEAP.unit.get()) {
            (None, _) => SoftwareHeap.dealloc(object.as_ptr(), large(size)),
            (Some(_), Some(unit)) => unit.free(object),
            (Some(list), None) => object.cast::<*mut u8>().write(list.replace(object.as_ptr())),
        }
    }
}

// SAFETY: every source gives distinct objects that are aligned to 8, and more is refused.
unsafe impl GlobalAlloc for Heap {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.align() <= STEP { mallocx(layout.size()) } else { ptr::null_mut() }
    }

    #[inline]
    unsafe fn dealloc(&self, object: *mut u8, layout: Layout) {
        // SAFETY: the caller gives up an object of this layout, which is never null.
        unsafe { sdallocx(NonNull::new_unchecked(object), layout.size()) }
    }
}
