//! The allocator proper, in the paper's segregated layout. It reads and writes no object, its links
//! are 16-bit indices, and it has no atomic operation: one thread at a time runs it.
//!
//! An object is its offset in the heap. Slab 0 is never used, so 0 stands for none.
//! Indices are reduced to their arrays' sizes, since the data of a panic would need relocations.

use nextgen_abi::{HEAP, HEAP_BYTES, METADATA, METADATA_BYTES};

use crate::classes::{self, CLASSES, GRAIN, MAX_SMALL};
use crate::kernel;

pub const SLAB: usize = 1 << 16;
const SLABS: usize = HEAP_BYTES as usize / SLAB;
const SLOTS: usize = SLAB / GRAIN;
const LISTS: usize = CLASSES.next_power_of_two();
/// Once more empty slabs than this hold pages, they all go back to the OS.
pub const MAX_DIRTY: usize = 16;
/// The link of a slot that holds an object.
const LIVE: u16 = u16::MAX;

#[derive(Clone, Copy)]
struct Slab {
    /// Of each object, or 0 if it is empty or part of a large one.
    size: u16,
    /// The slabs of the large object that starts here.
    run: u16,
    used: u16,
    /// The latest freed slot, plus 1. With none, the slots from `used` on have never been used.
    free: u16,
    /// Among the slabs of its class that have room.
    previous: u16,
    next: u16,
    slots: u16,
    /// It is empty, and may hold pages.
    is_dirty: bool,
}

/// All zeros is an empty heap.
#[repr(C)]
pub struct Slabs {
    /// For each slot, [`LIVE`] or the next value of its slab's `free`.
    links: [[u16; SLOTS]; SLABS],
    /// The first slab with room, for each class.
    open: [u16; LISTS],
    dirty: usize,
    /// No slab from here on has been used, and none below `lowest` is empty.
    end: usize,
    lowest: usize,
    taken: [u64; SLABS / 64],
    slabs: [Slab; SLABS],
}

const _: () = assert!(size_of::<Slabs>() < METADATA_BYTES as usize - crate::service::STACK_BYTES);

impl Slabs {
    /// # Safety
    ///
    /// The metadata is mapped, and nobody else is using it.
    pub unsafe fn get() -> &'static mut Self {
        // SAFETY: the caller's.
        unsafe { &mut *core::ptr::with_exposed_provenance_mut(METADATA as usize) }
    }

    /// An object of `size` bytes, plus 1 if it is known to hold zeros. 0 if there is no room.
    #[inline(never)]
    pub fn alloc(&mut self, size: usize) -> u32 {
        if size <= MAX_SMALL {
            return self.alloc_small(classes::class_of(size));
        }
        let run = size.div_ceil(SLAB);
        let Some((first, is_clean)) = self.take(run) else { return 0 };
        self.slabs[first % SLABS].run = run as u16;
        (first * SLAB) as u32 + u32::from(is_clean)
    }

    #[inline(always)]
    pub fn alloc_small(&mut self, class: usize) -> u32 {
        if self.open[class % LISTS] == 0 && self.add_slab(class).is_none() {
            return 0;
        }
        let index = usize::from(self.open[class % LISTS]);
        let slab = &mut self.slabs[index % SLABS];
        let slot = slab.free.checked_sub(1).unwrap_or(slab.used);
        let link = &mut self.links[index % SLABS][usize::from(slot) % SLOTS];
        if slab.free != 0 {
            slab.free = *link;
        }
        *link = LIVE;
        slab.used += 1;
        let object = index * SLAB + usize::from(slot) * usize::from(slab.size);
        if slab.used == slab.slots {
            self.close(class, index);
        }
        object as u32
    }

    /// The size of a live object. Anything else ends the program.
    #[inline(always)]
    pub fn size_of(&self, object: u32) -> usize {
        let (index, offset) = (object as usize / SLAB, object as usize % SLAB);
        let (size, run) = (
            usize::from(self.slabs[index % SLABS].size),
            usize::from(self.slabs[index % SLABS].run),
        );
        match offset.checked_div(size) {
            Some(slot)
                if slot * size == offset && self.links[index % SLABS][slot % SLOTS] == LIVE =>
            {
                size
            }
            None if offset == 0 && run != 0 => run * SLAB,
            _ => kernel::abort(b"offload: double free, or a pointer to no live object\n"),
        }
    }

    #[inline(always)]
    pub fn free(&mut self, object: u32) {
        let (index, size) = (object as usize / SLAB, self.size_of(object));
        let slab = &mut self.slabs[index % SLABS];
        if size > MAX_SMALL {
            slab.run = 0;
            return self.give(index, size / SLAB);
        }
        let slot = (object as usize % SLAB).checked_div(size).unwrap_or(0);
        self.links[index % SLABS][slot % SLOTS] =
            core::mem::replace(&mut slab.free, slot as u16 + 1);
        slab.used -= 1;
        if slab.used + 1 == slab.slots {
            self.reopen(classes::class_of(size), index);
        } else if slab.used == 0 && (slab.previous, slab.next) != (0, 0) {
            // A class keeps its last slab, or one object would take and give it over and over.
            slab.size = 0;
            self.close(classes::class_of(size), index);
            self.give(index, 1);
        }
    }

    #[cold]
    fn add_slab(&mut self, class: usize) -> Option<()> {
        let (index, size) = (self.take(1)?.0, classes::size_of(class));
        let slab = &mut self.slabs[index % SLABS];
        (slab.size, slab.slots, slab.free) =
            (size as u16, SLAB.checked_div(size).unwrap_or(0) as u16, 0);
        self.reopen(class, index);
        Some(())
    }

    fn reopen(&mut self, class: usize, index: usize) {
        let next = core::mem::replace(&mut self.open[class % LISTS], index as u16);
        self.slabs[usize::from(next)].previous = index as u16;
        (self.slabs[index % SLABS].previous, self.slabs[index % SLABS].next) = (0, next);
    }

    fn close(&mut self, class: usize, index: usize) {
        let Slab { previous, next, .. } = self.slabs[index % SLABS];
        self.slabs[usize::from(next)].previous = previous;
        *if previous == 0 {
            &mut self.open[class % LISTS]
        } else {
            &mut self.slabs[usize::from(previous)].next
        } = next;
    }

    /// The lowest `run` empty slabs in a row, and whether none of them holds pages.
    #[inline(never)]
    fn take(&mut self, run: usize) -> Option<(usize, bool)> {
        let mut first = self.lowest.max(1);
        let mut index = first;
        while index - first < run {
            let word = *self.taken.get(index / 64)?;
            let is_taken = word >> (index % 64) & 1 != 0;
            index = if word == u64::MAX { (index | 63) + 1 } else { index + 1 };
            if is_taken {
                first = index;
            }
        }
        let dirty = self.dirty;
        for index in first..index {
            self.taken[index % SLABS / 64] |= 1 << (index % 64);
            self.dirty -= usize::from(core::mem::take(&mut self.slabs[index % SLABS].is_dirty));
        }
        self.end = self.end.max(index);
        if run == 1 {
            self.lowest = index;
        }
        Some((first, dirty == self.dirty))
    }

    #[inline(never)]
    fn give(&mut self, first: usize, run: usize) {
        for index in first..first + run {
            self.taken[index % SLABS / 64] &= !(1 << (index % 64));
            self.slabs[index % SLABS].is_dirty = true;
        }
        self.lowest = self.lowest.min(first);
        self.dirty += run;
        if self.dirty > MAX_DIRTY {
            self.purge();
        }
    }

    fn purge(&mut self) {
        let mut first = self.lowest;
        for index in self.lowest..=self.end {
            let slab = self.slabs.get_mut(index);
            if slab.is_some_and(|slab| core::mem::take(&mut slab.is_dirty)) {
                continue;
            }
            if let Some(links @ [_, ..]) = self.links.get_mut(first..index) {
                // SAFETY: the slabs are empty, and zeros are links of slots with no object.
                unsafe {
                    kernel::discard(HEAP as usize + first * SLAB, links.len() * SLAB);
                    kernel::discard(links.as_mut_ptr().expose_provenance(), size_of_val(links));
                }
                self.dirty -= links.len();
            }
            if self.dirty == 0 {
                break;
            }
            first = index + 1;
        }
    }
}
