//! The two Rust toolchains in play: the user's, and Debian's for guests when the user's lacks the
//! RISC-V targets. Each is run by its full path, so that neither picks up a part of the other.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::shell::{Run, command, root};

/// What a Rust guest is compiled for.
#[derive(Clone, Copy)]
pub enum Target {
    /// `core` and `alloc` only: bare metal, or Linux without a C library.
    Freestanding,
    /// `std` on glibc.
    Linux,
}

impl Target {
    pub const ALL: [Self; 2] = [Self::Freestanding, Self::Linux];

    pub fn triple(self) -> &'static str {
        match self {
            Self::Freestanding => "riscv64gc-unknown-none-elf",
            Self::Linux => "riscv64gc-unknown-linux-gnu",
        }
    }
}

/// A program of the toolchain that started this xtask.
pub fn own(program: &str) -> PathBuf {
    Path::new(env!("CARGO")).with_file_name(program)
}

/// The user's cargo, with its own rustc, clippy and rustfmt first on the path.
pub fn cargo() -> Command {
    let path = env::var_os("PATH").unwrap_or_default();
    let dirs = std::iter::once(own("")).chain(env::split_paths(&path));
    let mut cargo = command(own("cargo"));
    cargo.env("PATH", env::join_paths(dirs).unwrap_or(path.clone()));
    cargo
}

/// Whether the user's toolchain has the standard library for `target`.
pub fn has(target: Target) -> Result<bool> {
    has_triple(target.triple())
}

/// `cargo SUBCOMMAND` for another Linux host, by Debian's toolchain if the user's lacks the target.
pub fn cargo_for(subcommand: &str, triple: &str) -> Result<Command> {
    let mut cargo = if has_triple(triple)? {
        let mut cargo = cargo();
        cargo.arg(subcommand);
        cargo
    } else {
        debian_cargo(subcommand, Target::Linux)
    };
    cargo.args(["--target", triple]);
    Ok(cargo)
}

fn has_triple(triple: &str) -> Result<bool> {
    let args = ["--print", "target-libdir", "--target", triple];
    Ok(Path::new(command(own("rustc")).args(args).read()?.trim()).is_dir())
}

/// Where guests are compiled. They all share it, so each standard library is built once.
pub fn guest_build_dir() -> PathBuf {
    root().join("target/riscv")
}

/// `cargo SUBCOMMAND` for a release build of guest code; with `clippy`, through Clippy.
pub fn guest_cargo(subcommand: &str, target: Target, clippy: bool) -> Result<Command> {
    let triple = target.triple();
    let (mut cargo, driver) = if has(target)? {
        let mut cargo = cargo();
        cargo.arg(subcommand);
        (cargo, own("clippy-driver"))
    } else {
        (debian_cargo(subcommand, target), PathBuf::from("/usr/bin/clippy-driver"))
    };
    if clippy {
        // `cargo clippy` would compile the standard library a second time, in check mode.
        cargo.env("RUSTC_WORKSPACE_WRAPPER", driver);
    }
    // Flags meant for the host would replace the guest's own.
    cargo.env_remove("RUSTFLAGS").env_remove("CARGO_ENCODED_RUSTFLAGS");
    cargo.args(["--release", "--locked", "--target", triple]);
    cargo.arg("--target-dir").arg(guest_build_dir());
    cargo.args(["--config", "profile.release.lto=false"]);
    if let Target::Linux = target {
        // With the profile of each workspace, the standard library would be compiled twice.
        cargo.args(["--config", "profile.release.codegen-units=16"]);
    }
    let flags = private_dirs().map(|dir| format!("--remap-path-prefix={}=", dir.display()));
    cargo.arg("--config").arg(format!("target.{triple}.rustflags={flags:?}"));
    Ok(cargo)
}

/// Directories whose names must not end up inside a guest.
pub fn private_dirs() -> [PathBuf; 3] {
    let default = || env::home_dir().unwrap_or_default().join(".cargo");
    let cargo_home = env::var_os("CARGO_HOME").map_or_else(default, PathBuf::from);
    [cargo_home.join("registry/src"), PathBuf::from("/usr/lib/rustlib/src"), root().to_owned()]
}

/// Debian's cargo, building the standard library from its source.
fn debian_cargo(subcommand: &str, target: Target) -> Command {
    let mut cargo = command("/usr/bin/cargo");
    cargo.env("RUSTC", "/usr/bin/rustc").env("RUSTC_BOOTSTRAP", "1");
    // `cargo run` pointed this at the libraries of the user's compiler.
    cargo.env_remove("LD_LIBRARY_PATH").arg(subcommand);
    match target {
        Target::Freestanding => cargo
            .arg("-Zbuild-std=core,alloc")
            .env("CARGO_TARGET_RISCV64GC_UNKNOWN_NONE_ELF_LINKER", "riscv64-linux-gnu-ld"),
        Target::Linux => cargo.arg("-Zbuild-std=std,panic_abort"),
    };
    cargo
}

/// The user's cargo for a build of the emulator that need not run fast. It shares the dependencies
/// of the tests, and puts its programs in `target/NAME`.
pub fn unoptimised(subcommand: &str, name: &str) -> Command {
    let mut cargo = cargo();
    cargo.arg(subcommand).arg("--config").arg(root().join(".cargo/config.toml"));
    for name in [
        "board",
        "desiccant",
        "engine",
        "linux",
        "llama",
        "machine",
        "mallacc",
        "nextgen",
        "overlay",
        "simulator",
        "study",
        "timing",
        "unit",
    ] {
        cargo.arg("--config").arg(format!("profile.dev.package.memento-{name}.opt-level=0"));
    }
    cargo.env("RUSTC_WRAPPER", root().join("xtask/src/unoptimised.sh"));
    cargo.env("CARGO_BUILD_BUILD_DIR", root().join("target"));
    cargo.arg("--target-dir").arg(root().join("target").join(name));
    cargo
}
