//! `calloc` and `realloc` of large objects, for the heaps that serve those.

use crate::c::{GATE, Pointer, copy, own};

/// From this size on, glibc moves an object's pages, and so touches none.
pub const LARGE: usize = 128 << 10;

/// The offset of the first word from `start` to `end` that is not zero, or else `end`.
#[inline(always)]
unsafe fn first_used(object: Pointer, start: usize, end: usize) -> usize {
    // SAFETY: the caller's object has those words.
    let is_used = |&at: &usize| unsafe { object.add(at).cast::<u64>().read() != 0 };
    (start..end).step_by(8).find(is_used).unwrap_or(end)
}

/// Clears `size` bytes of an object of the heap. It writes no zeros over a page of zeros, so that the
/// pages which the program has not touched take no memory.
#[inline(always)]
pub unsafe fn clear(object: Pointer, size: usize) -> Pointer {
    for (start, end) in pages(object, size) {
        // SAFETY: the object has whole words.
        unsafe {
            for at in (first_used(object, start, end)..end).step_by(8) {
                object.add(at).cast::<u64>().write(0);
            }
        }
    }
    object
}

/// The offsets at which the first `size` bytes of an object start and end in each page.
#[inline(always)]
fn pages(object: Pointer, size: usize) -> impl Iterator<Item = (usize, usize)> {
    const PAGE: usize = 4096;
    let lead = object.addr() % PAGE;
    (0..lead + size)
        .step_by(PAGE)
        .map(move |at| (at.saturating_sub(lead), size.min(at + PAGE - lead)))
}

/// Moves `kept` bytes of an object of the heap, with the same care.
#[inline(always)]
pub unsafe fn realloc(pointer: Pointer, kept: usize, size: usize) -> Pointer {
    // SAFETY: both objects hold `kept` bytes, and the caller gives the old one up.
    unsafe {
        let (new, is_clear) = match GATE.alloc_to_clear(size) {
            Some((new, is_clear)) => (new.as_ptr(), is_clear),
            None => (own::calloc(1, size), true),
        };
        if new.is_null() {
            return new;
        }
        for (start, end) in pages(new, kept) {
            let mut first = first_used(pointer, start, end);
            if !is_clear {
                first = first_used(new, start, first);
            }
            copy(pointer.add(first), new.add(first), end - first);
        }
        GATE.free(pointer);
        new
    }
}
