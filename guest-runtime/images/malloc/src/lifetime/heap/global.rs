//! The global allocator: huge pages, their blocks and their deadlines, as in sections 6.2 to 6.5.
//!
//! Blocks are numbered through the whole heap.

use core::ops::Range;
use core::sync::atomic::Ordering::*;

use llama_abi::{CLASSES, Counter};

use super::{BLOCK, BLOCKS, Counters, HUGE_PAGE, Heap, OPEN, Page, SPAN, SPANS, aligned, at, os};

const SPAN_BLOCKS: usize = SPAN / BLOCK;

/// The global allocator, while a thread has its lock.
pub struct Locked<'a> {
    heap: Heap<'a>,
    counters: &'a Counters,
}

impl Drop for Locked<'_> {
    fn drop(&mut self) {
        self.heap.global.lock.store(0, Release);
    }
}

/// Blocks that have been handed out, by the first.
pub struct Grant {
    pub offset: usize,
    /// Whether they have not been used since the OS zeroed them.
    pub is_fresh: bool,
}

impl<'a> Heap<'a> {
    pub(super) fn lock(self, counters: &'a Counters) -> Locked<'a> {
        while self.global.lock.swap(1, Acquire) != 0 {
            os::give_way();
        }
        Locked { heap: self, counters }
    }

    /// The blocks of the large object at `offset`. Its own bits do not change, so it needs no lock.
    pub(super) fn blocks_of(&self, offset: usize) -> Range<usize> {
        let first = offset / BLOCK;
        if !offset.is_multiple_of(BLOCK) || !at(self.pages, first / BLOCKS).starts.has(first) {
            os::corrupt();
        }
        let (mut number, mut from) = (first / BLOCKS, first % BLOCKS);
        loop {
            if let Some(last) = at(self.pages, number).ends.find(from..BLOCKS, true) {
                return first..number * BLOCKS + last + 1;
            }
            (number, from) = (number + 1, 0);
        }
    }
}

impl Locked<'_> {
    fn page(&self, number: usize) -> &Page {
        at(self.heap.pages, number)
    }

    /// Blocks for a large object, at a multiple of `alignment` blocks.
    pub fn take_large(&self, class: usize, count: usize, alignment: usize) -> Option<Grant> {
        self.meet_deadlines();
        let grant = if count > BLOCKS {
            self.take_pages(class, count)?
        } else {
            (class + 1..CLASSES)
                .find_map(|longer| self.recycle_blocks(longer, count, alignment))
                .or_else(|| self.take_from_open(class, count, alignment))?
        };
        let (first, last) = (grant.offset / BLOCK, grant.offset / BLOCK + count - 1);
        self.page(first / BLOCKS).starts.put(first, true);
        self.page(last / BLOCKS).ends.put(last, true);
        Some(grant)
    }

    pub fn free_large(&self, offset: usize) {
        let blocks = self.heap.blocks_of(offset);
        self.page(blocks.start / BLOCKS).starts.put(blocks.start, false);
        self.page((blocks.end - 1) / BLOCKS).ends.put(blocks.end - 1, false);
        for number in blocks.start / BLOCKS..blocks.end.div_ceil(BLOCKS) {
            self.free_blocks(
                blocks.start.max(number * BLOCKS)..blocks.end.min((number + 1) * BLOCKS),
            );
        }
    }

    /// Opens a span that is all free, and gives its offset.
    pub fn take_span(&self, class: usize) -> Option<usize> {
        self.meet_deadlines();
        let Grant { offset, .. } = (class + 1..CLASSES)
            .rev()
            .find_map(|longer| self.recycle_blocks(longer, SPAN_BLOCKS, SPAN_BLOCKS))
            .or_else(|| self.take_from_open(class, SPAN_BLOCKS, SPAN_BLOCKS))?;
        self.heap.count_of(offset).store(OPEN, Relaxed);
        self.counters.count(Counter::Spans);
        Some(offset)
    }

    /// Opens a span that is partly free, on a page of a longer class.
    pub fn take_partial_span(&self, class: usize) -> Option<usize> {
        self.meet_deadlines();
        let take = |number: usize| {
            while let Some(block) = self.page(number).partial.find(0..BLOCKS, true) {
                self.page(number).partial.put(block, false);
                self.list(number);
                // If its last object has just gone, that thread is waiting to free it.
                let open = |count| (count != 0).then_some(count | OPEN);
                let offset = number * HUGE_PAGE + block * BLOCK;
                if self.heap.count_of(offset).fetch_update(Acquire, Relaxed, open).is_ok() {
                    self.counters.count(Counter::RecycledSpans);
                    return Some(offset);
                }
            }
            None
        };
        (class + 1..CLASSES).rev().find_map(|longer| self.find_roomy(longer, take))
    }

    pub fn free_span(&self, offset: usize) {
        let first = offset / SPAN * SPAN_BLOCKS;
        self.free_blocks(first..first + SPAN_BLOCKS);
    }

    fn find_roomy<T>(&self, class: usize, take: impl Fn(usize) -> Option<T>) -> Option<T> {
        let (roomy, mut from) = (at(&self.heap.global.roomy, class), 0);
        loop {
            let number = roomy.find(from..self.heap.global.top.get(), true)?;
            if let Some(found) = take(number) {
                return Some(found);
            }
            from = number + 1;
        }
    }

    /// Free blocks of an active page of `class`. They are not residual.
    fn recycle_blocks(&self, class: usize, count: usize, alignment: usize) -> Option<Grant> {
        self.find_roomy(class, |number| {
            let first = self.page(number).live.find_gap(count, alignment)?;
            self.page(number).live.fill(first..first + count, true);
            self.list(number);
            self.counters.add(Counter::RecycledBlocks as usize, count);
            Some(Grant { offset: number * HUGE_PAGE + first * BLOCK, is_fresh: false })
        })
    }

    fn take_from_open(&self, class: usize, count: usize, alignment: usize) -> Option<Grant> {
        let open = at(&self.heap.global.open, class);
        let (number, mut first) = (open.get() / BLOCKS, aligned(open.get(), alignment));
        if open.get() == 0 || first + count > (number + 1) * BLOCKS {
            let new = self.reuse_page(class).or_else(|| self.open_pages(class, 1))?;
            if open.get() != 0 {
                self.activate(number, class);
            }
            first = new * BLOCKS;
        }
        self.make_residual(first..first + count);
        let is_full = (first + count).is_multiple_of(BLOCKS);
        open.set(if is_full { 0 } else { first + count });
        if is_full {
            self.activate(first / BLOCKS, class);
        }
        Some(Grant {
            offset: first * BLOCK,
            is_fresh: self.page(first / BLOCKS).is_dirty.get() == 0,
        })
    }

    /// Pages in a row for one object. Shorter classes can recycle the rest of the last.
    fn take_pages(&self, class: usize, count: usize) -> Option<Grant> {
        let start = self.open_pages(class, count.div_ceil(BLOCKS))? * BLOCKS;
        for number in start / BLOCKS..(start + count).div_ceil(BLOCKS) {
            self.make_residual(number * BLOCKS..(start + count).min((number + 1) * BLOCKS));
            self.activate(number, class);
        }
        Some(Grant { offset: start * BLOCK, is_fresh: true })
    }

    fn reuse_page(&self, class: usize) -> Option<usize> {
        let global = self.heap.global;
        let number = global.cached.find(0..global.top.get(), true)?;
        global.cached.put(number, false);
        global.cache_room.set(global.cache_room.get() + 1);
        self.page(number).class.set(class);
        self.counters.count(Counter::PagesReused);
        Some(number)
    }

    /// An empty page goes to the cache if that has room, and otherwise back to the OS.
    fn close_page(&self, number: usize) {
        let (global, room) = (self.heap.global, self.heap.global.cache_room.get());
        self.page(number).is_dirty.set(usize::from(room > 0));
        if room > 0 {
            global.cached.put(number, true);
            global.cache_room.set(room - 1);
        } else {
            global.used.put(number, false);
            os::release(number, at(self.heap.marks, number));
            self.counters.count(Counter::PagesReleased);
        }
    }

    fn open_pages(&self, class: usize, count: usize) -> Option<usize> {
        let global = self.heap.global;
        let first = global
            .used
            .find_gap(count, 1)
            .filter(|first| first + count <= self.heap.pages.len())?;
        global.used.fill(first..first + count, true);
        global.top.set(global.top.get().max(first + count));
        (first..first + count).for_each(|number| self.page(number).class.set(class));
        self.counters.add(Counter::PagesOpened as usize, count);
        Some(first)
    }

    fn make_residual(&self, blocks: Range<usize>) {
        let page = self.page(blocks.start / BLOCKS);
        page.live.fill(blocks.clone(), true);
        page.residual.fill(blocks, true);
    }

    /// Frees blocks of one page. The page is then closed or demoted, if it can.
    fn free_blocks(&self, blocks: Range<usize>) {
        let (number, global) = (blocks.start / BLOCKS, self.heap.global);
        let (page, class) = (self.page(number), self.page(number).class.get());
        page.live.fill(blocks.clone(), false);
        page.residual.fill(blocks.clone(), false);
        page.partial.fill(blocks, false);
        if page.live.is_empty() {
            if page.deadline.get() == 0 {
                at(&global.open, class).set(0);
            }
            page.deadline.set(0);
            self.close_page(number);
        } else if page.residual.is_empty() {
            page.residual.copy_from(&page.live);
            self.activate(number, class - 1);
            self.counters.count(Counter::Demotions);
        }
        self.list(number);
    }

    /// Gives a page a class, and a new deadline.
    fn activate(&self, number: usize, class: usize) {
        let (page, global) = (self.page(number), self.heap.global);
        at(&global.roomy, page.class.get()).put(number, false);
        let span = (0..class).fold(self.heap.deadline.get(), |span, _| span.saturating_mul(10));
        let deadline = (os::now() as usize).saturating_add(span.max(1));
        page.class.set(class);
        page.deadline.set(deadline);
        global.next_deadline.set(global.next_deadline.get().min(deadline));
        self.list(number);
    }

    /// Keeps a page among the roomy ones for just as long as it is that.
    fn list(&self, number: usize) {
        let page = self.page(number);
        let has_room = page.live.find(0..BLOCKS, false).is_some() || !page.partial.is_empty();
        at(&self.heap.global.roomy, page.class.get())
            .put(number, has_room && page.deadline.get() != 0);
    }

    /// Promotes each page that has outlived its deadline, and offers its free lines.
    fn meet_deadlines(&self) {
        let (global, now) = (self.heap.global, os::now() as usize);
        if now < global.next_deadline.get() {
            return;
        }
        global.next_deadline.set(usize::MAX);
        for number in 0..global.top.get() {
            let (class, deadline) =
                (self.page(number).class.get(), self.page(number).deadline.get());
            if deadline > now {
                global.next_deadline.set(global.next_deadline.get().min(deadline));
            } else if deadline != 0 {
                self.find_partial_spans(number);
                self.activate(number, (class + 1).min(CLASSES - 1));
                self.counters.add(Counter::Promotions as usize, usize::from(class + 1 < CLASSES));
            }
        }
    }

    fn find_partial_spans(&self, number: usize) {
        let page = self.page(number);
        for index in 0..SPANS {
            let offset = number * HUGE_PAGE + index * SPAN;
            let is_closed = (1..OPEN).contains(&self.heap.count_of(offset).load(Acquire));
            if is_closed && self.heap.marks_of(offset).hole(offset, offset).is_some() {
                page.partial.put(index * SPAN_BLOCKS, true);
            }
        }
    }
}
