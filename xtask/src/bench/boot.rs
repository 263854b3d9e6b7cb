//! Debian's kernel, from reset to its first process, beside qemu-system-riscv64.

use anyhow::Result;

use super::measure::in_turn;
use crate::shell::{command, root, tools_dir};
use crate::stock;
use crate::tables::Table;

const RUNS: usize = 5;
const FIRMWARE: &str = "/usr/lib/riscv64-linux-gnu/opensbi/generic/fw_dynamic.bin";
/// The first process powers off at once.
const ARGUMENTS: &str = "console=ttyS0 rdinit=/bin/busybox -- poweroff -f";

pub fn table() -> Result<Table> {
    let folder = stock::ensure()?;
    let mut table = vec!["Boot to init | memento | qemu-system-riscv64 | Time over QEMU's".into()];
    for (name, harts) in [("1 hart", "1"), ("2 harts", "2")] {
        let mut ours = command(root().join("target/release/memento"));
        ours.args(["boot", "--memory", "1G", "--harts", harts]);
        let mut qemu = command(tools_dir().join("bin/qemu-system-riscv64"));
        qemu.args(["-M", "virt", "-nographic", "-m", "1G", "-smp", harts]);
        // QEMU takes its options with two dashes as well.
        for machine in [&mut ours, &mut qemu] {
            machine.args(["--bios", FIRMWARE, "--append", ARGUMENTS]);
            machine.arg("--kernel").arg(folder.join("Image"));
            machine.arg("--initrd").arg(folder.join("initrd.cpio"));
        }
        let [ours, theirs] = in_turn(RUNS, [ours, qemu])?.map(|measure| measure.seconds);
        table.push(format!("{name} | {ours:.2} s | {theirs:.2} s | {:.2}", ours / theirs));
    }
    Ok(table)
}
