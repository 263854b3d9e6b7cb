//! Mapping a program's segments.

use std::sync::Arc;

use machine::elf::{Program, Segment};
use machine::memory::{PAGE_SIZE, VirtAddr};

use super::NO_MEMORY;
use crate::mm::{Backing, Mm, Object, Placement, Protection, Source, Vma};

/// Maps all of a program's segments, and returns the address past the last.
pub fn map_program(mm: &mut Mm, program: &Program) -> Result<u64, String> {
    let object = mm.memory.cache.object(Source::Program(program.clone()));
    let (mut end, mut total) = (0, 0);
    for segment in &program.segments {
        end = end.max(map_segment(mm, &object, segment)?);
        total += segment.memory_size;
    }
    // Linux too refuses a program that could never be in memory all at once.
    if total > mm.machine.bus.ram.size() {
        return Err(format!("with {total} bytes of segments it {NO_MEMORY}"));
    }
    Ok(end)
}

fn map_segment(mm: &mut Mm, object: &Arc<Object>, segment: &Segment) -> Result<u64, String> {
    let (address, size) = (segment.virtual_address, segment.memory_size);
    let (in_file, offset) = (segment.file_range.len() as u64, segment.file_range.start as u64);
    let no_room = || {
        format!("the segment at {address:#x} of {size:#x} bytes does not fit in the address space")
    };
    if address + size > mm.space().layout.stack {
        return Err(no_room());
    }
    if in_file > 0 && offset % PAGE_SIZE != address % PAGE_SIZE {
        return Err(format!(
            "the segment at {address:#x} is not aligned in the file as it is in memory; bare-metal code needs --mode bare"
        ));
    }
    let (start, zeros) = (VirtAddr(address).page().0, address + in_file);
    let [file_end, end] = [zeros, address + size].map(|end| end.next_multiple_of(PAGE_SIZE));
    // Writable at first, so that the rest of the file's last page can be cleared.
    let mut map = |start: u64, end: u64, backing| {
        let vma = Vma { backing, ..Vma::anonymous(Protection::READ_WRITE) };
        mm.map(Placement::Replace(start), end - start, vma).map(drop).map_err(|_| no_room())
    };
    if in_file == 0 {
        map(start, end, None)?;
    } else {
        let (object, offset) = (Arc::clone(object), offset - offset % PAGE_SIZE);
        map(start, file_end, Some(Backing { object, offset, shared: false, may_write: true }))?;
        if end > file_end {
            map(file_end, end, None)?;
        }
        if size > in_file {
            mm.write(zeros, &vec![0; (file_end - zeros) as usize]).map_err(|_| NO_MEMORY)?;
        }
    }
    let protection = Protection::new(segment.readable, segment.writable, segment.executable);
    mm.protect(start..end, protection).map_err(|_| no_room())?;
    Ok(end)
}
