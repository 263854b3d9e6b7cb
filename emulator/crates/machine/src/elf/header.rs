//! The ELF header and the program header table, with a plain reason for each refusal.

use std::ops::Range;

use goblin::container::{Container, Ctx, Endian};
use goblin::elf::header::{self, Header};
use goblin::elf::{Elf, ProgramHeader};

use super::PROGRAM_HEADER_SIZE;

pub const SIZE: usize = 64;

/// Accepts the header of a little-endian RV64 file of any type.
pub fn parse_any(bytes: &[u8]) -> Result<Header, String> {
    if bytes.is_empty() {
        return Err("the file is empty".into());
    }
    if !header::ELFMAG.starts_with(&bytes[..bytes.len().min(header::SELFMAG)]) {
        let hint = match bytes {
            [b'#', b'!', ..] => " (it is a script)",
            [b'!', b'<', b'a', b'r', b'c', b'h', ..] => " (it is a static library)",
            _ => "",
        };
        return Err(format!("not an ELF file{hint}"));
    }
    within(bytes, 0, SIZE as u64, "the ELF header")?;
    let header = Elf::parse_header(bytes).map_err(|error| format!("bad ELF header: {error}"))?;
    if header.e_ident[header::EI_CLASS] != header::ELFCLASS64 {
        let machine = machine_name(header.e_machine);
        return Err(format!("a 32-bit ELF file for {machine}; only 64-bit RISC-V runs here"));
    }
    if header.e_ident[header::EI_DATA] != header::ELFDATA2LSB {
        return Err("a big-endian ELF file; only little-endian RISC-V runs here".into());
    }
    if header.e_machine != header::EM_RISCV {
        return Err(format!("built for {}, not for RISC-V", machine_name(header.e_machine)));
    }
    Ok(header)
}

/// Accepts the header of a little-endian RV64 executable and nothing else.
pub fn parse(bytes: &[u8]) -> Result<Header, String> {
    let header = parse_any(bytes)?;
    match header.e_type {
        header::ET_EXEC | header::ET_DYN => Ok(header),
        header::ET_REL => Err("a relocatable object file, not an executable; link it first".into()),
        header::ET_CORE => Err("a core dump, not an executable".into()),
        other => Err(format!("not an executable (ELF type {other:#x})")),
    }
}

pub fn program_headers(header: &Header, bytes: &[u8]) -> Result<Vec<ProgramHeader>, String> {
    let (count, size) = (header.e_phnum, u64::from(header.e_phentsize));
    if count > 0 && size != PROGRAM_HEADER_SIZE {
        return Err(format!(
            "its program headers are {size} bytes each, not {PROGRAM_HEADER_SIZE}"
        ));
    }
    let table = within(bytes, header.e_phoff, u64::from(count) * size, "the program header table")?;
    ProgramHeader::parse(bytes, table.start, count.into(), Ctx::new(Container::Big, Endian::Little))
        .map_err(|error| format!("bad program headers: {error}"))
}

/// The range of `size` bytes at `offset`, if the file holds all of it.
pub fn within(bytes: &[u8], offset: u64, size: u64, what: &str) -> Result<Range<usize>, String> {
    let (end, length) = (u128::from(offset) + u128::from(size), bytes.len());
    if end > length as u128 {
        return Err(format!(
            "the file is truncated: it has {length} bytes, but {what} ends at {end}"
        ));
    }
    Ok(offset as usize..end as usize)
}

fn machine_name(machine: u16) -> &'static str {
    match machine {
        header::EM_RISCV => "RISC-V",
        header::EM_X86_64 => "x86-64",
        header::EM_386 => "x86",
        other => header::machine_to_str(other),
    }
}
