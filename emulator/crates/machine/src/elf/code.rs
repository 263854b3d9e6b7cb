//! The executable sections of any RV64 ELF file, for the disassembler.

use std::path::Path;
use std::rc::Rc;

use object::read::elf::ElfFile64;
use object::{LittleEndian, Object, ObjectKind, ObjectSection, SectionKind};

use super::symbols::Symbols;
use super::{Program, read_file};
use crate::error::Error;

/// In an object file each section needs a pass over the symbols, and sections may overlap.
const MAX_SECTIONS: usize = 20_000;

pub struct CodeSection {
    pub name: String,
    pub address: u64,
    pub bytes: Vec<u8>,
    /// The symbols that its addresses can refer to.
    pub symbols: Rc<Symbols>,
}

/// A program without section headers gives its executable segments.
pub fn code_sections(path: &Path) -> Result<Vec<CodeSection>, Error> {
    let (name, bytes) = (path.display().to_string(), read_file(path)?);
    let damaged =
        |error: object::Error| Error::program(&name, format!("cut off or damaged: {error}"));
    let file = ElfFile64::<LittleEndian>::parse(&*bytes).map_err(damaged)?;
    let all_symbols = Rc::new(Symbols::read(&bytes));
    let (mut sections, mut total) = (Vec::new(), 0);
    for section in file.sections().filter(|section| section.kind() == SectionKind::Text) {
        let data = section.data().map_err(damaged)?;
        total += data.len();
        if sections.len() == MAX_SECTIONS || total > bytes.len() {
            let reason = format!("its code sections overlap, or there are over {MAX_SECTIONS}");
            return Err(Error::program(&name, reason));
        }
        sections.push(CodeSection {
            name: section.name().map_err(damaged)?.replace(char::is_control, "?"),
            address: section.address(),
            bytes: data.to_vec(),
            symbols: match file.kind() {
                ObjectKind::Relocatable => {
                    Rc::new(Symbols::read_section(&bytes, Some(section.index())))
                }
                _ => all_symbols.clone(),
            },
        });
    }
    if file.sections().next().is_none() {
        let program = Program::parse(&name, bytes)?;
        let executable = program.segments.iter().filter(|segment| segment.executable);
        sections.extend(executable.take(MAX_SECTIONS).map(|segment| CodeSection {
            name: "(segment)".into(),
            address: segment.virtual_address,
            bytes: program.contents(segment).to_vec(),
            symbols: all_symbols.clone(),
        }));
    }
    sections.retain(|section| !section.bytes.is_empty());
    if sections.is_empty() { Err(Error::program(&name, "holds no code")) } else { Ok(sections) }
}
