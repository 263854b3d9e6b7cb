//! What the end-to-end tests share: cross-compiled guests, and commands run with a time limit.
//!
//! ```ignore
//! let program = Guest::linux("linux/hello.c").flag("-lm").build();
//! memento().arg("run").arg(&program).finish().assert_code(0).assert_stdout("hello\n");
//! ```

pub mod browser;
mod command;
mod guest;

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use memento::{Engine, Options};

pub use command::{Finish, Outcome};
pub use guest::Guest;

/// The top of the repository.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the package lies in the workspace")
}

/// A fresh folder, removed when it is dropped.
pub fn scratch() -> tempfile::TempDir {
    tempfile::tempdir().expect("a temporary folder")
}

/// A fresh folder that any user may write.
pub fn open_folder() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::set_permissions(&folder, Permissions::from_mode(0o777)).unwrap();
    folder
}

/// As an unprivileged user with processes and System V objects of its own, so that no signal or
/// limit can reach anything else.
pub fn isolated(program: &Path) -> Command {
    let mut command = Command::new("setpriv");
    if rustix::process::geteuid().is_root() {
        command.args(["--reuid=65534", "--regid=65534", "--clear-groups"]);
    }
    command.args(["unshare", "--map-current-user", "--pid", "--ipc", "--kill-child"]);
    command.arg("--mount-proc").arg(program);
    command
}

/// The program under test.
pub fn memento() -> Command {
    Command::new(env!("CARGO_BIN_EXE_memento"))
}

/// What `cargo xtask test` sets for a second pass on another engine.
fn pass_options() -> String {
    std::env::var("MEMENTO_TEST_OPTIONS").unwrap_or_default()
}

/// `memento SUBCOMMAND` on this pass's engine, for a subcommand that runs a guest.
pub fn on_engine(subcommand: &str) -> Command {
    let mut command = memento();
    command.arg(subcommand).args(pass_options().split_whitespace());
    command
}

/// The library's default options, on this pass's engine.
pub fn default_options() -> Options {
    let mut options = Options::default();
    let flags = pass_options();
    match flags.split([' ', '=']).skip_while(|word| *word != "--engine").nth(1) {
        None => {}
        Some("interpreter") => options.engine = Engine::Interpreter,
        Some("jit") => options.engine = Engine::Jit,
        Some(other) => panic!("no engine is called {other}"),
    }
    options
}

/// `memento run OPTIONS PROGRAM`, to which the guest's arguments can be added.
pub fn run(options: &[&str], program: &Path) -> Command {
    let mut command = on_engine("run");
    command.args(options).arg(program);
    command
}

/// Runs a program to its end, and also gives what `--stats` wrote.
pub fn run_with_stats(
    options: &[&str],
    program: &Path,
    args: &[&str],
) -> (Outcome, serde_json::Value) {
    let folder = scratch();
    let path = folder.path().join("stats.json");
    let options = [options, &["--stats", path.to_str().unwrap()]].concat();
    let outcome = run(&options, program).args(args).finish();
    let text = std::fs::read(&path).unwrap_or_else(|_| panic!("no statistics after {outcome}"));
    (outcome, serde_json::from_slice(&text).expect("statistics are JSON"))
}

/// Builds a program of `tests/guests/linux` that is written in Go.
pub fn go_guest(name: &str) -> PathBuf {
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join("go").join(name);
    let mut go = Command::new("go");
    go.env("GOARCH", "riscv64").env("CGO_ENABLED", "0").args(["build", "-o"]).arg(&program);
    go.arg(root().join(format!("tests/guests/linux/{name}.go"))).finish().assert_code(0);
    program
}

/// `memento boot --kernel KERNEL`, to which options can be added.
pub fn boot(kernel: &Path) -> Command {
    let mut command = on_engine("boot");
    command.arg("--kernel").arg(kernel);
    command
}

/// The same for Debian's kernel and its initrd, which runs the command after `--` in `--append`, or
/// else a shell, and then powers off.
pub fn boot_stock() -> Command {
    let mut command = boot(&stock("Image"));
    command.arg("--initrd").arg(stock("initrd.cpio"));
    command
}

/// A file that `cargo xtask stock` has made.
pub fn stock(name: &str) -> PathBuf {
    built("MEMENTO_TOOLS", "tools", &format!("stock/{name}"), "stock")
}

/// A file that `cargo xtask kernel` has made.
pub fn patched(name: &str) -> PathBuf {
    built("MEMENTO_TOOLS", "tools", &format!("linux/{name}"), "kernel")
}

/// qemu-user, about to run `program`.
pub fn qemu_user(program: &Path) -> Command {
    let mut command = Command::new("qemu-riscv64");
    command.arg(program);
    command
}

/// QEMU's virt board with semihosting, about to run a bare-metal `program`.
pub fn qemu_system(program: &Path) -> Command {
    let mut command =
        Command::new(built("MEMENTO_TOOLS", "tools", "bin/qemu-system-riscv64", "setup"));
    command.args(["-M", "virt", "-bios", "none", "-display", "none", "-monitor", "none"]);
    command.args(["-chardev", "stdio,id=console,mux=on", "-serial", "chardev:console"]);
    command.args(["-semihosting-config", "enable=on,chardev=console", "-kernel"]).arg(program);
    command
}

/// Narrows our machine to that of qemu-user 7.2.
pub const AS_QEMU: &str = "--isa=rv64gcb_zbc_zicntr";

/// All that the emulator has, by Spike's names.
pub const ISA: &str = "rv64gcv_zicntr_zihpm_zba_zbb_zbs_zbc_zbkb_zbkx_zicond_zcb_zfa_zfh_zicbom_zicbop_zicboz_zimop_zcmop_zawrs_\
    zvfhmin_zvbb_svnapot_svpbmt_svinval_ssnpm_smnpm";

/// Spike with our instruction set. Add its options, then the program.
pub fn spike() -> Command {
    let mut command = Command::new(built("MEMENTO_TOOLS", "tools", "bin/spike", "setup"));
    command.arg(format!("--isa={ISA}"));
    command
}

/// Python with pycachesim, about to run `script`.
pub fn python(script: &Path) -> Command {
    let mut command = Command::new("python3");
    command.env("PYTHONPATH", built("MEMENTO_TOOLS", "tools", "python", "setup")).arg(script);
    command
}

/// A file of the patched binutils.
pub fn binutils(name: &str) -> PathBuf {
    built("MEMENTO_TOOLS", "tools", &format!("binutils/{name}"), "binutils")
}

/// A Rust guest that `cargo xtask guests` has built.
pub fn rust_guest(name: &str) -> PathBuf {
    built("MEMENTO_GUESTS", "guests", name, "guests")
}

/// A program that `cargo xtask workloads` has built.
pub fn workload(name: &str) -> PathBuf {
    built("MEMENTO_WORKLOADS", "workloads", name, "workloads")
}

/// The Debian tree that `cargo xtask sysroot` has made.
pub fn sysroot() -> PathBuf {
    built("MEMENTO_SYSROOT", "sysroot", "usr", "sysroot").parent().unwrap().to_owned()
}

fn built(variable: &str, folder: &str, name: &str, task: &str) -> PathBuf {
    let default = || root().join("target").join(folder);
    let path = std::env::var_os(variable).map_or_else(default, PathBuf::from).join(name);
    assert!(path.exists(), "{} is missing: run `cargo xtask {task}`", path.display());
    path
}
