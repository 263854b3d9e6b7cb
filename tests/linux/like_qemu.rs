//! Programs whose output and exit code must be those that qemu-user gives.

use std::path::Path;

use super::guest;
use crate::support::{self, Finish, Guest};

#[track_caller]
pub fn compare(program: &Path, args: &[&str], code: i32) {
    let [ours, qemu] = [support::run(&[support::AS_QEMU], program), support::qemu_user(program)]
        .map(|mut command| {
            let folder = support::scratch();
            command.args(args).env("GREETING", "a b=c").current_dir(&folder);
            command.finish_with_input("some input\n".repeat(1000).as_bytes())
        });
    qemu.assert_code(code);
    assert!(!qemu.stdout.is_empty());
    for (ours, qemu) in ours.stdout.lines().zip(qemu.stdout.lines()) {
        assert_eq!(ours, qemu);
    }
    ours.assert_code(code).assert_stdout(&qemu.stdout);
    assert_eq!(ours.stderr, "");
}

#[test]
fn arguments_environment_and_input() {
    compare(&guest("startup.c"), &["one", "", "--two words", "é"], 42);
}

#[test]
fn files_and_directories() {
    compare(&guest("files.c"), &[], 0);
}

#[test]
fn mappings() {
    compare(&guest("mappings.c"), &[], 0);
}

#[test]
fn terminals() {
    compare(&guest("kernel.c"), &["terminal"], 0);
}

#[test]
fn the_cpp_library() {
    compare(&guest("library.cpp"), &[], 3);
}

#[test]
fn a_static_pie() {
    let link = "-Wl,-pie,--no-dynamic-linker";
    compare(&Guest::linux("linux/pie.S").flag("-nostdlib").flag(link).build(), &[], 0);
}

#[test]
fn rust_with_its_standard_library() {
    // Told that there is no unit, it uses the software heap as it does under QEMU.
    let program = support::rust_guest("linux-rust");
    let qemu = support::qemu_user(&program).args(["b", "a", "B"]).finish();
    let ours = |options| support::run(options, &program).args(["b", "a", "B"]).finish();
    assert_eq!(ours(&["--heap", "system"]).assert_code(0).assert_stdout(&qemu.stdout).stderr, "");
    ours(&[]).assert_code(0).assert_stdout(&qemu.stdout.replace("the software heap", "obj.alloc"));
}
