//! A thread's allocator: bump allocation in block spans and in their free lines, as in section 6.6.

use core::sync::atomic::Ordering::*;

use llama_abi::{CLASSES, Counter};

use super::{BLOCK, Counters, GRAIN, Heap, LINE, OPEN, SPAN, Word, aligned, at};

/// An open span, and the free lines in it that are being filled.
#[derive(Default)]
struct Bump {
    next: Word,
    /// 0 if no span is open.
    limit: Word,
    is_recycled: Word,
}

/// All zeros is a new one.
#[derive(Default)]
pub struct Local {
    pub counters: Counters,
    spans: [Bump; CLASSES],
    overflow: [Bump; CLASSES],
    /// Set while the spans change. A thread that finds it set has inherited them in a `fork`.
    is_changing: Word,
}

impl Bump {
    #[inline(always)]
    fn take(&self, size: usize, alignment: usize) -> Option<usize> {
        let offset = aligned(self.next.get(), alignment);
        (offset + size <= self.limit.get()).then(|| {
            self.next.set(offset + size);
            offset
        })
    }

    fn span(&self) -> Option<usize> {
        Some(self.limit.get().checked_sub(1)? / SPAN * SPAN)
    }

    fn aim(&self, next: usize, limit: usize) {
        self.limit.set(0);
        self.next.set(next);
        self.limit.set(limit);
    }
}

impl Local {
    /// The offset of a new object, and whether it holds zeros. `alignment` is a power of two, from
    /// a grain to a huge page.
    #[inline(always)]
    pub fn alloc(
        &self,
        heap: Heap,
        class: usize,
        size: usize,
        alignment: usize,
    ) -> Option<(usize, bool)> {
        let object = if size > BLOCK || alignment > BLOCK {
            let (blocks, alignment) = (size.div_ceil(BLOCK), alignment.div_ceil(BLOCK));
            let grant = heap.lock(&self.counters).take_large(class, blocks, alignment)?;
            (grant.offset, grant.is_fresh)
        } else {
            let size = aligned(size, GRAIN);
            let offset = at(&self.spans, class)
                .take(size, alignment)
                .or_else(|| self.refill(heap, class, size, alignment))?;
            heap.count_of(offset).fetch_add(1, Relaxed);
            heap.marks_of(offset).flip(offset, offset + size - GRAIN);
            (offset, false)
        };
        self.counters.add(class, 1);
        Some(object)
    }

    #[inline(always)]
    pub fn free(&self, heap: Heap, offset: usize) {
        self.counters.count(Counter::Frees);
        if heap.count_of(offset).load(Relaxed) == 0 {
            return heap.lock(&self.counters).free_large(offset);
        }
        let marks = heap.marks_of(offset);
        marks.flip(offset, marks.last_of(offset));
        self.let_go(heap, offset, 1);
    }

    #[cfg(test)]
    pub fn open_spans(&self, class: usize) -> [Option<usize>; 2] {
        [self.spans[class].span(), self.overflow[class].span()]
    }

    /// Drops references to a span. Whoever drops the last frees it.
    #[inline(always)]
    fn let_go(&self, heap: Heap, offset: usize, references: u32) {
        if heap.count_of(offset).fetch_sub(references, AcqRel) == references {
            heap.lock(&self.counters).free_span(offset);
        }
    }

    #[inline(never)]
    fn refill(&self, heap: Heap, class: usize, size: usize, alignment: usize) -> Option<usize> {
        if self.is_changing.get() != 0 {
            self.spans.iter().chain(&self.overflow).for_each(|bump| bump.limit.set(0));
        }
        self.is_changing.set(1);
        let offset = self.find_room(heap, class, size, alignment);
        self.is_changing.set(0);
        offset
    }

    fn find_room(&self, heap: Heap, class: usize, size: usize, alignment: usize) -> Option<usize> {
        let (main, overflow) = (at(&self.spans, class), at(&self.overflow, class));
        loop {
            // Only a tiny object is sure to fit the next free line. Others do not search.
            if size.max(alignment) > LINE && main.is_recycled.get() != 0 && main.span().is_some() {
                if let Some(offset) = overflow.take(size, alignment) {
                    return Some(offset);
                }
                // With no tiny objects at all, the span would otherwise stay open for ever.
                if overflow.span().is_some() {
                    self.skip_to_next_hole(heap, main);
                }
                self.close(heap, overflow);
                let span = heap.lock(&self.counters).take_span(class)?;
                self.counters.count(Counter::OverflowSpans);
                overflow.aim(span, span + SPAN);
                return overflow.take(size, alignment);
            }
            self.skip_to_next_hole(heap, main);
            if main.span().is_none() {
                self.open(heap, class)?;
            }
            if let Some(offset) = main.take(size, alignment) {
                return Some(offset);
            }
        }
    }

    /// Closes the span if it has none.
    fn skip_to_next_hole(&self, heap: Heap, bump: &Bump) {
        match bump.span().and_then(|span| heap.marks_of(span).hole(span, bump.limit.get())) {
            Some(hole) => bump.aim(hole.start, hole.end),
            None => self.close(heap, bump),
        }
    }

    fn close(&self, heap: Heap, bump: &Bump) {
        if let Some(span) = bump.span() {
            bump.limit.set(0);
            self.let_go(heap, span, OPEN);
        }
    }

    /// Goes on in the overflow span if there is one, and otherwise asks for another.
    fn open(&self, heap: Heap, class: usize) -> Option<()> {
        let (main, overflow) = (at(&self.spans, class), at(&self.overflow, class));
        main.is_recycled.set(0);
        if let limit @ 1.. = overflow.limit.get() {
            overflow.limit.set(0);
            main.aim(overflow.next.get(), limit);
            return Some(());
        }
        let global = heap.lock(&self.counters);
        while let Some(span) = global.take_partial_span(class) {
            // A free in progress on another thread can hide a hole for a moment.
            if let Some(hole) = heap.marks_of(span).hole(span, span) {
                main.is_recycled.set(1);
                main.aim(hole.start, hole.end);
                return Some(());
            } else if heap.count_of(span).fetch_sub(OPEN, AcqRel) == OPEN {
                global.free_span(span);
            }
        }
        let span = global.take_span(class)?;
        main.aim(span, span + SPAN);
        Some(())
    }
}

impl Heap<'_> {
    /// The bytes that the object at `offset` can use.
    #[inline(always)]
    pub fn size_of(&self, offset: usize) -> usize {
        if self.count_of(offset).load(Relaxed) == 0 {
            return self.blocks_of(offset).len() * BLOCK;
        }
        self.marks_of(offset).last_of(offset) + GRAIN - offset
    }
}
