//! `memento boot`.

use std::path::PathBuf;

use board::Boot;
use clap::Args;
use linux::heap::Heap;
use machine::error::Error;
use simulator::{Emulator, Options};
use study::console::say;
use study::output::Output;
use study::{signals, terminal};

use super::arguments::{Machine, Observers};
use super::run::{observe, shell_word};

/// A kernel sets up every page as it boots, so a large machine is slow to start.
const DEFAULT_MEMORY: u64 = 1 << 30;

#[derive(Args)]
#[command(mut_arg("memory", |arg| arg.help("Guest RAM, such as 512M or 16G [default: 1G]")))]
pub struct Arguments {
    /// The firmware, raw or ELF [default: Debian's OpenSBI]
    #[arg(long, value_name = "FILE")]
    bios: Option<PathBuf>,
    /// A Linux Image, or its vmlinux
    #[arg(long, value_name = "FILE")]
    kernel: PathBuf,
    /// The initial RAM disk, a cpio archive
    #[arg(long, value_name = "FILE")]
    initrd: Option<PathBuf>,
    /// The kernel's command line, after "console=ttyS0 panic=-1"
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true,
        allow_hyphen_values = true
    )]
    append: String,
    /// A raw disk image, for a virtio block device
    #[arg(long, value_name = "FILE")]
    disk: Option<PathBuf>,
    /// system: hide the Memento unit
    #[arg(long, value_name = "NAME", value_parser = ["system"])]
    heap: Option<String>,
    /// Write the device tree to this file, and do not boot
    #[arg(long, value_name = "FILE", conflicts_with_all = ["stats", "trace", "gdb"])]
    dump_dtb: Option<PathBuf>,
    #[command(flatten)]
    machine: Machine,
    #[command(flatten)]
    observers: Observers,
}

pub fn boot(arguments: Arguments) -> Result<u8, Error> {
    let Arguments { bios, kernel, initrd, append, disk, heap, dump_dtb, machine, observers } =
        arguments;
    let mut boot = Boot::new(kernel);
    (boot.bios, boot.initrd, boot.append, boot.disk) =
        (bios.unwrap_or(boot.bios), initrd, append, disk);
    let heap = heap.map_or(Heap::Unchanged, |_| Heap::System);
    let mut defaults = Options { heap, ..study::options() };
    defaults.memory = DEFAULT_MEMORY;
    let options = machine.options(defaults)?;
    let emulator = Emulator::boot(&boot, &options)?;
    let has_symbols = emulator.system().program().has_symbols();
    let for_gdb = if has_symbols { shell_word(&boot.kernel) + " " } else { String::new() };
    let inputs = [&boot.bios, &boot.kernel].into_iter().chain(&boot.initrd).chain(&boot.disk);
    let inputs: Vec<_> = inputs.map(PathBuf::as_path).collect();
    if let [Some(output)] = Output::prepare([&dump_dtb], &inputs)? {
        let tree = device_tree(&emulator).expect("a boot starts with its device tree in RAM");
        return output.write_whole(&tree).map(|()| 0);
    }

    signals::catch();
    // While gdb is awaited or in charge, Ctrl-C has to keep its meaning.
    let raw = observers.gdb.is_none().then(terminal::Raw::enter).flatten();
    if raw.is_some() {
        say(&"press Ctrl-A and then x to quit");
    }
    observe(emulator, &observers, &None, &inputs, &for_gdb)
}

/// What the firmware is about to find at `a1`. The header's second word is the size.
fn device_tree(emulator: &Emulator) -> Option<Vec<u8>> {
    let (address, mut size) = (emulator.registers()[11], [0; 4]);
    emulator.read_memory(address + 4, &mut size)?;
    let mut tree = vec![0; u32::from_be_bytes(size) as usize];
    emulator.read_memory(address, &mut tree).map(|()| tree)
}
