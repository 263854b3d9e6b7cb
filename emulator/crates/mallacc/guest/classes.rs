//! The size classes: steps of 16 bytes up to 256, and then eight for each power of two. Class 0 is none.

pub const MAX_SIZE: usize = 32 << 10;
pub const CLASSES: usize = 73;
pub const PAGE: usize = 8 << 10;
/// The most pages in a span.
pub const MAX_PAGES: usize = 32;

static SIZES: [u32; CLASSES] = sizes();
static BY_INDEX: [u8; index_of(MAX_SIZE) + 1] = {
    let (mut table, mut size, mut class) = ([0; _], 0, 1);
    let sizes = sizes();
    while size <= MAX_SIZE {
        class += (size > sizes[class] as usize) as usize;
        table[index_of(size)] = class as u8;
        size += 8;
    }
    table
};

const fn sizes() -> [u32; CLASSES] {
    let (mut sizes, mut class) = ([0u32; CLASSES], 1);
    while class < CLASSES {
        let last = sizes[class - 1];
        sizes[class] = last + if last < 256 { 16 } else { 1 << (last.ilog2() - 3) };
        class += 1;
    }
    assert!(sizes[CLASSES - 1] as usize == MAX_SIZE);
    sizes
}

/// Steps of 8 bytes up to 1,024, and then of 128, keep the table small.
#[inline(always)]
const fn index_of(size: usize) -> usize {
    if size <= 1024 { (size + 7) >> 3 } else { (size + 127 + (120 << 7)) >> 7 }
}

/// A class that exists.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Class(usize);

impl Class {
    /// # Safety
    ///
    /// `number` is below [`CLASSES`].
    #[inline(always)]
    pub unsafe fn new(number: usize) -> Self {
        Self(number)
    }

    /// # Safety
    ///
    /// `size` is at most [`MAX_SIZE`].
    #[inline(always)]
    pub unsafe fn serving(size: usize) -> Self {
        // SAFETY: the caller's.
        Self(usize::from(unsafe { *BY_INDEX.get_unchecked(index_of(size)) }))
    }

    pub fn all() -> impl Iterator<Item = Self> {
        (1..CLASSES).map(Self)
    }

    #[inline(always)]
    pub fn number(self) -> usize {
        // SAFETY: it exists.
        unsafe { core::hint::assert_unchecked(self.0 < CLASSES) };
        self.0
    }

    #[inline(always)]
    pub fn size(self) -> usize {
        SIZES[self.number()] as usize
    }

    /// The objects that move between a thread and the central list at once.
    pub fn batch(self) -> u32 {
        ((64 << 10) / self.size().max(1)).clamp(2, 32) as u32
    }

    /// The fewest pages of a span that waste at most an eighth, and hold a quarter of a batch.
    pub fn pages(self) -> usize {
        let (size, least) = (self.size().max(1), self.batch() as usize / 4);
        let fits =
            |pages: &usize| pages * PAGE % size <= pages * PAGE / 8 && pages * PAGE / size >= least;
        (1..MAX_PAGES).find(fits).unwrap_or(MAX_PAGES)
    }
}
