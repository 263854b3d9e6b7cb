//! Tells a Linux program from a bare-metal one. No ELF field says which, so this weighs clues.

use std::ops::Range;

use object::{Object, ObjectSection, SectionFlags, SectionKind};

use super::Program;
use super::symbols::parse;
use crate::Mode;

/// Where bare-metal programs are linked: the first 2 GiB of RAM. Linkers for Linux start far lower.
const BARE_ADDRESSES: Range<u64> = 0x8000_0000..0x1_0000_0000;

impl Program {
    /// [`Mode::Linux`] or [`Mode::Bare`].
    pub fn guess_mode(&self) -> Mode {
        let file = parse(&self.bytes);
        let glibc = file.is_some_and(|file| file.section_by_name(".note.ABI-tag").is_some());
        // Only firmware is loaded at one address to run at another.
        let copied = self.segments.iter().any(|s| s.physical_address != s.virtual_address);
        let has_htif = || self.interpreter.is_none() && self.symbol("tohost").is_some();
        if !glibc
            && (BARE_ADDRESSES.contains(&self.entry)
                || copied
                || has_htif()
                || self.is_semihosted())
        {
            Mode::Bare
        } else {
            Mode::Linux
        }
    }

    /// Whether its code holds a semihosting call.
    pub fn is_semihosted(&self) -> bool {
        let call = crate::isa::SEMIHOSTING.map(u32::to_le_bytes);
        let holds = |code: &[u8]| code.windows(12).step_by(2).any(|own| own == call.as_flattened());
        self.interpreter.is_none()
            && self.segments.iter().any(|own| own.executable && holds(self.contents(own)))
    }

    pub fn section_address(&self, name: &str) -> Option<u64> {
        Some(parse(&self.bytes)?.section_by_name(name)?.address())
    }

    /// The file offset of the first code or data. Before it stand only headers and notes, which
    /// `ld -Ttext` maps just below the address it was given, and which a board need not load.
    pub fn preamble_size(&self) -> usize {
        let Some(file) = parse(&self.bytes) else { return 0 };
        let loaded = file.sections().filter(|section| {
            section.kind() != SectionKind::Note
                && matches!(section.flags(), SectionFlags::Elf { sh_flags, .. }
                    if sh_flags.contains(object::elf::SHF_ALLOC))
        });
        loaded.filter_map(|section| Some(section.file_range()?.0 as usize)).min().unwrap_or(0)
    }
}
