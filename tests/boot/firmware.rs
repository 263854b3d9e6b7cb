//! Debian's OpenSBI in each of its forms, and the device tree that it is given.

use std::path::PathBuf;
use std::process::Command;

use memento::{Boot, Emulator, Mode};

use crate::support::{Finish, Guest, boot, default_options, scratch};

pub const OPENSBI: &str = "/usr/lib/riscv64-linux-gnu/opensbi/generic";

pub fn small_kernel() -> PathBuf {
    Guest::bare("boot/traps.S").build()
}

#[test]
fn the_units_traps_and_semihosting_calls_reach_the_kernel() {
    let kernel = small_kernel();
    for name in ["fw_jump.bin", "fw_jump.elf", "fw_dynamic.bin", "fw_dynamic.elf"] {
        let outcome = boot(&kernel).args(["--bios", &format!("{OPENSBI}/{name}")]).finish();
        assert!(outcome.assert_code(0b1111).stdout.contains("OpenSBI v"), "{outcome}");
    }
}

#[test]
fn the_library_boots_too() {
    let mut emulator = Emulator::boot(&Boot::new(small_kernel()), &default_options()).unwrap();
    assert_eq!(emulator.pc(), 0x8000_0000);
    assert_eq!(emulator.run_for(1000).unwrap(), None);
    let stats = emulator.stats();
    assert_eq!((stats.mode, stats.instructions), (Mode::Boot, 1000));
}

/// The tree as dtc reads it, which must draw no warning.
fn tree(options: &[&str]) -> String {
    let folder = scratch();
    let file = folder.path().join("dtb");
    let mut command = boot(&small_kernel());
    command.args(options).arg("--dump-dtb").arg(&file).finish().assert_code(0).assert_stdout("");
    let source = Command::new("dtc").args(["-I", "dtb", "-O", "dts"]).arg(&file).finish();
    assert_eq!(source.assert_code(0).stderr, "");
    source.stdout
}

#[test]
fn the_device_tree_follows_the_options() {
    let source = tree(&["--harts", "3", "--memory", "6G", "--append", "quiet"]);
    assert_eq!(source.matches("_svpbmt_xmemento\";").count(), 3, "{source}");
    assert!(source.contains("reg = <0x00 0x80000000 0x01 0x80000000>;"), "{source}");
    assert!(source.contains("\"console=ttyS0 panic=-1 quiet\""), "{source}");
    assert!(tree(&["--isa=rv64gc_zbs"]).contains("\"rv64imafdc_zicsr_zifencei_zbs_xmemento\""));
    assert!(!tree(&["--heap", "system"]).contains("xmemento"));
    assert_eq!(tree(&["--seed", "1"]), tree(&["--seed", "1"]));
    assert_ne!(tree(&["--seed", "1"]), tree(&["--seed", "2"]));
}
