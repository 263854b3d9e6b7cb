//! Copies a bare-metal program into RAM, at its physical addresses.

use machine::elf::Program;
use machine::error::Error;
use machine::memory::{PhysAddr, RAM_BASE, Ram};

/// Gives the entry point.
pub fn load(program: &Program, ram: &mut Ram) -> Result<PhysAddr, Error> {
    let entry = physical(program, program.entry);
    let extent = format!("RAM, which is {RAM_BASE:#x} to {:#x}", RAM_BASE + ram.size());
    let preamble = program.preamble_size();
    for segment in &program.segments {
        let (address, size) = (segment.physical_address, segment.memory_size);
        let contents = program.contents(segment);
        // Headers and notes that the linker put below RAM are left out.
        let spare = preamble.saturating_sub(segment.file_range.start).min(contents.len());
        let skip = RAM_BASE.saturating_sub(address).min(spare as u64);
        let (start, contents) = (PhysAddr(address + skip), &contents[skip as usize..]);
        if skip == size {
            continue;
        }
        // RAM starts out as zeros, so the rest of the segment costs no host memory.
        let fits = ram.contains(start, size - skip);
        let Some(target) = ram.bytes_mut(start, contents.len()).filter(|_| fits) else {
            let advice = if start.0 < RAM_BASE { "link it there" } else { "see --memory" };
            return Err(program.error(format!(
                "the segment at {address:#x} of {size:#x} bytes does not fit in {extent}; {advice}"
            )));
        };
        target.copy_from_slice(contents);
    }
    if !ram.contains(entry, 2) {
        return Err(program.error(format!("the entry point {entry} lies outside {extent}")));
    } else if !entry.0.is_multiple_of(2) {
        return Err(program.error(format!("the entry point {entry} is misaligned")));
    }
    Ok(entry)
}

/// Where a symbol's address lies while paging is off. An address in RAM stands for itself, since
/// start-up code copies data there; any other belongs to a kernel that is linked high.
pub fn physical(program: &Program, address: u64) -> PhysAddr {
    const PHYSICAL_END: u64 = 1 << 56;
    let loaded = program.segments.iter().find_map(|segment| {
        let offset = address.checked_sub(segment.virtual_address)?;
        (offset < segment.memory_size).then(|| segment.physical_address + offset)
    });
    PhysAddr(loaded.filter(|_| !(RAM_BASE..PHYSICAL_END).contains(&address)).unwrap_or(address))
}
