//! Reads the files of a boot, and refuses one that is not what its option says.

use std::path::Path;

use machine::elf::Program;
use machine::error::Error;
use machine::isa;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Firmware,
    Kernel,
    Initrd,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Elf,
    Linux,
    ForeignLinux,
    Archive,
    Compressed,
    FileSystem,
    Unknown,
}

/// What stands at an offset in each kind of file. The first match counts.
const MAGIC: &[(usize, &[u8], Kind)] = &[
    (0, b"\x7fELF", Kind::Elf),
    (56, b"RSC\x05", Kind::Linux),
    (0x202, b"HdrS", Kind::ForeignLinux),
    (56, b"ARMd", Kind::ForeignLinux),
    (0, b"07070", Kind::Archive),
    // EFI zboot, gzip, xz, zstd, bzip2, lz4, lzop and lzma.
    (4, b"zimg", Kind::Compressed),
    (0, b"\x1f\x8b", Kind::Compressed),
    (0, b"\xfd7zXZ", Kind::Compressed),
    (0, b"\x28\xb5\x2f\xfd", Kind::Compressed),
    (0, b"BZh", Kind::Compressed),
    (0, b"\x02\x21\x4c\x18", Kind::Compressed),
    (0, b"\x89LZO", Kind::Compressed),
    (0, b"\x5d\0\0", Kind::Compressed),
    // SquashFS, and ext2 to ext4.
    (0, b"hsqs", Kind::FileSystem),
    (1080, b"\x53\xef", Kind::FileSystem),
];

pub struct Image {
    /// Its part and its path.
    pub name: String,
    pub bytes: Vec<u8>,
    kind: Kind,
}

impl Part {
    pub fn read(self, path: &Path, memory: u64) -> Result<Image, Error> {
        let name =
            format!("the {} {}", ["firmware", "kernel", "initrd"][self as usize], path.display());
        let unreadable = |error| Error::host(format!("read {name}"), error);
        // Checked before opening, since opening a pipe can block for ever.
        let metadata = path.metadata().map_err(unreadable)?;
        let problem = match metadata.len() {
            _ if !metadata.is_file() => Some("is not a regular file"),
            0 => Some("is empty"),
            size => (size > memory).then_some("is larger than RAM; see --memory"),
        };
        problem.map_or(Ok(()), |problem| Err(Error::program(&name, problem)))?;
        let bytes = std::fs::read(path).map_err(unreadable)?;
        let has = |at: usize, magic| bytes.get(at..).is_some_and(|rest| rest.starts_with(magic));
        let found = MAGIC.iter().find(|&&(at, magic, _)| has(at, magic));
        let image = Image { kind: found.map_or(Kind::Unknown, |row| row.2), name, bytes };
        self.objection(&image).map_or(Ok(()), |problem| Err(image.error(problem)))?;
        Ok(image)
    }

    fn objection(self, image: &Image) -> Option<&'static str> {
        Some(match (self, image.kind) {
            (Self::Kernel, Kind::Linux) if is_truncated(&image.bytes) == Some(true) => {
                "is cut short: its header lists more than the file holds"
            }
            (Self::Firmware, Kind::Elf) | (Self::Kernel, Kind::Elf | Kind::Linux) => return None,
            (Self::Initrd, Kind::Archive | Kind::Compressed | Kind::FileSystem) => return None,
            (Self::Firmware, Kind::Unknown) if starts_with_code(&image.bytes) => return None,
            (_, Kind::Linux) => "is a kernel: give it to --kernel",
            (_, Kind::ForeignLinux) => "is a kernel for another architecture",
            (_, Kind::Archive) => "is a cpio archive: give it to --initrd",
            (_, Kind::Compressed) => "is compressed: unpack it first",
            (_, Kind::FileSystem) => "is a file system: give it to --disk",
            (Self::Firmware, _) => "is neither RISC-V code nor an ELF file",
            (Self::Kernel, _) => "is neither a RISC-V Linux Image nor an ELF file",
            (Self::Initrd, _) => "is no cpio archive, compressed or not",
        })
    }
}

/// Only an `Image` with an EFI stub, which makes it a PE file, states its length.
fn is_truncated(bytes: &[u8]) -> Option<bool> {
    let word = |at: usize| Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?) as usize);
    let header = word(60).filter(|&at| word(at) == Some(0x4550))?;
    let (count, table) = (word(header + 6)? & 0xffff, header + 24 + (word(header + 20)? & 0xffff));
    // Each section's size in the file, and its offset there.
    let end = |section: usize| Some(word(section + 16)? + word(section + 20)?);
    Some((0..count).any(|index| end(table + 40 * index).is_none_or(|end| end > bytes.len())))
}

/// Text can pass for instructions, so that is ruled out first.
fn starts_with_code(bytes: &[u8]) -> bool {
    let is_text =
        bytes.iter().take(64).all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace());
    !is_text && isa::bits_at(bytes).and_then(isa::decode).is_some()
}

impl Image {
    pub fn error(&self, reason: impl Into<String>) -> Error {
        Error::program(&self.name, reason)
    }

    pub fn as_elf(&self) -> Result<Option<Program>, Error> {
        (self.kind == Kind::Elf).then(|| Program::parse(&self.name, self.bytes.clone())).transpose()
    }

    /// Of a Linux `Image`, whose header counts the zeros that follow the file.
    pub fn size_in_memory(&self) -> u64 {
        let stated = self.bytes[16..].first_chunk().map_or(0, |size| u64::from_le_bytes(*size));
        stated.max(self.bytes.len() as u64)
    }
}
