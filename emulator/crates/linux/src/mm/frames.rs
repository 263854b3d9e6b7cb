//! The allocator of physical frames, each with a count of references.
//!
//! Frames are handed out from the bottom of RAM and freed ones are used first, so the host's
//! memory follows the guest's peak use. A huge page is 512 frames, each with its own count.

use machine::memory::{PAGE_SIZE, PhysAddr, RAM_BASE, Ram};

use super::huge::{HUGE_FRAMES, frames_from};
use super::metadata::Metadata;
use super::{Fault, IN_RAM};
use crate::driver::Swing;
use crate::stats::PageStats;
use crate::work::{Cost, Work};

/// Never written and never freed: it backs anonymous pages that have only been read.
pub const ZERO_FRAME: PhysAddr = PhysAddr(RAM_BASE);

/// What a frame is for, which decides how it is counted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    User,
    /// A user page that costs no time, as files are taken to be in the page cache already.
    File,
    Kernel,
    /// It counts once the hardware takes it.
    Pool,
}

/// The frames of one use.
#[derive(Default)]
pub struct Tally {
    now: u64,
    peak: u64,
    total: u64,
}

impl Tally {
    pub fn follow(&mut self, swing: Swing) {
        self.peak = self.peak.max(self.now.saturating_add_signed(swing.high));
        self.now = self.now.saturating_add_signed(swing.net);
        self.total += swing.taken;
    }
}

#[derive(Default)]
pub struct Frames {
    pub user: Tally,
    pub kernel: Tally,
    pub metadata: Metadata,
    /// It lives here because all work on memory has the frames at hand.
    pub work: Work,
    total: u64,
    /// One count for each frame that has ever been used. The frames past these are still zero.
    references: Vec<u32>,
    free: Vec<PhysAddr>,
    free_huge: Vec<PhysAddr>,
    /// The most frames that were ever in use at once.
    pub peak: u64,
    /// The part of `user` that caches files.
    file_pages: u64,
    /// A table for each huge leaf, so that splitting one cannot fail.
    pub spare_tables: Vec<PhysAddr>,
}

fn index(frame: PhysAddr) -> usize {
    ((frame.0 - RAM_BASE) / PAGE_SIZE) as usize
}

impl Frames {
    pub fn new(ram_bytes: u64, work: Work) -> Self {
        let total = (ram_bytes / PAGE_SIZE).max(1);
        // The zero frame always counts as shared, so a write to it makes a copy.
        Self { work, total, references: vec![2], peak: 1, ..Self::default() }
    }

    pub fn available(&self) -> u64 {
        self.total - self.in_use()
    }

    pub fn in_use(&self) -> u64 {
        (self.references.len() - self.free.len()) as u64 - HUGE_FRAMES * self.free_huge.len() as u64
    }

    /// The pages of all processes that no file stands behind.
    pub fn anonymous_pages(&self) -> u64 {
        self.user.now.saturating_sub(self.file_pages)
    }

    pub fn stats(&self) -> PageStats {
        PageStats {
            user_peak: self.user.peak,
            user_total: self.user.total,
            kernel_peak: self.kernel.peak,
            kernel_total: self.kernel.total,
        }
    }

    pub fn count_mappings(&mut self, change: i64) {
        self.work.add(Cost::Mapping, change.unsigned_abs());
        self.metadata.count(0, self.in_use(), change);
    }

    /// Counts one allocation of so many frames, or with a negative number one release.
    fn count(&mut self, purpose: Use, first: PhysAddr, frames: i64) {
        let swing = Swing { taken: frames.max(0) as u64, net: frames, high: frames.max(0) };
        let cost = if frames > 0 { Cost::AllocatePage } else { Cost::FreePage };
        if purpose != Use::File {
            self.work.add_for(cost, first);
            self.work.add(Cost::HugePage, u64::from(frames.abs() > 1));
        }
        self.peak = self.peak.max(self.in_use());
        self.metadata.count(swing.taken, self.in_use(), 0);
        if purpose == Use::File {
            self.file_pages = self.file_pages.saturating_add_signed(swing.net);
        }
        match purpose {
            Use::User | Use::File => self.user.follow(swing),
            Use::Kernel => self.kernel.follow(swing),
            Use::Pool => {}
        }
    }

    /// A frame with one reference and whatever its last user left in it.
    pub fn allocate(&mut self, purpose: Use) -> Result<PhysAddr, Fault> {
        let frame = self.take()?;
        self.count(purpose, frame, 1);
        Ok(frame)
    }

    fn take(&mut self) -> Result<PhysAddr, Fault> {
        if self.free.is_empty() && self.references.len() as u64 == self.total {
            self.free.extend(self.free_huge.pop().into_iter().flat_map(frames_from));
        }
        if let Some(frame) = self.free.pop() {
            self.references[index(frame)] = 1;
            return Ok(frame);
        }
        if self.available() == 0 {
            return Err(Fault::OutOfMemory);
        }
        self.references.push(1);
        Ok(PhysAddr(RAM_BASE + (self.references.len() as u64 - 1) * PAGE_SIZE))
    }

    pub fn allocate_zeroed(&mut self, ram: &mut Ram, purpose: Use) -> Result<PhysAddr, Fault> {
        let fresh = self.references.len();
        let frame = self.allocate(purpose)?;
        self.work.zero_page(frame);
        if index(frame) < fresh {
            ram.zero_page(frame).expect(IN_RAM);
        }
        Ok(frame)
    }

    /// The first frame of a zeroed huge page, unless RAM has no whole one left.
    pub fn allocate_huge(&mut self, ram: &mut Ram) -> Option<PhysAddr> {
        let first = if let Some(first) = self.free_huge.pop() {
            frames_from(first).for_each(|frame| ram.zero_page(frame).expect(IN_RAM));
            first
        } else {
            let (used, at) = (self.references.len() as u64, |n| ZERO_FRAME + n * PAGE_SIZE);
            let start = used.next_multiple_of(HUGE_FRAMES);
            if start + HUGE_FRAMES > self.total {
                return None;
            }
            self.free.extend((used..start).rev().map(at));
            self.references.resize((start + HUGE_FRAMES) as usize, 0);
            at(start)
        };
        for frame in frames_from(first) {
            self.references[index(frame)] = 1;
            self.work.zero_page(frame);
        }
        self.count(Use::User, first, HUGE_FRAMES as i64);
        Some(first)
    }

    /// Drops a reference to each frame of a huge page.
    pub fn release_huge(&mut self, first: PhysAddr) {
        if frames_from(first).any(|frame| self.is_shared(frame)) {
            return frames_from(first).for_each(|frame| self.release(frame, Use::User));
        }
        self.free_huge.push(first);
        self.count(Use::User, first, -(HUGE_FRAMES as i64));
    }

    pub fn allocate_copy(
        &mut self,
        ram: &mut Ram,
        from: PhysAddr,
        purpose: Use,
    ) -> Result<PhysAddr, Fault> {
        let frame = self.allocate(purpose)?;
        self.work.copy_page(from, frame);
        ram.copy_page(from, frame).expect(IN_RAM);
        Ok(frame)
    }

    /// Adds a reference.
    pub fn share(&mut self, frame: PhysAddr) -> PhysAddr {
        if frame != ZERO_FRAME {
            self.references[index(frame)] += 1;
        }
        frame
    }

    /// Drops a reference, and frees the frame with the last.
    pub fn release(&mut self, frame: PhysAddr, purpose: Use) {
        if frame != ZERO_FRAME {
            let references = &mut self.references[index(frame)];
            *references -= 1;
            if *references == 0 {
                self.free.push(frame);
                self.count(purpose, frame, -1);
            }
        }
    }

    pub fn is_shared(&self, frame: PhysAddr) -> bool {
        self.references[index(frame)] > 1
    }

    pub fn users(&self, frame: PhysAddr) -> u64 {
        self.references[index(frame)].into()
    }
}
