//! A wrong or missing file gets a message that names it, before anything runs.

use std::fs;
use std::path::{Path, PathBuf};

use super::firmware::{OPENSBI, small_kernel};
use crate::support::{Finish, Guest, boot, scratch, stock};

const PARTS: [(&str, &str); 4] =
    [("--bios", "firmware"), ("--kernel", "kernel"), ("--initrd", "initrd"), ("--disk", "disk")];

#[track_caller]
fn refuses(option: &str, file: &Path, more: &[&str], cause: &str) {
    let mut command = if option == "--kernel" { boot(file) } else { boot(&small_kernel()) };
    if option != "--kernel" {
        command.arg(option).arg(file);
    }
    let (_, part) = PARTS.iter().find(|(name, _)| *name == option).unwrap();
    let name = format!("{part} {}", file.display());
    command.args(more).finish().assert_code(125).assert_stdout("").assert_message(&[&name, cause]);
}

/// A sparse file of `size` bytes, with `bytes` at `offset`.
fn file(folder: &Path, name: &str, size: u64, offset: usize, bytes: &[u8]) -> PathBuf {
    let path = folder.join(name);
    fs::write(&path, [&vec![0; offset], bytes].concat()).unwrap();
    fs::File::options().write(true).open(&path).unwrap().set_len(size).unwrap();
    path
}

#[test]
fn files_that_are_missing_or_empty() {
    let folder = scratch();
    let empty = file(folder.path(), "nothing", 0, 0, b"");
    for (option, _) in PARTS {
        refuses(option, &folder.path().join("absent"), &[], "No such file");
        refuses(option, &empty, &[], if option == "--disk" { "0 bytes" } else { "empty" });
        refuses(option, folder.path(), &[], "");
    }
}

#[test]
fn files_of_another_kind() {
    let folder = scratch();
    let (kernel, initrd) = (stock("Image"), stock("initrd.cpio"));
    refuses("--kernel", &initrd, &[], "give it to --initrd");
    refuses("--bios", &initrd, &[], "give it to --initrd");
    refuses("--initrd", &kernel, &[], "give it to --kernel");
    refuses("--bios", &kernel, &[], "give it to --kernel");
    refuses("--kernel", &Path::new(OPENSBI).join("fw_jump.bin"), &[], "neither");
    refuses("--kernel", &Path::new(OPENSBI).join("fw_jump.elf"), &[], "give it to --bios");
    let x86 = file(folder.path(), "bzImage", 4096, 0x202, b"HdrS");
    refuses("--kernel", &x86, &[], "another architecture");
    let packed = file(folder.path(), "Image.gz", 4096, 0, b"\x1f\x8b\x08");
    refuses("--kernel", &packed, &[], "unpack it");
    let text = file(folder.path(), "text", 12, 0, b"some words\r\n");
    let program = Guest::linux(Guest::source("c", "int main(void) {}")).build();
    for option in ["--bios", "--kernel", "--initrd"] {
        refuses(option, &text, &[], "");
        refuses(option, &program, &[], "");
        refuses(option, &std::env::current_exe().unwrap(), &["--memory", "4G"], "");
    }
}

#[test]
fn files_that_do_not_fit() {
    let folder = scratch();
    let small = ["--memory", "64M"];
    let initrd = |size| file(folder.path(), "initrd", size, 0, b"070701");
    refuses("--initrd", &initrd(65 << 20), &small, "--memory");
    refuses("--initrd", &initrd(40 << 20), &small, "beside the kernel");
    let firmware = file(folder.path(), "firmware", 3 << 20, 0, b"\x13\0\0\0");
    refuses("--bios", &firmware, &[], "where the kernel goes");
    let kernel = |size: u64| {
        let header = [&size.to_le_bytes()[..], &[0; 32], b"RSC\x05"].concat();
        file(folder.path(), "Image", 4096, 16, &header)
    };
    refuses("--kernel", &kernel(u64::MAX), &[], "--memory");
    refuses("--kernel", &kernel(61 << 20), &small, "--memory");
    let jump = format!("{OPENSBI}/fw_jump.bin");
    refuses("--kernel", &kernel(33 << 20), &["--bios", &jump], "use fw_dynamic");
}

#[test]
fn a_kernel_that_was_cut_short() {
    let folder = scratch();
    let whole = fs::read(stock("Image")).unwrap();
    let part = file(folder.path(), "Image", 1 << 20, 0, &whole[..1 << 20]);
    refuses("--kernel", &part, &[], "cut short");
}

#[test]
fn options_that_cannot_work() {
    let kernel = small_kernel();
    let long = "x".repeat(1024);
    for (option, value) in [("--append", long.as_str()), ("--memory", "32M")] {
        boot(&kernel).args([option, value]).finish().assert_code(2).assert_message(&[option]);
    }
    let before = fs::read(&kernel).unwrap();
    for option in ["--stats", "--trace", "--dump-dtb"] {
        boot(&kernel).arg(option).arg(&kernel).finish().assert_code(125);
    }
    assert_eq!(fs::read(&kernel).unwrap(), before);
}
