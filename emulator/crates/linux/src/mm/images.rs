//! The ELF images in an address space: the program, its dynamic linker and its libraries. They
//! are read off the mappings, so `dlclose` and `fork` need no bookkeeping.

use std::ops::Range;

use super::{AddressSpace, USER, Vma};
use crate::{Access, Program};

/// The image whose code an area maps, moved to where it is loaded.
fn image((range, vma): (Range<u64>, &Vma)) -> Option<Program> {
    let backing = vma.backing.as_ref().filter(|_| vma.protection.allows(Access::Fetch))?;
    backing.object.image()?.mapped_at(range, backing.offset)
}

fn file_name(image: &Program) -> String {
    image.name.rsplit('/').next().unwrap_or_default().replace(char::is_control, "?")
}

impl AddressSpace {
    /// All areas, from the lowest up.
    pub fn areas(&self) -> impl Iterator<Item = (Range<u64>, Vma)> {
        self.vmas.overlapping(USER)
    }

    /// One for each area of code. A library's file and its symbols are read at first use.
    pub fn images(&self) -> impl Iterator<Item = Program> {
        self.areas().filter_map(|(range, vma)| image((range, &vma)))
    }

    /// The image that has code at `address`.
    pub fn image_at(&self, address: u64) -> Option<Program> {
        image(self.vmas.at(address)?)
    }

    /// An address as `main+0x1c`, or in a library as `free+0x8 in libc.so.6`.
    pub fn describe(&self, address: u64) -> Option<String> {
        let program = self.layout.program.as_ref()?;
        let image = self.image_at(address).filter(|image| image.name != program.name);
        let Some(image) = image else {
            return program
                .describe(address)
                .or_else(|| self.images().find_map(|i| i.describe(address)));
        };
        let symbol =
            image.describe(address).map(|symbol| format!("{symbol} in {}", file_name(&image)));
        symbol.or_else(|| self.describe_in_file(address))
    }

    /// An address as `libc.so.6+0x7a1c4`.
    pub fn describe_in_file(&self, address: u64) -> Option<String> {
        let image = self.image_at(address)?;
        Some(format!("{}+{:#x}", file_name(&image), image.in_file(address)))
    }
}

/// What `execve` leaves behind in an address space.
#[derive(Clone, Default)]
pub struct Layout {
    pub program: Option<Program>,
    /// The addresses of the dynamic linker.
    pub linker: Range<u64>,
    /// The paths at which it has looked for one library in vain.
    pub missing: Vec<Vec<u8>>,
    /// `mmap` works down from here, which leaves a gap that catches a stack overflow.
    pub ceiling: u64,
    /// The lowest address of the stack.
    pub stack: u64,
    /// `PR_SET_THP_DISABLE`.
    pub bars_huge_pages: bool,
    pub stack_pointer: u64,
    pub arguments: Range<u64>,
    pub environment: Range<u64>,
}
