//! The central lists and the pages behind them, which one lock guards.
//!
//! A *span* is some pages that hold objects of one class. An empty one serves any class that takes as
//! many pages. Spans are never joined, and no page goes back to the kernel.

use core::cell::UnsafeCell;
use core::ptr::{with_exposed_provenance, with_exposed_provenance_mut};
use core::sync::atomic::{AtomicU32, Ordering::*};

use crate::classes::{CLASSES, Class, MAX_PAGES, PAGE};
use crate::kernel;

pub const HEAP: usize = 40 << 30;
pub const HEAP_BYTES: usize = 1 << 32;
const PAGES: usize = HEAP_BYTES / PAGE;
/// A byte for each page gives its class, and a record follows for each.
const CLASS_MAP: usize = HEAP + HEAP_BYTES;
const RECORDS: usize = CLASS_MAP + PAGES;
pub const ALL_BYTES: usize = HEAP_BYTES + PAGES * (1 + size_of::<Record>());

pub static LOCK: AtomicU32 = AtomicU32::new(0);
static CENTRAL: Guarded =
    Guarded(UnsafeCell::new(Central { partial: [0; _], empty: [0; _], used_pages: 0 }));

struct Guarded(UnsafeCell<Central>);

// SAFETY: only the holder of the lock looks inside.
unsafe impl Sync for Guarded {}

/// A span is known by its first page, which is never page 0.
struct Record {
    /// The span that the page lies in. The rest counts only for a first page.
    span: u32,
    previous: u32,
    next: u32,
    /// Its objects that threads have, and the first of the others.
    taken: u32,
    free: usize,
}

pub struct Central {
    /// By class, the first span with a free object.
    partial: [u32; CLASSES],
    /// By their pages, the first span that has no class.
    empty: [u32; MAX_PAGES + 1],
    used_pages: usize,
}

/// The first word of a free object, which links to the next.
#[inline(always)]
pub fn link(object: usize) -> *mut usize {
    with_exposed_provenance_mut(object)
}

/// The class of the page at this offset in the heap.
#[inline(always)]
pub fn class_at(offset: usize) -> Class {
    // SAFETY: the map is there while any offset is, and holds only numbers of classes.
    unsafe { Class::new(with_exposed_provenance::<u8>(CLASS_MAP + offset / PAGE).read().into()) }
}

#[inline(always)]
pub fn locked<T>(work: impl FnOnce(&mut Central) -> T) -> T {
    while LOCK.swap(1, Acquire) != 0 {
        kernel::give_way();
    }
    // SAFETY: this thread holds the lock.
    let result = work(unsafe { &mut *CENTRAL.0.get() });
    LOCK.store(0, Release);
    result
}

impl Central {
    fn record(&mut self, page: u32) -> &mut Record {
        // SAFETY: each page has one, which the lock guards.
        unsafe { &mut *with_exposed_provenance_mut::<Record>(RECORDS).add(page as usize % PAGES) }
    }

    /// Links up to `most` objects into a list. It gives the first and their number, which is 0 if the heap is full.
    pub fn fetch(&mut self, class: Class, most: u32) -> (usize, u32) {
        let (mut first, mut last, mut count) = (0, 0, 0);
        while count < most && (self.partial[class.number()] != 0 || self.populate(class).is_some())
        {
            let span = self.partial[class.number()];
            let record = self.record(span);
            let object = record.free;
            // SAFETY: both objects are free.
            unsafe {
                (record.free, record.taken) = (link(object).replace(0), record.taken + 1);
                *(if count == 0 { &raw mut first } else { link(last) }) = object;
            }
            (last, count) = (object, count + 1);
            if record.free == 0 {
                self.unlink(class, span);
            }
        }
        (first, count)
    }

    /// # Safety
    ///
    /// `object` is of `class`, and was fetched and is no longer used.
    pub unsafe fn release(&mut self, class: Class, object: usize) {
        let span = self.record(((object - HEAP) / PAGE) as u32).span;
        if self.record(span).free == 0 {
            self.push(class, span);
        }
        let record = self.record(span);
        // SAFETY: the caller's.
        unsafe { link(object).write(record.free) };
        (record.free, record.taken) = (object, record.taken - 1);
        if record.taken == 0 {
            self.unlink(class, span);
            let others = core::mem::replace(self.empty_spans(class), span);
            self.record(span).next = others;
        }
    }

    fn empty_spans(&mut self, class: Class) -> &mut u32 {
        &mut self.empty[class.pages().min(MAX_PAGES)]
    }

    /// Gives the class a span of free objects.
    fn populate(&mut self, class: Class) -> Option<()> {
        let (pages, size, mut span) = (class.pages(), class.size(), *self.empty_spans(class));
        if span == 0 {
            span = self.used_pages as u32 + 1;
            self.used_pages = Some(self.used_pages + pages).filter(|&used| used < PAGES)?;
        } else {
            *self.empty_spans(class) = self.record(span).next;
        }
        for page in span..span + pages as u32 {
            self.record(page).span = span;
            // SAFETY: the map has a byte for each page.
            unsafe {
                with_exposed_provenance_mut::<u8>(CLASS_MAP + page as usize)
                    .write(class.number() as u8)
            };
        }
        let first = HEAP + span as usize * PAGE;
        let (mut object, end) = (first, first + pages * PAGE);
        while object != 0 {
            let next = if object + 2 * size <= end { object + size } else { 0 };
            // SAFETY: it lies in the span, which nothing uses.
            unsafe { link(object).write(next) };
            object = next;
        }
        self.record(span).free = first;
        self.push(class, span);
        Some(())
    }

    fn push(&mut self, class: Class, span: u32) {
        let next = core::mem::replace(&mut self.partial[class.number()], span);
        (self.record(span).previous, self.record(span).next) = (0, next);
        // The record of page 0 takes the writes that have no neighbour.
        self.record(next).previous = span;
    }

    fn unlink(&mut self, class: Class, span: u32) {
        let Record { previous, next, .. } = *self.record(span);
        self.record(next).previous = previous;
        *(if previous == 0 {
            &mut self.partial[class.number()]
        } else {
            &mut self.record(previous).next
        }) = next;
    }
}
