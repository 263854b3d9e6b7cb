//! Guest physical memory: one lazy host mapping, and a record of which lines hold decoded code.

#![allow(unsafe_code)]

use std::io;
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicU64, Ordering};

use memmap2::{MmapMut, MmapOptions, MmapRaw};

use super::{PAGE_SIZE, PhysAddr};

/// Where RAM starts by default, as on QEMU's virt board.
pub const RAM_BASE: u64 = 0x8000_0000;

const PAGE: usize = PAGE_SIZE as usize;
/// A page has 64 lines, so one word tells which of them hold code.
const LINE: usize = PAGE / 64;

pub struct Ram {
    /// No other RAM has it, or ever had.
    pub(super) id: u64,
    base: u64,
    /// Raw, since the TLB keeps addresses into it while slices come and go.
    memory: MmapRaw,
    /// A word for each frame. Mapped lazily, like the memory itself.
    code_lines: MmapMut,
    /// Frames whose code was overwritten since the engine last asked.
    stale_code: Vec<PhysAddr>,
}

impl Ram {
    /// Reserves `bytes`, rounded up to pages. The host backs a page when it is first touched.
    pub fn new(bytes: u64) -> io::Result<Self> {
        Self::at(RAM_BASE, bytes)
    }

    /// The same from another page on.
    pub fn at(base: u64, bytes: u64) -> io::Result<Self> {
        assert!(base.is_multiple_of(PAGE_SIZE));
        let frames = usize::try_from(bytes.div_ceil(PAGE_SIZE)).map_err(io::Error::other)?;
        let reserve = |bytes: usize| MmapOptions::new().len(bytes).no_reserve_swap().map_anon();
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        Ok(Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            base,
            memory: reserve(frames.saturating_mul(PAGE))?.into(),
            code_lines: reserve(frames * 8)?,
            stale_code: Vec::new(),
        })
    }

    /// Asks the host for huge pages. That is faster, and wastes little if frames are used in order.
    pub fn prefer_huge_pages(&self) {
        // A host without them just stays as it is.
        let _ = self.memory.advise(memmap2::Advice::HugePage);
    }

    pub fn base(&self) -> u64 {
        self.base
    }

    #[inline]
    pub fn size(&self) -> u64 {
        self.memory.len() as u64
    }

    #[inline]
    pub fn contains(&self, address: PhysAddr, length: u64) -> bool {
        let offset = address.0.wrapping_sub(self.base);
        offset <= self.size() && length <= self.size() - offset
    }

    #[inline]
    fn offset_of(&self, address: PhysAddr, length: usize) -> Option<usize> {
        self.contains(address, length as u64).then(|| (address.0 - self.base) as usize)
    }

    #[inline]
    pub fn bytes(&self, address: PhysAddr, length: usize) -> Option<&[u8]> {
        let offset = self.offset_of(address, length)?;
        // SAFETY: the range lies in the mapping, and every write needs `&mut self`.
        Some(unsafe { std::slice::from_raw_parts(self.memory.as_ptr().add(offset), length) })
    }

    /// The bytes, to write. Code decoded from them is dropped before the next instruction.
    #[inline]
    pub fn bytes_mut(&mut self, address: PhysAddr, length: usize) -> Option<&mut [u8]> {
        let offset = self.offset_of(address, length)?;
        if length > 0 {
            self.forget_code(offset..=offset + length - 1);
        }
        // SAFETY: the range lies in the mapping, and every other access needs a borrow of `self`.
        Some(unsafe {
            std::slice::from_raw_parts_mut(self.memory.as_mut_ptr().add(offset), length)
        })
    }

    #[inline]
    pub fn read_u64(&self, address: PhysAddr) -> Option<u64> {
        Some(u64::from_le_bytes(*self.bytes(address, 8)?.first_chunk()?))
    }

    #[inline]
    pub fn write_u64(&mut self, address: PhysAddr, value: u64) -> Option<()> {
        self.bytes_mut(address, 8)?.copy_from_slice(&value.to_le_bytes());
        Some(())
    }

    pub fn zero_page(&mut self, page: PhysAddr) -> Option<()> {
        self.bytes_mut(page, PAGE)?.fill(0);
        Some(())
    }

    pub fn copy_page(&mut self, from: PhysAddr, to: PhysAddr) -> Option<()> {
        let page: [u8; PAGE] = *self.bytes(from, PAGE)?.first_chunk()?;
        self.bytes_mut(to, PAGE)?.copy_from_slice(&page);
        Some(())
    }

    /// The host address of the page that holds `address`, for the TLB.
    pub(super) fn host_page(&self, address: PhysAddr) -> Option<usize> {
        let offset = self.offset_of(address.page(), PAGE)?;
        Some(self.memory.as_mut_ptr().expose_provenance() + offset)
    }

    /// The inverse of [`Self::host_page`], for any address in the page.
    pub(super) fn physical(&self, host: usize) -> PhysAddr {
        PhysAddr(self.base + (host - self.memory.as_ptr().addr()) as u64)
    }

    /// Whether any code was decoded from the page. Stores to such a page must not bypass `self`.
    pub fn holds_code(&self, address: PhysAddr) -> bool {
        self.offset_of(address, 1).is_some_and(|offset| self.lines_of(offset / PAGE) != 0)
    }

    /// Records that code was decoded from these bytes, which lie in one page.
    pub fn mark_code(&mut self, address: PhysAddr, length: usize) {
        if let Some(offset) = self.offset_of(address, length) {
            let frame = offset / PAGE;
            let lines = lines_between(offset % PAGE, (offset + length - 1) % PAGE);
            self.set_lines(frame, self.lines_of(frame) | lines);
        }
    }

    /// One of the frames whose code has been overwritten.
    #[inline]
    pub fn pop_stale_code(&mut self) -> Option<PhysAddr> {
        self.stale_code.pop()
    }

    #[inline]
    pub fn has_stale_code(&self) -> bool {
        !self.stale_code.is_empty()
    }

    #[inline]
    fn forget_code(&mut self, written: RangeInclusive<usize>) {
        let (first, last) = written.into_inner();
        for frame in first / PAGE..=last / PAGE {
            let (lines, start) = (self.lines_of(frame), frame * PAGE);
            if lines != 0
                && lines & lines_between(first.max(start) - start, (last - start).min(PAGE - 1))
                    != 0
            {
                self.set_lines(frame, 0);
                self.stale_code.push(PhysAddr(self.base + start as u64));
            }
        }
    }

    #[inline]
    fn lines_of(&self, frame: usize) -> u64 {
        u64::from_ne_bytes(self.code_lines.as_chunks().0[frame])
    }

    fn set_lines(&mut self, frame: usize, lines: u64) {
        self.code_lines.as_chunks_mut().0[frame] = lines.to_ne_bytes();
    }
}

/// The lines that cover the page offsets from `first` to `last`.
fn lines_between(first: usize, last: usize) -> u64 {
    (u64::MAX << (first / LINE)) & (u64::MAX >> (63 - last / LINE))
}

#[cfg(test)]
mod tests {
    use super::*;

    const BASE: PhysAddr = PhysAddr(RAM_BASE);

    #[test]
    fn nothing_outside_is_reachable() {
        let mut ram = Ram::new(2 * PAGE_SIZE).unwrap();
        assert!(ram.bytes(BASE, 2 * PAGE).is_some());
        assert!(ram.bytes(BASE + 1, 2 * PAGE).is_none());
        assert!(ram.bytes(BASE + 1, usize::MAX).is_none());
        assert!(ram.write_u64(PhysAddr(RAM_BASE - 1), 0).is_none());
        assert!(ram.write_u64(PhysAddr(u64::MAX - 3), 0).is_none());
    }

    #[test]
    fn only_a_write_to_a_line_of_code_makes_it_stale() {
        let mut ram = Ram::new(2 * PAGE_SIZE).unwrap();
        ram.mark_code(BASE + PAGE_SIZE + 64, 4);
        ram.bytes_mut(BASE, PAGE + 64).unwrap();
        ram.write_u64(BASE + PAGE_SIZE + 128, 1).unwrap();
        assert_eq!(ram.pop_stale_code(), None);
        ram.bytes_mut(BASE, PAGE + 65).unwrap();
        assert_eq!(ram.pop_stale_code(), Some(BASE + PAGE_SIZE));
        assert!(!ram.holds_code(BASE + PAGE_SIZE));
    }
}
