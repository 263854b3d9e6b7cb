//! The global allocator: the unit for small objects, a software heap for the rest.

#![allow(unsafe_code)]

use core::alloc::{GlobalAlloc, Layout};
use core::ptr::NonNull;

use isa_ext::HEADER_BYTES;

use crate::Unit;

/// An allocator that asks `obj.alloc` first, and the software heap `S` for whatever is too
/// large, aligned to more than 64, or refused. It is as thread-safe as `S`.
#[derive(Debug, Default)]
pub struct Heap<S> {
    software: S,
}

impl<S> Heap<S> {
    /// A heap that falls back on `software`.
    pub const fn new(software: S) -> Self {
        Self { software }
    }
}

/// The size to ask the unit for, if it can serve `layout`.
///
/// Objects follow the header of a page-aligned arena without gaps, so they have every alignment
/// that divides both their size and the header's.
#[inline]
fn object_bytes(layout: Layout) -> Option<usize> {
    let bytes = layout.pad_to_align().size();
    (bytes <= Unit::sizes().1 && layout.align() <= HEADER_BYTES as usize).then_some(bytes)
}

#[inline]
fn from_unit(layout: Layout) -> Option<*mut u8> {
    let bytes = object_bytes(layout)?;
    Some(Unit::get()?.alloc(bytes)?.as_ptr())
}

/// The offset of the last byte in an object of the layout's class.
fn class(layout: Layout) -> Option<usize> {
    Some(object_bytes(layout)?.saturating_sub(1) | (Unit::sizes().0 - 1))
}

// SAFETY: both sources give distinct blocks that fit the layout, and a block's address tells which
// of them it goes back to.
unsafe impl<S: GlobalAlloc> GlobalAlloc for Heap<S> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are the same.
        from_unit(layout).unwrap_or_else(|| unsafe { self.software.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: a new object has room for the layout; otherwise as in `alloc`.
        unsafe {
            let Some(object) = from_unit(layout) else { return self.software.alloc_zeroed(layout) };
            // A slot that was used before keeps its old contents.
            object.write_bytes(0, layout.size());
            object
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller gives up a block of this heap, which is never null.
        unsafe {
            let object = NonNull::new_unchecked(block);
            match Unit::owning(object) {
                Some(unit) => unit.free(object),
                None => self.software.dealloc(block, layout),
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, old: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the caller owns `block`, and promises that the new layout is valid. The block
        // that it moves to is distinct, and both hold the bytes that are copied.
        unsafe {
            let new = Layout::from_size_align_unchecked(new_size, old.align());
            let moved = if Unit::owning(NonNull::new_unchecked(block)).is_none() {
                let Some(object) = from_unit(new) else {
                    return self.software.realloc(block, old, new_size);
                };
                object
            } else if class(new) == class(old) {
                return block;
            } else {
                self.alloc(new)
            };
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, old.size().min(new_size));
                self.dealloc(block, old);
            }
            moved
        }
    }
}

#[cfg(test)]
mod tests {
    use isa_ext::{Region, SizeClass};

    use super::*;

    #[test]
    fn every_slot_of_the_chosen_class_fits_the_layout() {
        let region = Region::new(1 << 30, 2 << 30).unwrap();
        for align in (0..10).map(|shift| 1 << shift) {
            for size in 1..=600 {
                let class = class(Layout::from_size_align(size, align).unwrap());
                assert_eq!(class.is_some(), size <= 512 && align <= 64);
                let Some(last) = class else { continue };
                let class = SizeClass::for_size(last as u64 + 1).unwrap();
                let arena = region.arena(class, 1).unwrap();
                assert!(class.object_bytes() >= size as u64);
                assert!((0..=255).all(|slot| arena.object(slot).is_multiple_of(align as u64)));
            }
        }
    }
}
