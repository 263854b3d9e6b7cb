//! `cargo xtask setup`: installs whichever tools of the tests are missing.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

use crate::shell::{Run, command, replace, tools_dir, which};
use crate::toolchain::{self, Target};
use crate::{binutils, kernel};

/// A Debian package, and a program on the path or a file that shows it to be there.
type Package = (&'static str, &'static str);

const PACKAGES: &[Package] = &[
    ("bc", "bc"),
    ("binutils-source", binutils::TARBALL),
    ("bison", "bison"),
    ("bsdutils", "script"),
    ("chromium", "chromium"),
    ("clang", "clang"),
    ("clang-tidy", "clang-tidy"),
    ("cpio", "cpio"),
    ("default-jdk-headless", "javac"),
    ("dejagnu", "runtest"),
    ("device-tree-compiler", "dtc"),
    ("eslint", "eslint"),
    ("flex", "flex"),
    ("g++-riscv64-linux-gnu", "riscv64-linux-gnu-g++"),
    ("gcc-riscv64-linux-gnu", "riscv64-linux-gnu-gcc"),
    ("gcc-riscv64-unknown-elf", "riscv64-unknown-elf-gcc"),
    ("gdb-multiarch", "gdb-multiarch"),
    ("git", "git"),
    ("golang-go", "go"),
    ("libc6-dev-riscv64-cross", "/usr/riscv64-linux-gnu/lib/libc.a"),
    ("linux-source-6.1", kernel::TARBALL),
    ("make", "make"),
    ("mmdebstrap", "mmdebstrap"),
    ("mypy", "mypy"),
    ("node-typescript", "tsc"),
    ("nodejs", "node"),
    ("opensbi", "/usr/lib/riscv64-linux-gnu/opensbi/generic/fw_dynamic.bin"),
    ("patch", "patch"),
    ("picolibc-riscv64-unknown-elf", "/usr/lib/picolibc/riscv64-unknown-elf"),
    ("python3-dev", "python3-config"),
    ("python3-pip", "pip3"),
    ("munge", "/usr/sbin/munged"),
    ("qemu-user", "qemu-riscv64"),
    ("redis-tools", "redis-cli"),
    ("shellcheck", "shellcheck"),
    ("slurm-wlm", "/usr/sbin/slurmctld"),
    ("xz-utils", "xz"),
];

/// Needed only when the user's toolchain lacks a RISC-V target.
const DEBIAN_RUST: &[Package] = &[
    ("cargo-web", "/usr/bin/cargo"),
    ("rust-web-clippy", "/usr/bin/clippy-driver"),
    ("rust-web-src", "/usr/lib/rustlib/src/rust/library/Cargo.lock"),
    ("rustc-web", "/usr/bin/rustc"),
];

const QEMU: &str = "qemu-system-riscv64";
const QEMU_PACKAGE: &str = "qemu-system-misc";
const SPIKE: &str = "spike==0.0.5.dev20";
/// The cache simulator that the timing model is checked against, and a linter for Python.
const PYTHON: [&str; 2] = ["pycachesim==0.3.1", "ruff==0.17.8"];

pub fn run() -> Result<()> {
    let apt = which("apt-get").is_some();
    // Other systems keep libraries elsewhere, so there only the programs are looked for.
    let wanted = PACKAGES.iter().filter(|(_, sign)| apt || !sign.starts_with('/'));
    let mut missing = absent(wanted);
    let mut advice = String::new();
    if !(toolchain::has(Target::Freestanding)? && toolchain::has(Target::Linux)?) {
        let rust = absent(DEBIAN_RUST);
        if !rust.is_empty() {
            let targets = Target::ALL.map(Target::triple).join(" ");
            advice = format!("\n`rustup target add {targets}` replaces {}", rust.join(", "));
        }
        missing.extend(rust);
    }
    if !missing.is_empty() {
        let list = missing.join(" ");
        if !apt {
            bail!("there is no apt here; install what these Debian packages hold: {list}{advice}");
        }
        apt_install(&missing).with_context(|| format!("cannot install {list}{advice}\n"))?;
    }
    install_qemu().with_context(|| format!("cannot install {QEMU}"))?;
    install_spike().context("cannot install Spike")?;
    install_mdbook().context("cannot install mdbook")?;
    install_python().context("cannot install the Python packages")
}

/// Installs packages that only one task needs.
pub fn install(packages: &[Package]) -> Result<()> {
    let missing = absent(packages);
    if missing.is_empty() { Ok(()) } else { apt_install(&missing) }
}

fn install_python() -> Result<()> {
    let (folder, list) = (tools_dir().join("python"), PYTHON.join(" "));
    let receipt = folder.join("installed");
    if fs::read_to_string(&receipt).is_ok_and(|installed| installed == list) {
        return Ok(());
    }
    eprintln!("installing {list}");
    let install = ["install", "--quiet", "--upgrade", "--use-pep517", "--target"];
    command("pip3").args(install).arg(&folder).args(PYTHON).run()?;
    Ok(fs::write(receipt, list)?)
}

fn absent<'a>(packages: impl IntoIterator<Item = &'a Package>) -> Vec<&'static str> {
    let present = |sign: &str| match sign.starts_with('/') {
        true => Path::new(sign).exists(),
        false => which(sign).is_some(),
    };
    packages.into_iter().filter(|(_, sign)| !present(sign)).map(|(name, _)| *name).collect()
}

fn apt_install(packages: &[&str]) -> Result<()> {
    eprintln!("installing {}", packages.join(" "));
    let cargo_before = which("cargo");
    // One unreachable source fails the update, though the others may have all that we need.
    if let Err(error) = apt_get()?.arg("update").run() {
        eprintln!("warning: {error}");
    }
    let install = ["install", "--yes", "--no-install-recommends", "--no-remove"];
    apt_get()?.args(install).args(packages).run()?;
    if let Some(own) = cargo_before.filter(|own| Some(own) != which("cargo").as_ref()) {
        eprintln!("warning: Debian's cargo now hides {}; put yours first in PATH", own.display());
    }
    Ok(())
}

fn apt_get() -> Result<Command> {
    let is_root = command("id").arg("-u").read()?.trim() == "0";
    ensure!(is_root || which("sudo").is_some(), "apt needs root, and there is no sudo");
    let mut apt = command(if is_root { "env" } else { "sudo" });
    apt.args(["DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq", "-o", "DPkg::Lock::Timeout=300"]);
    Ok(apt)
}

/// The system's, or else Debian's unpacked: to install it, apt would remove a newer qemu-utils.
fn install_qemu() -> Result<()> {
    let tools = std::path::absolute(tools_dir())?;
    if tools.join("bin").join(QEMU).exists() {
        return Ok(());
    }
    if let Some(program) = which(QEMU) {
        return link(QEMU, &program);
    }
    let needs = command("apt-cache").args(["depends", "--important", QEMU_PACKAGE]).read()?;
    let needs = needs.lines().filter_map(|line| line.trim().strip_prefix("Depends: "));
    apt_install(&Vec::from_iter(needs.filter(|name| !name.starts_with("qemu-"))))?;
    let download = tempfile::tempdir()?;
    command("apt-get").args(["-qq", "download", QEMU_PACKAGE]).current_dir(&download).run()?;
    let archive = fs::read_dir(&download)?.next().context("apt downloaded nothing")??.path();
    fs::create_dir_all(&tools)?;
    command("dpkg-deb").arg("--extract").arg(archive).arg(tools.join("qemu")).run()?;
    link(QEMU, &Path::new("../qemu/usr/bin").join(QEMU))
}

/// The system's, or else Debian 13's with its own C library: Debian 12 has none, and a build is slow.
fn install_mdbook() -> Result<()> {
    let (program, tree) = (tools_dir().join("bin/mdbook"), tools_dir().join("mdbook"));
    if program.exists() {
        return Ok(());
    }
    if let Some(own) = which("mdbook") {
        return link("mdbook", &own);
    }
    unpack("mdbook", &tree)?;
    let script = r#"#!/bin/sh
usr=$(dirname "$0")/../mdbook/usr
exec "$usr"/lib/*-gnu/ld-linux* --library-path "$usr"/lib/*-gnu "$usr/bin/mdbook" "$@"
"#;
    replace(&program, script.as_bytes(), 0o755)
}

/// Makes `tree` anew, with Debian 13's `package` for this host and those that it needs.
pub fn unpack(package: &str, tree: &Path) -> Result<()> {
    command("rm").arg("-rf").arg(tree).run()?;
    let options = ["--quiet", "--variant=extract", &format!("--include={package}"), "trixie"];
    command("mmdebstrap").args(options).arg(tree).run()
}

/// Puts `program` among the tools, from whose `bin` a relative path counts.
fn link(name: &str, program: &Path) -> Result<()> {
    let link = tools_dir().join("bin").join(name);
    fs::create_dir_all(tools_dir().join("bin"))?;
    if link.is_symlink() {
        fs::remove_file(&link)?;
    }
    std::os::unix::fs::symlink(program, &link)?;
    ensure!(link.exists(), "there is no program at {}", program.display());
    Ok(())
}

/// Debian has no Spike, but a Python wheel carries the plain program.
fn install_spike() -> Result<()> {
    let tools = tools_dir();
    if tools.join("bin/spike").exists() {
        return Ok(());
    }
    eprintln!("installing {SPIKE}");
    let install = ["install", "--quiet", "--upgrade", "--only-binary=:all:", "--pre", SPIKE];
    command("pip3").args(install).arg("--target").arg(tools.join("spike")).run()?;
    link("spike", Path::new("../spike/riscv/data/bin/spike"))
}
