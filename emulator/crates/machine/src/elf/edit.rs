//! Changes to a program's loaded image. They reach its bytes in memory, never its file.

use std::ops::Range;
use std::sync::Arc;

use super::{Program, Segment};
use crate::memory::PAGE_SIZE;

impl Program {
    /// The first address past the last segment.
    pub fn end(&self) -> u64 {
        self.segments
            .iter()
            .map(|segment| segment.virtual_address + segment.memory_size)
            .max()
            .unwrap_or(0)
    }

    fn file_range_at(&self, addresses: Range<u64>) -> Option<Range<usize>> {
        self.segments.iter().find_map(|segment| {
            let in_file = |address: u64| {
                let offset = address.checked_sub(segment.virtual_address)?;
                (offset <= segment.file_range.len() as u64)
                    .then(|| segment.file_range.start + offset as usize)
            };
            Some(in_file(addresses.start)?..in_file(addresses.end)?)
        })
    }

    /// The bytes that get loaded at `addresses`, if one segment has them all in the file.
    pub fn bytes_at(&self, addresses: Range<u64>) -> Option<&[u8]> {
        self.bytes.get(self.file_range_at(addresses)?)
    }

    /// Overwrites bytes that [`Self::bytes_at`] finds.
    pub fn patch(&mut self, address: u64, bytes: &[u8]) {
        let range = self.file_range_at(address..address + bytes.len() as u64);
        Arc::make_mut(&mut self.bytes)[range.expect("the bytes are in the file")]
            .copy_from_slice(bytes);
    }

    /// Appends `bytes` at a page boundary, and returns their offset.
    fn append(&mut self, bytes: &[u8]) -> usize {
        let all = Arc::make_mut(&mut self.bytes);
        let start = all.len().next_multiple_of(PAGE_SIZE as usize);
        all.resize(start, 0);
        all.extend(bytes);
        start
    }

    pub fn add_segments_of(&mut self, other: &Self) {
        self.parts.push(other.clone());
        let start = self.append(&other.bytes);
        self.segments.extend(other.segments.iter().map(|segment| Segment {
            file_range: start + segment.file_range.start..start + segment.file_range.end,
            ..*segment
        }));
    }

    /// Adds an executable segment at a page-aligned address.
    pub fn add_code(&mut self, address: u64, code: &[u8]) {
        let start = self.append(code);
        self.segments.extend((!code.is_empty()).then(|| Segment {
            virtual_address: address,
            physical_address: address,
            memory_size: code.len() as u64,
            file_range: start..start + code.len(),
            readable: true,
            writable: false,
            executable: true,
        }));
    }
}
