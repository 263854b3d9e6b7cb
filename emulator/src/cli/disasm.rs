//! `memento disasm`, in the layout of `objdump -d`.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use machine::elf::{CodeSection, code_sections};
use machine::error::Error;
use machine::extension::Isa;
use machine::isa::{self, Disassembly, Style};

pub fn disasm(file: &Path, no_aliases: bool) -> Result<u8, Error> {
    let style = if no_aliases { Style::Exact } else { Style::Aliases };
    let mut out = BufWriter::new(io::stdout().lock());
    let isa = study::designs().isa()?;
    let sections = code_sections(file)?;
    let printed = sections.iter().try_for_each(|section| print(&mut out, section, (&isa, style)));
    printed.and_then(|()| out.flush()).map_err(|source| Error::write("standard output", source))?;
    Ok(0)
}

fn print(out: &mut impl Write, section: &CodeSection, syntax: (&Isa, Style)) -> io::Result<()> {
    writeln!(out, "\nDisassembly of section {}:", section.name)?;
    let (mut address, mut rest) = (section.address, &section.bytes[..]);
    while !rest.is_empty() {
        // Decoding starts afresh at each symbol, so that data in the code misleads it only briefly.
        let to_next = section.symbols.next_start(address).map_or(u64::MAX, |next| next - address);
        let (piece, after) = rest.split_at(to_next.min(rest.len() as u64) as usize);
        let name = section.symbols.describe(address).unwrap_or_else(|| section.name.clone());
        writeln!(out, "\n{address:016x} <{name}>:")?;
        print_piece(out, section, address, piece, syntax)?;
        (address, rest) = (address.wrapping_add(piece.len() as u64), after);
    }
    Ok(())
}

fn print_piece(
    out: &mut impl Write,
    section: &CodeSection,
    mut pc: u64,
    mut bytes: &[u8],
    (isa, style): (&Isa, Style),
) -> io::Result<()> {
    while let [first, ..] = *bytes {
        let Some(bits) = isa::bits_at(bytes) else {
            writeln!(out, "{pc:8x}:\t{:<20}\t.byte\t{first:#04x}", format!("{first:02x}"))?;
            (pc, bytes) = (pc.wrapping_add(1), &bytes[1..]);
            continue;
        };
        let (own, rest) = bytes.split_at(isa::length_of(bits).into());
        let instruction = Disassembly { isa, bits, pc };
        let (name, operands) = instruction.parts(style);
        let target = instruction.target().and_then(|target| section.symbols.describe(target));
        let target = target.map_or(String::new(), |symbol| format!(" <{symbol}>"));
        let hex = format!("{bits:0width$x}", width = 2 * own.len());
        writeln!(out, "{pc:8x}:\t{hex:<20}\t{}", format!("{name}\t{operands}{target}").trim_end())?;
        (pc, bytes) = (pc.wrapping_add(own.len() as u64), rest);
    }
    Ok(())
}
