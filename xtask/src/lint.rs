//! Formatting and linters for host Rust, shell, Python, Java, JavaScript, Go, C and C++. Guest Rust
//! is linted where it is built.

use std::fs;

use anyhow::{Result, ensure};

use crate::go;
use crate::shell::{Run, command, has_extension, root, sources, tools_dir};
use crate::toolchain::{own, unoptimised};

const C_FLAGS: [&str; 4] = ["-Wall", "-Wextra", "-Werror", "-Iguest-runtime/include"];

/// Checks every Rust file, whichever workspace it belongs to.
pub fn format() -> Result<()> {
    require("rustfmt", "rustfmt")?;
    let files = sources("")?.into_iter().filter(|file| has_extension(file, &["rs"]));
    command(own("rustfmt")).args(["--check", "--edition", "2024"]).args(files).run()
}

/// Lints all host code as it builds it, and runs the unit tests. `cargo clippy` would go through
/// every dependency a second time.
pub fn host() -> Result<()> {
    require("clippy-driver", "clippy")?;
    for targets in [&["--all-targets", "--no-run"][..], &["--lib", "--bins", "--no-fail-fast"]] {
        let mut cargo = unoptimised("test", "lint");
        cargo.env("RUSTC_WORKSPACE_WRAPPER", own("clippy-driver")).env("CLIPPY_ARGS", "-Dwarnings");
        cargo.args(["--workspace", "--locked"]).args(targets).run()?;
    }
    Ok(())
}

/// Without this, cargo would go on to Debian's copy, which belongs to another compiler.
fn require(program: &str, component: &str) -> Result<()> {
    let advice = format!("rustup component add {component}");
    ensure!(own(program).exists(), "your Rust toolchain has no {component}; try `{advice}`");
    Ok(())
}

pub fn shell() -> Result<()> {
    let mut scripts = Vec::new();
    for file in sources("")? {
        let text = fs::read(root().join(&file))?;
        let first_line = text.split(|&byte| byte == b'\n').next().unwrap_or_default();
        let names_a_shell = first_line.starts_with(b"#!") && first_line.ends_with(b"sh");
        if names_a_shell || has_extension(&file, &["sh"]) {
            scripts.push(file);
        }
    }
    command("shellcheck").args(scripts).run()
}

pub fn python() -> Result<()> {
    let mut files = sources("")?;
    files.retain(|file| has_extension(file, &["py"]));
    for task in [&["check"][..], &["format", "--check"]] {
        let mut ruff = command(tools_dir().join("python/bin/ruff"));
        ruff.args(task).arg("--no-cache").args(&files).run()?;
    }
    command("mypy").args(["--strict", "--cache-dir=target/mypy"]).args(&files).run()
}

pub fn java() -> Result<()> {
    let (mut files, classes) = (sources("")?, tempfile::tempdir()?);
    files.retain(|file| has_extension(file, &["java"]));
    // The last flag allows the adapter its `sun.misc.Unsafe`.
    let flags = ["-Xlint:all", "-Werror", "-XDignore.symbol.file", "-d"];
    command("javac").args(flags).arg(classes.path()).args(&files).run()
}

pub fn javascript() -> Result<()> {
    let mut files = sources("")?;
    files.retain(|file| has_extension(file, &["js"]));
    // Only Debian's own node looks here by itself.
    let mut eslint = command("eslint");
    eslint.env("NODE_PATH", "/usr/share/nodejs:/usr/lib/nodejs");
    eslint.args(["--max-warnings=0", "--format=unix"]).args(&files).run()?;
    let check = ["--allowJs", "--checkJs", "--noEmit", "--strict", "--target", "es2020"];
    command("tsc")
        .args(check)
        .args([
            "--module",
            "commonjs",
            "--skipLibCheck",
            "emulator/crates/desiccant/adapters/node.d.ts",
        ])
        .args(&files)
        .run()
}

/// Outside the workloads' module, each Go file is a guest program of its own.
pub fn go() -> Result<()> {
    for file in sources("")?.into_iter().filter(|file| has_extension(file, &["go"])) {
        let changes = command("gofmt").arg("-d").arg(&file).read()?;
        ensure!(changes.is_empty(), "gofmt would make these changes:\n{changes}");

        if !file.starts_with(go::MODULE) {
            go::go().arg("vet").arg(&file).run()?;
        }
    }
    go::go().current_dir(root().join(go::MODULE)).args(["vet", "./..."]).run()
}

/// All C and C++ in the repository is guest code. Headers are checked through what includes them.
pub fn c() -> Result<()> {
    let all = sources("")?;
    for (language, extensions, compiler, standard) in [
        ("c", &["c"][..], "riscv64-linux-gnu-gcc", "-std=gnu17"),
        ("c++", &["cc", "cpp"][..], "riscv64-linux-gnu-g++", "-std=gnu++17"),
    ] {
        let files: Vec<_> = all.iter().filter(|file| has_extension(file, extensions)).collect();
        if files.is_empty() {
            continue;
        }
        command(compiler).args(C_FLAGS).args([standard, "-fsyntax-only"]).args(&files).run()?;
        let mut tidy = command("clang-tidy");
        tidy.arg("--quiet").args(&files).args(["--", "--target=riscv64-linux-gnu", standard]);
        tidy.args(C_FLAGS).arg("-nostdlibinc").args(library_headers(compiler, language)?).run()?;
    }
    Ok(())
}

/// Flags that give clang the C and C++ library headers of `compiler`. Left to itself, clang takes
/// the bare-metal gcc for the Linux one when both are installed.
pub fn library_headers(compiler: &str, language: &str) -> Result<Vec<String>> {
    let builtin = command(compiler).arg("-print-file-name=include").read()?;
    let report = command(compiler).args(["-E", "-Wp,-v", "-x", language, "/dev/null"]).output()?;
    let report = String::from_utf8_lossy(&report.stderr);
    let dirs = report.lines().filter(|line| line.starts_with(" /")).map(str::trim);
    Ok(dirs.filter(|dir| *dir != builtin.trim()).map(|dir| format!("-isystem{dir}")).collect())
}

/// Checks that the emulator compiles for a host that has no JIT. It leaves out the front door and
/// LLAMA's training, whose dependencies would double the time.
pub fn aarch64() -> Result<()> {
    let mut cargo = crate::toolchain::cargo_for("check", "aarch64-unknown-linux-gnu")?;
    for package in ["memento", "memento-gdb", "memento-study", "memento-desiccant"] {
        cargo.args(["--package", package]);
    }
    cargo.args(["--locked", "--no-default-features", "--target-dir", "target/aarch64"]).run()
}
