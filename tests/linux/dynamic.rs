//! Dynamic programs, scripts, `execve`, the sysroot, and the guest's `/proc`.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{self, Finish, Guest, Outcome};

const CROSS: &str = "/usr/riscv64-linux-gnu";

fn loader() -> Guest {
    Guest::dynamic("linux/loader.c")
}

/// `memento run -L SYSROOT OPTIONS PROGRAM`.
fn debian(options: &[&str], program: impl AsRef<Path>) -> Command {
    let sysroot = support::sysroot();
    support::run(&[&["-L", sysroot.to_str().unwrap()], options].concat(), program.as_ref())
}

fn shell(script: &str) -> Outcome {
    debian(&[], "sh").args(["-c", script]).finish()
}

/// Compares a program of the sysroot with what qemu-user makes of `reference`, on both heaps.
#[track_caller]
fn compare(name: &str, args: &[&str], reference: &mut Command, code: i32) {
    let expected = reference.env("QEMU_LD_PREFIX", support::sysroot()).finish();
    assert!(!expected.assert_code(code).stdout.is_empty());
    for heap in [&[][..], &["--heap", "memento"]] {
        debian(heap, name).args(args).finish().assert_code(code).assert_stdout(&expected.stdout);
    }
}

fn installed(name: &str) -> PathBuf {
    support::sysroot().join("usr/bin").join(name)
}

fn executable(path: PathBuf, text: &str) -> PathBuf {
    fs::write(&path, text).unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
    path
}

#[test]
fn dlopen_with_the_default_sysroot_as_under_qemu() {
    for program in [loader().build(), loader().flag("-no-pie").build()] {
        let qemu = support::qemu_user(&program).env("QEMU_LD_PREFIX", CROSS).finish();
        let ours = support::run(&[], &program).finish();
        assert_eq!(ours.assert_code(5).assert_stdout(&qemu.stdout).stderr, "");
    }
}

#[test]
fn cpython_as_under_qemu() {
    let script = "import json, re, sys, zlib\n\
        text = json.dumps({str(n): [n ** 20, n / 7] for n in range(500)})\n\
        print(zlib.crc32(text.encode()), len(re.findall('12+', text)), sys.prefix[-4:])\n\
        sys.exit(3)";
    let args = ["-c", script];
    compare("python3", &args, support::qemu_user(&installed("python3")).args(args), 3);
}

#[test]
fn sqlite_as_under_qemu() {
    let query = "create table t as with recursive n(i) as (select 1 union all select i + 1 from n \
        where i < 3000) select i, printf('%x', i * i) s from n; create index x on t(s); \
        select length(s), count(*), sum(i), max(s) from t group by 1;";
    let args = [":memory:", query, ".exit 6"];
    compare("sqlite3", &args, support::qemu_user(&installed("sqlite3")).args(args), 6);
}

#[test]
fn a_pipeline_of_coreutils_as_under_qemu() {
    let stages = ["seq 20000", "tr 0-4 a-e", "cut -c2-3", "sort", "uniq -c", "sha256sum"];
    // qemu-user follows no `execve`, so there the host's shell starts each stage.
    let each = stages.map(|stage| format!("qemu-riscv64 \"$QEMU_LD_PREFIX\"/usr/bin/{stage}"));
    let script = |stages: String| format!("export LC_ALL=C; {stages}; exit 7");
    let mut reference = Command::new("sh");
    reference.args(["-c", &script(each.join(" | "))]);
    compare("sh", &["-c", &script(stages.join(" | "))], &mut reference, 7);
}

#[test]
fn go_as_under_qemu() {
    let program = support::go_guest("runtime");
    let qemu = support::qemu_user(&program).finish();
    assert!(qemu.assert_code(4).stdout.contains("nil pointer"));
    for options in [&[][..], &["--harts", "2"], &["--heap", "memento"]] {
        support::run(options, &program).finish().assert_code(4).assert_stdout(&qemu.stdout);
    }
}

#[test]
fn scripts_get_their_arguments_as_on_linux() {
    let folder = support::scratch();
    let inner = executable(folder.path().join("inner"), "#! /bin/echo  one  argument \t\n");
    let outer = executable(folder.path().join("outer"), &format!("#!{}", inner.display()));
    let expected = format!("one  argument {} {} x\n", inner.display(), outer.display());
    debian(&[], &outer).arg("x").finish().assert_stdout(&expected);
    shell(&format!("{} x", outer.display())).assert_stdout(&expected);

    executable(inner, &format!("#!{}\n", outer.display()));
    debian(&[], &outer).finish().assert_code(125).assert_message(&["scripts in a row"]);
    let crlf = executable(folder.path().join("crlf"), "#!/bin/sh\r\n");
    debian(&[], crlf).finish().assert_code(125).assert_message(&["CRLF"]);
}

#[test]
fn absolute_links_and_dot_dot_stay_in_the_sysroot() {
    let tree = support::scratch();
    fs::create_dir_all(tree.path().join("opt/own")).unwrap();
    fs::create_dir(tree.path().join("bin")).unwrap();
    fs::copy(loader().build(), tree.path().join("opt/own/real")).unwrap();
    symlink("/opt/../../opt/own/real", tree.path().join("bin/linked")).unwrap();
    symlink(format!("{CROSS}/lib"), tree.path().join("lib")).unwrap();
    support::run(&[], Path::new("linked"))
        .env("QEMU_LD_PREFIX", tree.path())
        .finish()
        .assert_code(5);
    shell("cd /usr/lib && pwd -P && readlink /proc/self/exe")
        .assert_stdout("/usr/lib\n/usr/bin/readlink\n");
}

#[test]
fn what_is_missing_is_named_with_the_paths_tried() {
    let program = loader().flag("-Wl,--dynamic-linker=/lib/no-such-ld.so").build();
    let tried = format!("/lib/no-such-ld.so, {CROSS}/lib/no-such-ld.so");
    support::run(&[], &program).finish().assert_code(125).assert_message(&[&tried, "-L"]);
    support::run(&["-L", "/no/such"], &program)
        .finish()
        .assert_code(125)
        .assert_message(&["/no/such"]);
    debian(&[], "no-such-program").finish().assert_code(125).assert_message(&["PATH"]);

    let outcome = support::run(&[], &installed("sqlite3")).finish();
    for part in [&format!("{CROSS}/lib/libsqlite3.so.0"), "-L"] {
        assert!(outcome.assert_code(127).stderr.contains(part), "{outcome}");
    }
}

#[test]
fn a_program_of_the_host_is_refused() {
    let outcome = shell(&format!("'{}' --version", env!("CARGO_BIN_EXE_memento")));
    assert!(outcome.assert_code(126).stderr.contains("not for RISC-V"), "{outcome}");
}

#[test]
fn execve_fails_cleanly_or_replaces_the_program() {
    support::run(&[], &loader().build()).arg("execute").finish().assert_stdout("renamed -1 0\n");
}

#[test]
fn a_crash_in_a_library_names_the_function() {
    let outcome = support::run(&[], &loader().build()).arg("crash").finish();
    outcome.assert_code(139).assert_message(&["(strlen+", "in libc.so.6)"]);
}

#[test]
fn proc_and_sys_describe_the_guest() {
    let mut run = support::run(&["--harts", "3", "--memory", "64M"], &loader().build());
    run.arg("machine")
        .finish()
        .assert_code(0)
        .assert_stdout("3 harts, MemTotal:          65536 kB\n");
}

#[test]
fn a_command_of_the_host_gets_a_hint_about_the_sysroot() {
    let outcome =
        crate::support::run(&[], "python3".as_ref()).env_remove("QEMU_LD_PREFIX").finish();
    outcome.assert_code(125).assert_message(&["python3", "-L SYSROOT"]);
}
