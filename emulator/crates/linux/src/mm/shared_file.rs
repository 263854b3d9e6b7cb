//! Keeps files and their mappings in step.
//!
//! Stores through a shared mapping stay in the page cache until something could tell: a read of
//! the file, `msync` or `fsync`, the end of the mapping, or the end of the run.

use std::ops::Range;

use super::{AddressSpace, Memory, Mm, USER};
use crate::fs::Inode;
use crate::{Errno, Kernel, PAGE_SIZE};

impl Mm<'_> {
    /// Writes what was stored in `range` to the files that it maps.
    pub fn write_back(&self, range: Range<u64>) -> Result<(), Errno> {
        let mut result = Ok(());
        for (part, vma) in self.space().vmas.overlapping(range).filter(|(_, vma)| vma.is_shared()) {
            if let Some((inode, offset)) = vma.file() {
                let offsets = offset..offset + (part.end - part.start);
                result =
                    result.and(self.memory.cache.write_back(&self.machine.bus.ram, inode, offsets));
            }
        }
        result
    }

    /// Takes away the pages of a file from `end` on, so that the next touch raises `SIGBUS`.
    fn cut_off(&mut self, file: Inode, end: u64) {
        let lost = self.space().vmas.overlapping(USER).filter_map(|(part, vma)| {
            let (inode, offset) = vma.file()?;
            let start = part.start.saturating_add(end.saturating_sub(offset));
            (inode == file && start < part.end).then_some(start..part.end)
        });
        for range in lost.collect::<Vec<_>>() {
            self.discard(range);
        }
    }
}

impl Memory {
    /// Whether a shared mapping could be used to change a file.
    pub fn may_store_to(&self, file: Inode) -> bool {
        self.spaces.iter().flat_map(AddressSpace::areas).filter_map(|(_, vma)| vma.backing).any(
            |backing| backing.shared && backing.may_write && backing.object.inode() == Some(file),
        )
    }
}

impl Kernel {
    /// Brings `range` of a file up to date for a system call that reads it.
    pub(crate) fn flush_file(&self, inode: Inode, range: Range<u64>) -> Result<(), Errno> {
        self.memory.cache.write_back(&self.machine.bus.ram, inode, range)
    }

    /// Shows mappings the bytes that a system call changed. A range with no end says that the
    /// file may have shrunk.
    pub(crate) fn file_changed(&mut self, inode: Inode, range: Range<u64>) {
        let may_shrink = range.end == u64::MAX;
        self.memory.cache.refresh(&mut self.machine.bus.ram, inode, range);
        if may_shrink && let Some(size) = self.memory.cache.file_size(inode) {
            let end = size.next_multiple_of(PAGE_SIZE);
            for tid in self.threads.keys().copied().collect::<Vec<_>>() {
                self.mm(tid).cut_off(inode, end);
            }
            self.memory.cache.drop_from(&mut self.memory.frames, inode, end);
        }
    }
}

/// A run may be cut short with processes still alive.
impl Drop for Kernel {
    fn drop(&mut self) {
        self.memory.cache.write_back_all(&self.machine.bus.ram);
    }
}
