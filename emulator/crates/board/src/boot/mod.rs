//! `memento boot`: puts firmware, a kernel, an initrd and a device tree into RAM.

mod files;
mod tree;

use std::path::PathBuf;

use engine::options::Options;
use machine::elf::Program;
use machine::error::Error;
use machine::memory::{PAGE_SIZE, PhysAddr, RAM_BASE, Ram};

use self::files::{Image, Part};
use super::loader;

/// From Debian's opensbi.
const OPENSBI: &str = "/usr/lib/riscv64-linux-gnu/opensbi/generic/fw_dynamic.bin";
const MIB: u64 = 1 << 20;
const MIN_MEMORY: u64 = 64 * MIB;
const KERNEL: u64 = RAM_BASE + 2 * MIB;
/// OpenSBI's `fw_jump` copies the device tree here, whatever is there.
const COPIED_TREE: u64 = RAM_BASE + 34 * MIB;
/// The room for the device tree, which also holds what `fw_dynamic` is told.
const TREE_BYTES: u64 = 2 * MIB;
/// Linux's `COMMAND_LINE_SIZE`. It would cut a longer line short without a word.
const MAX_COMMAND_LINE: usize = 1023;
/// Later arguments override these. A panic then ends the run, and does not spin for ever.
const DEFAULT_ARGUMENTS: &str = "console=ttyS0 panic=-1";

/// What `Emulator::boot` starts. Make one with [`Boot::new`], and assign to
/// the fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Boot {
    /// The firmware, raw or ELF. The default is Debian's OpenSBI.
    pub bios: PathBuf,
    /// A Linux `Image`, or an ELF file such as `vmlinux`.
    pub kernel: PathBuf,
    /// A cpio archive, compressed or not.
    pub initrd: Option<PathBuf>,
    /// Added to the kernel's command line.
    pub append: String,
    /// A raw image, which the guest sees as a virtio block device.
    pub disk: Option<PathBuf>,
}

impl Boot {
    /// This kernel on the default firmware, with nothing else.
    pub fn new(kernel: impl Into<PathBuf>) -> Self {
        Self {
            bios: OPENSBI.into(),
            kernel: kernel.into(),
            initrd: None,
            append: String::new(),
            disk: None,
        }
    }
}

/// How the harts start.
pub struct Start {
    pub entry: PhysAddr,
    /// `a1` and `a2`.
    pub arguments: [u64; 2],
    pub program: Program,
}

pub fn load(boot: &Boot, options: &Options, ram: &mut Ram) -> Result<Start, Error> {
    let line = format!("{DEFAULT_ARGUMENTS} {}", boot.append);
    if line.len() > MAX_COMMAND_LINE || line.contains('\0') {
        let room = MAX_COMMAND_LINE - DEFAULT_ARGUMENTS.len() - 1;
        return Err(Error::Options(format!("--append takes at most {room} bytes, and no NUL")));
    } else if ram.size() < MIN_MEMORY {
        let least = MIN_MEMORY / MIB;
        return Err(Error::Options(format!("boot needs a --memory of at least {least}M")));
    }
    let entry = load_firmware(Part::Firmware.read(&boot.bios, ram.size())?, ram)?;
    let tree_start = (RAM_BASE + ram.size() - TREE_BYTES) / TREE_BYTES * TREE_BYTES;
    let image = Part::Kernel.read(&boot.kernel, ram.size())?;
    let (kernel, kernel_end) = load_kernel(&image, ram, tree_start)?;
    if kernel_end > COPIED_TREE && boot.bios.to_string_lossy().contains("fw_jump") {
        return Err(image.error("is over the 32 MiB that fw_jump leaves for it; use fw_dynamic"));
    }
    let mut initrd = None;
    if let Some(path) = &boot.initrd {
        let image = Part::Initrd.read(path, ram.size())?;
        let start = tree_start.saturating_sub(image.bytes.len() as u64) / PAGE_SIZE * PAGE_SIZE;
        if start < kernel_end.max(COPIED_TREE + TREE_BYTES) {
            return Err(image.error("does not fit in RAM beside the kernel; see --memory"));
        }
        copy(ram, start, &image.bytes);
        initrd = Some(start..start + image.bytes.len() as u64);
    }
    let tree = tree::build(options, &line, initrd, boot.disk.is_some());
    copy(ram, tree_start, &tree.expect("its names and strings are valid"));
    // `struct fw_dynamic_info`: magic, version, next address, next mode (S), options, boot hart.
    let (info, words) = (tree_start + TREE_BYTES / 2, [0x4942_534f, 2, KERNEL, 1, 0, 0]);
    copy(ram, info, words.map(u64::to_le_bytes).as_flattened());
    Ok(Start { entry, arguments: [tree_start, info], program: kernel })
}

fn copy(ram: &mut Ram, address: u64, bytes: &[u8]) {
    let target = ram.bytes_mut(PhysAddr(address), bytes.len());
    target.expect("its place was checked").copy_from_slice(bytes);
}

fn load_firmware(image: Image, ram: &mut Ram) -> Result<PhysAddr, Error> {
    let program = image.as_elf()?;
    let ends = program.iter().flat_map(|program| &program.segments);
    let end = ends.map(|segment| segment.physical_address + segment.memory_size).max();
    if end.unwrap_or(RAM_BASE + image.bytes.len() as u64) > KERNEL {
        return Err(image.error(format!("reaches past {KERNEL:#x}, where the kernel goes")));
    }
    let Some(program) = program else {
        copy(ram, RAM_BASE, &image.bytes);
        return Ok(PhysAddr(RAM_BASE));
    };
    loader::load(&program, ram)
}

/// Gives the kernel, with any symbols, and the end of its memory.
fn load_kernel(image: &Image, ram: &mut Ram, limit: u64) -> Result<(Program, u64), Error> {
    let too_large = || image.error("does not fit in RAM; see --memory");
    let Some(program) = image.as_elf()? else {
        let end = KERNEL.saturating_add(image.size_in_memory());
        if end > limit {
            return Err(too_large());
        }
        copy(ram, KERNEL, &image.bytes);
        return Ok((Program::without_symbols(&image.name), end));
    };
    // A kernel may hold a copy of the firmware, but is larger than the firmware's room.
    let is_small = image.bytes.len() as u64 <= KERNEL - RAM_BASE;
    if is_small && image.bytes.windows(9).any(|text| text == b"OpenSBI v") {
        return Err(image.error("is firmware: give it to --bios"));
    }
    let starts = program.segments.iter().map(|segment| segment.virtual_address);
    if starts.min() != Some(program.entry) {
        return Err(image
            .error("is an ELF file that does not start with its entry point, as a kernel does"));
    }
    let mut end = KERNEL;
    for segment in &program.segments {
        let start = KERNEL.saturating_add(segment.virtual_address - program.entry);
        end = end.max(start.saturating_add(segment.memory_size));
        if end > limit {
            return Err(too_large());
        }
        copy(ram, start, program.contents(segment));
    }
    Ok((program, end))
}
