//! RV64 ELF programs: checked once here, so that both loaders can trust what they are given.

mod code;
mod debug;
mod edit;
mod header;
mod linkage;
mod mode;
mod prologue;
mod symbols;
mod unwind;

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

pub use code::{CodeSection, code_sections};
use goblin::elf::header::ET_DYN;
use goblin::elf::program_header::{PT_GNU_STACK, PT_INTERP, PT_LOAD, ProgramHeader};
pub use linkage::read_library;
use symbols::Symbols;
pub use symbols::demangle;

use crate::error::Error;

const MAX_FILE_SIZE: u64 = 4 << 30;

/// The size of one program header, for `AT_PHENT`.
pub const PROGRAM_HEADER_SIZE: u64 = 56;

/// A loadable segment. Its bytes lie inside the file, and neither address range wraps.
#[derive(Clone, Debug)]
pub struct Segment {
    pub virtual_address: u64,
    pub physical_address: u64,
    /// Never 0, and at least `file_range.len()`. The rest is zeros.
    pub memory_size: u64,
    pub file_range: Range<usize>,
    pub readable: bool,
    pub writable: bool,
    pub executable: bool,
}

/// An executable with at least one segment. Clones share the file's bytes and its symbols.
#[derive(Clone)]
pub struct Program {
    /// The path as the user gave it, or the name that came with the bytes.
    pub name: String,
    /// Where the host has the file.
    pub path: Option<PathBuf>,
    pub entry: u64,
    pub segments: Vec<Segment>,
    /// The dynamic linker that the program asks for.
    pub interpreter: Option<PathBuf>,
    pub position_independent: bool,
    pub executable_stack: bool,
    /// Where a segment maps the program headers, for `AT_PHDR`.
    pub headers_address: Option<u64>,
    pub header_count: u64,
    /// The files whose segments [`Program::add_segments_of`] has added. They move with it.
    pub parts: Vec<Program>,
    /// How far [`Program::relocate`] has moved the program.
    bias: u64,
    bytes: Arc<Vec<u8>>,
    symbols: Arc<OnceLock<Symbols>>,
    unwinding: Arc<OnceLock<unwind::Tables>>,
}

impl Program {
    pub fn read(path: &Path) -> Result<Self, Error> {
        let program = Self::parse(&path.display().to_string(), read_file(path)?)?;
        Ok(Self { path: path.canonicalize().ok(), ..program })
    }

    /// Reads a regular file that was opened as `path`.
    pub fn read_from(file: File, path: &Path) -> Result<Self, Error> {
        Self::parse(&path.display().to_string(), read_open(file, path)?)
    }

    /// Reads a program or a library, for its symbols.
    pub fn read_image(name: &str, path: &Path) -> Option<Self> {
        Self::check(name, read_file(path).ok()?).ok()
    }

    pub fn parse(name: &str, bytes: Vec<u8>) -> Result<Self, Error> {
        let program = Self::check(name, bytes).map_err(|reason| Error::program(name, reason))?;
        let starts_at_header = |s: &Segment| (s.virtual_address, s.file_range.start) == (0, 0);
        if program.position_independent
            && program.entry == 0
            && program.segments.iter().any(starts_at_header)
        {
            return Err(program.error("a shared library with no entry point, not an executable"));
        }
        Ok(program)
    }

    fn check(name: &str, bytes: Vec<u8>) -> Result<Self, String> {
        let header = header::parse(&bytes)?;
        let headers = header::program_headers(&header, &bytes)?;
        let mut segments = Vec::new();
        let mut interpreter = None;
        for header in &headers {
            if header.p_type == PT_LOAD && (header.p_memsz, header.p_filesz) != (0, 0) {
                segments.push(Segment::check(header, &bytes)?);
            } else if header.p_type == PT_INTERP {
                let text = &bytes[file_range(header, &bytes)?];
                let path = text.split(|&byte| byte == 0).next().unwrap_or_default();
                interpreter = Some(PathBuf::from(OsStr::from_bytes(path)));
            }
        }
        if segments.is_empty() {
            return Err("has no loadable segments".into());
        }
        let headers_address = segments.iter().find_map(|segment| {
            let offset = header.e_phoff.checked_sub(segment.file_range.start as u64)?;
            (offset < segment.file_range.len() as u64).then(|| segment.virtual_address + offset)
        });
        Ok(Self {
            name: name.to_owned(),
            path: None,
            entry: header.e_entry,
            segments,
            interpreter,
            position_independent: header.e_type == ET_DYN,
            executable_stack: headers.iter().any(|h| h.p_type == PT_GNU_STACK && h.is_executable()),
            headers_address,
            header_count: headers.len() as u64,
            parts: Vec::new(),
            bias: 0,
            bytes: Arc::new(bytes),
            symbols: Arc::default(),
            unwinding: Arc::default(),
        })
    }

    /// Stands for code that came as raw bytes. It alone has no segment.
    pub fn without_symbols(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            path: None,
            entry: 0,
            segments: Vec::new(),
            interpreter: None,
            position_independent: false,
            executable_stack: false,
            headers_address: None,
            header_count: 0,
            parts: Vec::new(),
            bias: 0,
            bytes: Arc::default(),
            symbols: Arc::default(),
            unwinding: Arc::default(),
        }
    }

    /// The whole file.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The bytes that the file holds for one of this program's segments.
    pub fn contents(&self, segment: &Segment) -> &[u8] {
        &self.bytes[segment.file_range.clone()]
    }

    /// Moves the entry point, the virtual addresses and the symbols up by `bias`.
    pub fn relocate(&mut self, bias: u64) -> Result<(), Error> {
        let wraps = |s: &Segment| (s.virtual_address + s.memory_size).checked_add(bias).is_none();
        if self.segments.iter().any(wraps) {
            return Err(self.error("a segment does not fit in the address space"));
        }
        for segment in &mut self.segments {
            segment.virtual_address += bias;
        }
        self.headers_address = self.headers_address.map(|address| address + bias);
        self.entry = self.entry.wrapping_add(bias);
        self.bias = self.bias.wrapping_add(bias);
        self.parts.iter_mut().try_for_each(|part| part.relocate(bias))
    }

    /// The same, moved to where `area` maps its code from `offset` in the file.
    pub fn mapped_at(&self, area: Range<u64>, offset: u64) -> Option<Self> {
        let end = offset.saturating_add(area.end - area.start);
        let code = self.segments.iter().find(|segment| {
            let bytes = &segment.file_range;
            segment.executable && (bytes.start as u64) < end && offset < bytes.end as u64
        })?;
        let address = (area.start + code.file_range.start as u64).checked_sub(offset)?;
        let mut image = self.clone();
        image.relocate(address.checked_sub(code.virtual_address)?).ok()?;
        Some(image)
    }

    /// An address as the file has it, before any relocation.
    pub fn in_file(&self, address: u64) -> u64 {
        address.wrapping_sub(self.bias)
    }

    /// The address of the symbol with this name, mangled or not.
    pub fn symbol(&self, name: &str) -> Option<u64> {
        Some(self.symbols().address_of(name)?.wrapping_add(self.bias))
    }

    /// The names and addresses of the symbols that lie in code.
    pub fn functions(&self) -> impl Iterator<Item = (&str, u64)> {
        let all = self.symbols().iter().map(|(name, start)| (name, start.wrapping_add(self.bias)));
        all.filter(|&(_, address)| {
            let holds = |s: &Segment| address.wrapping_sub(s.virtual_address) < s.memory_size;
            self.segments.iter().any(|segment| segment.executable && holds(segment))
        })
    }

    /// The addresses of every function that a user may mean by `name`.
    pub fn functions_named(&self, name: &str) -> Vec<u64> {
        let named = self.functions().filter(|(symbol, _)| symbols::is_called(symbol, name));
        named.map(|(_, address)| address).collect()
    }

    /// An address as `main+0x1c`, if a symbol covers it.
    pub fn describe(&self, address: u64) -> Option<String> {
        self.symbols().describe(self.in_file(address))
    }

    /// An address as `0x1041c (main+0x1c)`, or as the bare number if no symbol covers it.
    pub fn locate(&self, address: u64) -> String {
        match self.describe(address) {
            Some(symbol) => format!("{address:#x} ({symbol})"),
            None => format!("{address:#x}"),
        }
    }

    /// A loader's refusal of this program.
    pub fn error(&self, reason: impl Into<String>) -> Error {
        Error::program(&self.name, reason)
    }

    fn symbols(&self) -> &Symbols {
        self.symbols.get_or_init(|| Symbols::read(&self.bytes))
    }
}

/// The bytes of an RV64 ELF file.
fn read_file(path: &Path) -> Result<Vec<u8>, Error> {
    let name = path.display().to_string();
    let unreadable = |source: io::Error| Error::read(path, source);
    // Checked before opening, since opening a pipe can block for ever.
    let metadata = path.metadata().map_err(unreadable)?;
    if metadata.is_dir() {
        return Err(Error::program(&name, "is a directory, not a program"));
    } else if !metadata.is_file() {
        return Err(Error::program(&name, "is not a regular file"));
    }
    read_open(File::open(path).map_err(unreadable)?, path)
}

fn read_open(mut file: File, path: &Path) -> Result<Vec<u8>, Error> {
    let name = path.display().to_string();
    let unreadable = |source: io::Error| Error::read(path, source);
    if file.metadata().map_err(unreadable)?.len() > MAX_FILE_SIZE {
        return Err(Error::program(&name, "is larger than the 4 GiB limit for a program"));
    }
    let mut bytes = Vec::new();
    // The header comes first, so that a large file of another kind is refused at once.
    (&mut file).take(header::SIZE as u64).read_to_end(&mut bytes).map_err(unreadable)?;
    header::parse_any(&bytes).map_err(|reason| Error::program(&name, reason))?;
    file.read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes)
}

impl Segment {
    fn check(header: &ProgramHeader, bytes: &[u8]) -> Result<Self, String> {
        let (address, size) = (header.p_vaddr, header.p_memsz);
        let file_range = file_range(header, bytes)?;
        if header.p_filesz > size {
            return Err(format!(
                "the segment at {address:#x} is larger in the file than in memory"
            ));
        }
        if address.max(header.p_paddr).checked_add(size).is_none() {
            return Err(format!(
                "the segment at {address:#x} of {size:#x} bytes does not fit in the address space"
            ));
        }
        Ok(Self {
            virtual_address: address,
            physical_address: header.p_paddr,
            memory_size: size,
            file_range,
            readable: header.is_read(),
            writable: header.is_write(),
            executable: header.is_executable(),
        })
    }
}

fn file_range(header: &ProgramHeader, bytes: &[u8]) -> Result<Range<usize>, String> {
    // Linkers give a segment of pure zeros any offset, even one past the end of the file.
    let offset = match header.p_filesz {
        0 => header.p_offset.min(bytes.len() as u64),
        _ => header.p_offset,
    };
    header::within(bytes, offset, header.p_filesz, "a segment")
}
