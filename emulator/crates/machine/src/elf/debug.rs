//! What a debugger needs to know of a loaded image.

use std::ops::Range;

use goblin::elf::program_header::{PF_R, PT_DYNAMIC, PT_LOAD, PT_TLS, ProgramHeader};

use super::{PROGRAM_HEADER_SIZE, Program, header};
use crate::memory::PAGE_SIZE;

impl Program {
    fn header_of(&self, kind: u32) -> Option<ProgramHeader> {
        let headers = header::program_headers(&header::parse(&self.bytes).ok()?, &self.bytes);
        headers.ok()?.into_iter().find(|header| header.p_type == kind)
    }

    /// How far it has been moved.
    pub fn bias(&self) -> u64 {
        self.bias
    }

    pub fn dynamic_section(&self) -> Option<u64> {
        Some(self.header_of(PT_DYNAMIC)?.p_vaddr.wrapping_add(self.bias))
    }

    pub fn has_thread_locals(&self) -> bool {
        self.header_of(PT_TLS).is_some_and(|header| header.p_memsz > 0)
    }

    /// Whether one of its segments is loaded at `address`.
    pub fn holds(&self, address: u64) -> bool {
        self.overlaps(&(address..address.saturating_add(1)))
    }

    /// Whether one of its segments lies in `area`, at least in part.
    pub fn overlaps(&self, area: &Range<u64>) -> bool {
        self.segments.iter().any(|own| {
            own.virtual_address < area.end && area.start < own.virtual_address + own.memory_size
        })
    }

    /// The file with a first segment that holds all of it, as a vDSO has. A debugger that finds this
    /// at `address` reads its symbols, and takes them to be where this image is loaded.
    pub fn as_vdso(&self, address: u64) -> Option<Vec<u8>> {
        const TABLE_OFFSET: usize = 32;
        const TABLE_LENGTH: usize = 56;
        let own = header::parse(&self.bytes).ok()?;
        let headers = self.bytes.get(own.e_phoff as usize..)?;
        let headers = headers.get(..(self.header_count * PROGRAM_HEADER_SIZE) as usize)?;
        let table = self.bytes.len().next_multiple_of(8);
        let size = (table + headers.len()) as u64 + PROGRAM_HEADER_SIZE;
        let (size, start) = (size.next_multiple_of(PAGE_SIZE), self.in_file(address));
        let whole =
            [u64::from(PT_LOAD) | u64::from(PF_R) << 32, 0, start, start, size, size, PAGE_SIZE];
        let mut bytes = self.bytes.to_vec();
        bytes.resize(table, 0);
        bytes.extend(whole.map(u64::to_le_bytes).as_flattened().iter().chain(headers));
        bytes.resize(size as usize, 0);
        bytes[TABLE_OFFSET..][..8].copy_from_slice(&(table as u64).to_le_bytes());
        bytes[TABLE_LENGTH..][..2].copy_from_slice(&own.e_phnum.checked_add(1)?.to_le_bytes());
        Some(bytes)
    }
}
