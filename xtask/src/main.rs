//! `cargo xtask`: the chores of the repository, from installing tools to the whole of CI.

mod bench;
mod binutils;
mod calibrate;
mod catalogue;
mod container;
mod cpython;
mod evaluate;
mod go;
mod guests;
mod images;
mod initrd;
mod install;
mod kernel;
mod lint;
mod manual;
mod older_python;
mod originals;
mod paths;
mod programs;
mod sampling;
mod seams;
mod setup;
mod shell;
mod stages;
mod stock;
mod sysroot;
mod tables;
mod toolchain;
mod training;
mod validate;
mod workloads;
mod zeroing;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use crate::shell::Run;
use crate::stages::Stage;

const USAGE: &str = "\
usage: cargo xtask TASK

  test [STAGE...]  everything that CI runs, or only the named stages
  setup            install the tools that are missing
  guests           build the Rust guests into target/guests
  binutils         build gas and objdump with Xmemento into target/tools/binutils
  sysroot [PKG...] make a Debian riscv64 tree in target/sysroot, with these packages too
  workloads        build the programs of the evaluation into target/workloads
  originals        build those, and install the rest of what it needs into target/originals
  stock            fetch Debian's riscv64 kernel and make an initrd, in target/tools/stock
  kernel           build Linux with Xmemento and an initramfs, in target/tools/linux
  bench-boot       measure only that kernel's boot, beside QEMU
  bench-offload    measure only what --heap offload costs the host
  bench-timing     measure only what exact timing costs the host, and rewrite those tables
  bench-sampling   the same for --sample and --fast-forward
  bench-vector     the same for programs that clang 19 makes for RVA23, beside QEMU 10
  bench-studies    measure only training, and the replay of a long trace
  bench [ELF...]   measure speed beside Spike and qemu-user, on these bare-metal programs too
  cpython [MOD...] run modules of CPython's test suite on Memento and on qemu-user
  programs [NAME...]
                   put Debian's programs to work on each heap, or only the named programs and heaps
  papers           check that the program builds without each paper in turn
  calibrate        derive the kernel costs of Linux mode from real kernels
  validate         compare the model with other simulators, and Linux mode with real kernels
  sampling [regions]
                   compare sampled and fast-forwarded runs with exact ones, or only the latter
  zeroing          compare the unit with a kernel that zeroes pages with cbo.zero
  container        measure what setting up a container costs on Debian's kernel
  record [GEM5]    time the cases of validate again on rvsim, or on this build of gem5
  evaluate [PLAN [FOLDER]]
                   run the plans evaluation, design-space, mallacc, nextgen, llama, faas,
                   heap-sizes, arenas, replay, replay-long, training and paths, or one, or take
                   its results from FOLDER
  images           rebuild the guest images that the emulator embeds

bench, calibrate, validate, sampling, zeroing, container and evaluate rewrite their tables in the
manual.";

/// The stages of `cargo xtask test`. Quick ones come first, so that a slip shows early, and then
/// those that the tests wait for.
const STAGES: &[Stage] = &[
    ("setup", &[], setup::run),
    ("format", &[], lint::format),
    ("stale-images", &[], images::check),
    ("build", &[], build),
    ("sysroot", &["setup"], || sysroot::ensure().map(drop)),
    ("kernel", &["setup", "sysroot"], || kernel::ensure().map(drop)),
    // This and `install` share the directory of `build`, which cargo locks.
    ("lint-host", &["build"], lint::host),
    ("stock", &["setup"], || stock::ensure().map(drop)),
    ("lint-guests", &["setup"], guests::lint),
    ("guests", &["setup", "lint-guests"], guests::build_all),
    ("binutils", &["setup"], binutils::build),
    ("workloads", &["setup", "sysroot"], || workloads::build().map(drop)),
    ("lint-shell", &["setup"], lint::shell),
    ("lint-c", &["setup"], lint::c),
    ("lint-go", &["setup"], lint::go),
    ("lint-python", &["setup"], lint::python),
    ("lint-java", &["setup"], lint::java),
    ("lint-javascript", &["setup"], lint::javascript),
    (
        "tests",
        &["setup", "build", "sysroot", "guests", "binutils", "stock", "kernel", "workloads"],
        tests,
    ),
    ("references", &["setup", "build", "sysroot", "stock"], validate::check),
    ("manual", &["setup", "build", "sysroot", "binutils", "workloads"], manual::check),
    ("aarch64", &["setup"], lint::aarch64),
    ("install", &["setup", "lint-host"], install::check),
    ("library", &["setup", "install"], seams::example),
    ("cpython", &["setup", "build", "sysroot"], cpython::quick),
    (
        "interpreter",
        &["setup", "build", "sysroot", "guests", "binutils", "stock", "kernel", "workloads"],
        tests_on_interpreter,
    ),
];

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let args: Vec<&str> = args.iter().map(String::as_str).collect();
    let usage = format!("{USAGE}\n\nstages: {}", stages::names(STAGES));
    let show = |folder: Result<PathBuf>| folder.map(|folder| println!("{}", folder.display()));
    let task: &dyn Fn() -> Result<()> = match args[..] {
        ["test", ref chosen @ ..] => &|| stages::run(STAGES, chosen),
        ["setup"] => &|| Ok(()),
        ["bench", ref others @ ..] => &|| bench::run(others),
        ["bench-offload"] => &|| bench::alone(bench::offload::table),
        ["bench-studies"] => &|| bench::alone(bench::studies::table),
        ["bench-timing"] => &bench::timing::run,
        ["bench-sampling"] => &bench::timing::shortcuts,
        ["bench-vector"] => &bench::vector::run,
        ["bench-boot"] => &|| bench::alone(bench::boot::table),
        ["kernel"] => &|| show(kernel::ensure()),
        ["stock"] => &|| show(stock::ensure()),
        ["workloads"] => &|| show(workloads::build()),
        ["sysroot", ref extra @ ..] => &|| show(sysroot::with_packages(extra)),
        ["cpython", ref modules @ ..] => &|| cpython::run(modules),
        ["programs", ref chosen @ ..] => &|| programs::run(&release()?, chosen),
        ["calibrate"] => &|| calibrate::run(&release()?),
        ["validate"] => &|| validate::run(&release()?),
        ["sampling"] => &|| sampling::run(&release()?),
        ["sampling", "regions"] => &|| sampling::regions(&release()?),
        ["container"] => &|| container::run(&release()?),
        ["zeroing"] => &|| zeroing::run(&release()?),
        ["record"] | ["record", _] => &|| validate::cases::record(args.get(1).copied()),
        ["evaluate"] | ["evaluate", _] | ["evaluate", _, _] => {
            &|| evaluate::run(args.get(1).copied(), args.get(2).copied())
        }
        ["originals"] => &originals::ensure,
        ["guests"] => &guests::build_all,
        ["binutils"] => &binutils::build,
        ["papers"] => &seams::papers,
        ["images"] => &images::rebuild,
        ["help" | "--help" | "-h"] => {
            println!("{usage}");
            return ExitCode::SUCCESS;
        }
        _ => {
            eprintln!("{usage}");
            return ExitCode::from(2);
        }
    };
    // The stages set up for themselves, and the other two need no tools.
    let tools = if matches!(args[..], ["test" | "papers", ..] | ["evaluate", _, _]) {
        Ok(())
    } else {
        setup::run()
    };
    if let Err(error) = tools.and_then(|()| task()) {
        eprintln!("xtask: {error:#}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

/// Builds the tests and, with them, `debug/memento`. Any other choice of packages would change the
/// features of dependencies, and so compile the emulator again.
fn build() -> Result<()> {
    toolchain::cargo()
        .args(["test", "--workspace", "--locked", "--test", "end-to-end", "--no-run"])
        .run()
}

/// Builds the emulator and gives its path, unless `MEMENTO_PROGRAM` names one.
fn release() -> Result<PathBuf> {
    if let Some(own) = std::env::var_os("MEMENTO_PROGRAM") {
        return Ok(std::path::absolute(own)?);
    }
    toolchain::cargo().args(["build", "--release", "--locked", "--target-dir", "target"]).run()?;
    Ok(shell::root().join("target/release/memento"))
}

/// End-to-end and documentation tests.
fn tests() -> Result<()> {
    toolchain::cargo().args(["test", "--workspace", "--locked", "--test", "end-to-end"]).run()?;
    toolchain::cargo().args(["test", "--workspace", "--locked", "--doc"]).run()
}

/// Parts of the names of tests that gain nothing from a second pass.
const ONE_PASS: &[&str] = &[
    // These choose their engines themselves.
    "engine::",
    "privileged::",
    "random::",
    // These are about the JIT.
    "faas::",
    "managed::",
    // These are about the unit's design, which both engines reach through the same calls.
    "geometry::",
    // These are about system calls and loading.
    "heap::fidelity::",
    "heap::musl::",
    "linux::dates::",
    "linux::manual::",
    "sysroot::",
    // These choose no engine.
    "sweep::",
    "lifetime::invariants::",
    "lifetime::learning::",
    // These are about the watcher's own records.
    "profile::a_live_object_",
    "profile::gos_allocator_",
    // These are about devices, files and reports, which lie outside both engines.
    "boot::console::",
    "boot::disk::",
    "compare::files::",
    "compare::intervals::",
    // These compare cycles, which `engine::` shows to be the same on both.
    "offload::half_the_turn_",
    "timing::sharing::",
    // These run no guest.
    "boot::errors::",
    "cli::bad_arguments",
    "disasm::",
    "errors::files_",
    "errors::paths_",
    "errors::segments_",
    "timing::config::a_file_",
    "timing::config::bad_",
    "timing::config::what_is_printed",
    "toolchain::objdump_",
    "toolchain::patched_gas_",
    "toolchain::rusts_",
    "toolchain::the_",
    "toolchain::wrong_",
];

/// The end-to-end tests once more, since the default engine is the JIT.
fn tests_on_interpreter() -> Result<()> {
    let mut cargo = toolchain::cargo();
    cargo.env("MEMENTO_TEST_OPTIONS", "--engine interpreter");
    cargo.args(["test", "--workspace", "--locked", "--test", "end-to-end", "--"]);
    cargo.args(ONE_PASS.iter().flat_map(|name| ["--skip", name])).run()
}
