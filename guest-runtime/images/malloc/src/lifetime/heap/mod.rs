//! The heap of the paper's section 6. It deals in offsets and never touches an object, so its
//! tests run on the host, with another `os`.

mod bits;
mod global;
mod lines;
mod local;

use core::sync::atomic::AtomicU32;

use llama_abi::{CLASSES, Counter, HEAP_BYTES};

use self::bits::Bits;
pub use self::bits::Word;
pub use self::lines::Marks;
pub use self::local::Local;
use super::os;

pub const HUGE_PAGE: usize = 2 << 20;
pub const BLOCK: usize = 8 << 10;
pub const SPAN: usize = 2 * BLOCK;
pub const LINE: usize = 128;
/// Small objects have whole multiples of this.
pub const GRAIN: usize = 16;

pub const PAGES: usize = HEAP_BYTES as usize / HUGE_PAGE;
const BLOCKS: usize = HUGE_PAGE / BLOCK;
const SPANS: usize = HUGE_PAGE / SPAN;
/// Of a page's counts. Each is as long as a line of the cache.
const ROWS: usize = SPANS * size_of::<AtomicU32>() / 64;

/// In a span's count, the reference of the thread that has it open.
const OPEN: u32 = 1 << 31;

/// All zeros is a free page. The counts come first, so that each row fills a line.
#[repr(C, align(64))]
pub struct Page {
    /// The objects in each span of small ones. Neighbouring spans tend to be different threads',
    /// so their counts take the rows in turn.
    counts: [[AtomicU32; SPANS / ROWS]; ROWS],
    pub class: Word,
    /// 0 until the page is active.
    pub deadline: Word,
    /// Set once it has been in the cache, until the OS has it back.
    is_dirty: Word,
    live: Bits,
    residual: Bits,
    /// The first and the last block of each large object.
    starts: Bits,
    ends: Bits,
    /// The first block of each closed span that had free lines at the last deadline.
    partial: Bits,
}

impl Default for Page {
    fn default() -> Self {
        let (class, deadline, is_dirty, live, residual, starts, ends, partial) = Default::default();
        let counts = [const { [const { AtomicU32::new(0) }; SPANS / ROWS] }; ROWS];
        Self { counts, class, deadline, is_dirty, live, residual, starts, ends, partial }
    }
}

/// What the global allocator keeps under its lock. All zeros is an empty heap.
#[derive(Default)]
pub struct Global {
    pub lock: AtomicU32,
    /// For each class, the next block of its open page, or 0 if it has none.
    open: [Word; CLASSES],
    used: Bits<{ PAGES / 64 }>,
    /// Those among the used pages that are empty, and how many more may be kept so.
    cached: Bits<{ PAGES / 64 }>,
    pub cache_room: Word,
    /// No page from here on has been used.
    top: Word,
    /// For each class, its active pages that have free blocks or lines to recycle.
    roomy: [Bits<{ PAGES / 64 }>; CLASSES],
    /// No deadline is earlier.
    next_deadline: Word,
}

#[derive(Clone, Copy)]
pub struct Heap<'a> {
    pub global: &'a Global,
    /// These two have as many entries as the heap has pages.
    pub pages: &'a [Page],
    pub marks: &'a [Marks],
    /// From now to the deadline of a page of the shortest class.
    pub deadline: &'a Word,
}

/// A thread's statistics.
#[derive(Default)]
#[repr(transparent)]
pub struct Counters([Word; Counter::WORDS]);

impl Counters {
    #[inline(always)]
    pub fn word(&self, index: usize) -> &Word {
        at(&self.0, index)
    }

    #[inline(always)]
    fn add(&self, index: usize, count: usize) {
        self.word(index).set(self.word(index).get().wrapping_add(count));
    }

    #[inline(always)]
    pub fn count(&self, counter: Counter) {
        self.add(counter as usize, 1);
    }
}

/// Indexes with no panic, whose location would need a relocation.
#[inline(always)]
fn at<T>(items: &[T], index: usize) -> &T {
    items.get(index).unwrap_or_else(|| os::corrupt())
}

#[inline(always)]
fn aligned(offset: usize, alignment: usize) -> usize {
    (offset + alignment - 1) & alignment.wrapping_neg()
}

impl Heap<'_> {
    /// The count of the span that `offset` lies in. It is 0 in a large object.
    #[inline(always)]
    fn count_of(&self, offset: usize) -> &AtomicU32 {
        &at(self.pages, offset / HUGE_PAGE).counts[offset / SPAN % ROWS]
            [offset / SPAN % SPANS / ROWS]
    }

    #[inline(always)]
    fn marks_of(&self, offset: usize) -> &Marks {
        at(self.marks, offset / HUGE_PAGE)
    }
}
