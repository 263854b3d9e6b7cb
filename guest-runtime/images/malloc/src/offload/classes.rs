//! Size classes: steps of 16 bytes up to 512, and then four for each doubling up to 16 KiB.

pub const GRAIN: usize = 16;
pub const MAX_SMALL: usize = 16 << 10;
/// The classes with even steps, whose objects are fetched ahead.
pub const EVEN: usize = 32;
pub const CLASSES: usize = EVEN + 5 * 4;

/// The class of a size from 1 to [`MAX_SMALL`].
pub fn class_of(size: usize) -> usize {
    let last = size - 1;
    if last < EVEN * GRAIN {
        return last / GRAIN;
    }
    let doubling = (9..13).find(|power| last >> (power + 1) == 0).unwrap_or(13);
    EVEN + 4 * (doubling - 9) + (last >> (doubling - 2) & 3)
}

pub fn size_of(class: usize) -> usize {
    match class.checked_sub(EVEN) {
        None => (class + 1) * GRAIN,
        Some(step) => (5 + step % 4) << (7 + step / 4),
    }
}
