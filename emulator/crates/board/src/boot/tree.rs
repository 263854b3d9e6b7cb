//! The device tree. Its nodes are those of QEMU's virt, for the devices that the board has.

use std::ops::Range;

use engine::options::Options;
use machine::hart::Interrupt::{self, *};
use machine::isa::Extension;
use machine::memory::RAM_BASE;
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use vm_fdt::{FdtWriter, FdtWriterResult};

use crate::devices::{DISK_INTERRUPT, Device, UART_INTERRUPT};
use crate::plic::SOURCES;

// Handles. Each hart's interrupt controller has one from `FIRST_HART` on.
const PLIC: u32 = 1;
const FINISHER: u32 = 2;
const FIRST_HART: u32 = 3;

type Written = FdtWriterResult<()>;

fn node(tree: &mut FdtWriter, name: &str, fill: impl FnOnce(&mut FdtWriter) -> Written) -> Written {
    let node = tree.begin_node(name)?;
    fill(tree)?;
    tree.end_node(node)
}

fn strings(tree: &mut FdtWriter, name: &str, values: &[&str]) -> Written {
    tree.property_string_list(name, values.iter().map(|&value| value.into()).collect())
}

fn cells(tree: &mut FdtWriter, address: u32, size: u32) -> Written {
    tree.property_u32("#address-cells", address)?;
    tree.property_u32("#size-cells", size)
}

fn interrupt_controller(tree: &mut FdtWriter, handle: u32) -> Written {
    tree.property_null("interrupt-controller")?;
    tree.property_u32("#interrupt-cells", 1)?;
    tree.property_u32("#address-cells", 0)?;
    tree.property_phandle(handle)
}

pub fn build(
    options: &Options,
    line: &str,
    initrd: Option<Range<u64>>,
    has_disk: bool,
) -> FdtWriterResult<Vec<u8>> {
    let mut tree = FdtWriter::new()?;
    node(&mut tree, "", |tree| {
        cells(tree, 2, 2)?;
        tree.property_string("compatible", "riscv-virtio")?;
        tree.property_string("model", "memento")?;
        node(tree, "chosen", |tree| {
            tree.property_string("bootargs", line)?;
            let uart = Device::Uart.range().start;
            tree.property_string("stdout-path", &format!("/soc/serial@{uart:x}"))?;
            if let Some(initrd) = initrd {
                tree.property_u64("linux,initrd-start", initrd.start)?;
                tree.property_u64("linux,initrd-end", initrd.end)?;
            }
            let mut seed = [0; 32];
            ChaCha8Rng::seed_from_u64(options.seed).fill_bytes(&mut seed);
            tree.property("rng-seed", &seed)
        })?;
        node(tree, &format!("memory@{RAM_BASE:x}"), |tree| {
            tree.property_string("device_type", "memory")?;
            tree.property_array_u64("reg", &[RAM_BASE, options.memory])
        })?;
        node(tree, "cpus", |tree| {
            cells(tree, 1, 0)?;
            tree.property_u32("timebase-frequency", 10_000_000)?;
            (0..options.harts as u32).try_for_each(|hart| cpu(tree, hart, options))
        })?;
        node(tree, "soc", |tree| soc(tree, options.harts as u32, has_disk))
    })?;
    tree.finish()
}

fn cpu(tree: &mut FdtWriter, hart: u32, options: &Options) -> Written {
    let present = options.hardware.iter().filter(|design| !options.hides(design));
    let added = Vec::from_iter(present.map(|design| format!("x{}", design.additions.name)));
    let extensions = Vec::from_iter(options.isa.names().chain(added.iter().cloned()));
    node(tree, &format!("cpu@{hart:x}"), |tree| {
        tree.property_string("device_type", "cpu")?;
        tree.property_string("compatible", "riscv")?;
        tree.property_u32("reg", hart)?;
        tree.property_string("status", "okay")?;
        tree.property_string("mmu-type", "riscv,sv39")?;
        let isa = [vec![options.isa.to_string()], added].concat().join("_");
        tree.property_string("riscv,isa", &isa)?;
        tree.property_string("riscv,isa-base", "rv64i")?;
        strings(
            tree,
            "riscv,isa-extensions",
            &Vec::from_iter(extensions.iter().map(String::as_str)),
        )?;
        for (extension, kind) in
            [(Extension::Zicbom, 'm'), (Extension::Zicbop, 'p'), (Extension::Zicboz, 'z')]
        {
            if options.isa.has(extension) {
                tree.property_u32(&format!("riscv,cbo{kind}-block-size"), 64)?;
            }
        }
        node(tree, "interrupt-controller", |tree| {
            tree.property_string("compatible", "riscv,cpu-intc")?;
            interrupt_controller(tree, FIRST_HART + hart)
        })
    })
}

fn device(
    tree: &mut FdtWriter,
    (name, device): (&str, Device),
    compatible: &[&str],
    fill: impl FnOnce(&mut FdtWriter) -> Written,
) -> Written {
    let Range { start, end } = device.range();
    node(tree, &format!("{name}@{start:x}"), |tree| {
        strings(tree, "compatible", compatible)?;
        tree.property_array_u64("reg", &[start, end - start])?;
        fill(tree)
    })
}

fn soc(tree: &mut FdtWriter, harts: u32, has_disk: bool) -> Written {
    let to_harts = |tree: &mut FdtWriter, lines: [Interrupt; 2]| {
        let pairs = (0..harts).flat_map(|hart| lines.map(|line| [FIRST_HART + hart, line as u32]));
        tree.property_array_u32("interrupts-extended", &pairs.flatten().collect::<Vec<_>>())
    };
    let to_plic = |tree: &mut FdtWriter, source| {
        tree.property_u32("interrupt-parent", PLIC)?;
        tree.property_u32("interrupts", source)
    };
    cells(tree, 2, 2)?;
    tree.property_string("compatible", "simple-bus")?;
    tree.property_null("ranges")?;
    let finisher = ["sifive,test1", "sifive,test0", "syscon"];
    device(tree, ("test", Device::Finisher), &finisher, |tree| tree.property_phandle(FINISHER))?;
    device(tree, ("clint", Device::Clint), &["sifive,clint0", "riscv,clint0"], |tree| {
        to_harts(tree, [MachineSoftware, MachineTimer])
    })?;
    device(tree, ("plic", Device::Plic), &["sifive,plic-1.0.0", "riscv,plic0"], |tree| {
        tree.property_u32("riscv,ndev", SOURCES - 1)?;
        to_harts(tree, [MachineExternal, SupervisorExternal])?;
        interrupt_controller(tree, PLIC)
    })?;
    device(tree, ("serial", Device::Uart), &["ns16550a"], |tree| {
        tree.property_u32("clock-frequency", 3_686_400)?;
        to_plic(tree, UART_INTERRUPT)
    })?;
    if has_disk {
        device(tree, ("virtio_mmio", Device::Disk), &["virtio,mmio"], |tree| {
            to_plic(tree, DISK_INTERRUPT)
        })?;
    }
    Ok(())
}
