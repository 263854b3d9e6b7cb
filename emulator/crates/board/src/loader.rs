//! Copies a bare-metal program into RAM, at its physical addresses.

use engine::options::Options;
use machine::elf::{Program, Segment};
use machine::error::Error;
use machine::memory::{PAGE_SIZE, PhysAddr, RAM_BASE, Ram};

const PHYSICAL_END: u64 = 1 << 56;

/// The bytes at a segment's start that are only headers and notes.
fn spare(preamble: usize, segment: &Segment) -> u64 {
    preamble.saturating_sub(segment.file_range.start).min(segment.file_range.len()) as u64
}

/// Where the user wants RAM, or else where the board has it, unless the program begins outside that.
pub fn ram_base(program: &Program, options: &Options) -> Result<u64, Error> {
    let preamble = program.preamble_size();
    let starts = program.segments.iter().filter_map(|own| {
        Some(spare(preamble, own))
            .filter(|&spare| spare < own.memory_size)
            .map(|spare| own.physical_address + spare)
    });
    let fits = |base: &u64| base.saturating_add(options.memory) <= PHYSICAL_END;
    // A kernel that is linked high is for the board's RAM.
    let starts_in_place = program.segments.iter().any(|own| {
        own.physical_address == own.virtual_address
            && program.entry.wrapping_sub(own.virtual_address) < own.memory_size
    });
    let lowest = starts
        .min()
        .filter(|lowest| starts_in_place && lowest.wrapping_sub(RAM_BASE) >= options.memory);
    let base = options
        .ram_base
        .or(lowest.map(|own| own - own % PAGE_SIZE).filter(fits))
        .unwrap_or(RAM_BASE);
    let problem = match base {
        _ if !base.is_multiple_of(PAGE_SIZE) => "must be a multiple of 4 KiB",
        _ if !fits(&base) => "puts the end of RAM above 2^56",
        _ => return Ok(base),
    };
    Err(Error::Options(format!("--ram-base {base:#x} {problem}")))
}

/// Gives the entry point.
pub fn load(program: &Program, ram: &mut Ram) -> Result<PhysAddr, Error> {
    let (entry, base) = (physical(program, ram, program.entry), ram.base());
    let extent = format!("RAM, which is {base:#x} to {:#x}", base + ram.size());
    let preamble = program.preamble_size();
    for segment in &program.segments {
        let (address, size) = (segment.physical_address, segment.memory_size);
        let contents = program.contents(segment);
        // Headers and notes that the linker put below RAM are left out.
        let skip = base.saturating_sub(address).min(spare(preamble, segment));
        let (start, contents) = (PhysAddr(address + skip), &contents[skip as usize..]);
        if skip == size {
            continue;
        }
        // RAM starts out as zeros, so the rest of the segment costs no host memory.
        let fits = ram.contains(start, size - skip);
        let Some(target) = ram.bytes_mut(start, contents.len()).filter(|_| fits) else {
            let advice =
                if start.0 < base { "link it there, or see --ram-base" } else { "see --memory" };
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
pub fn physical(program: &Program, ram: &Ram, address: u64) -> PhysAddr {
    let loaded = program.segments.iter().find_map(|segment| {
        let offset = address.checked_sub(segment.virtual_address)?;
        (offset < segment.memory_size).then(|| segment.physical_address + offset)
    });
    PhysAddr(loaded.filter(|_| !(ram.base()..PHYSICAL_END).contains(&address)).unwrap_or(address))
}
