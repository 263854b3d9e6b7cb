//! `cargo xtask workloads`: builds the programs of `examples/workloads` into `target/workloads`.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result};

use crate::shell::{Run, command, has_extension, replace, root, sources};
use crate::sysroot;

const SOURCES: &str = "examples/workloads";

/// Builds them all, and gives their folder.
pub fn build() -> Result<PathBuf> {
    let folder = env::var_os("MEMENTO_WORKLOADS").map_or("target/workloads".into(), PathBuf::from);
    let (folder, tree) = (root().join(folder), sysroot::ensure()?);
    python(&folder.join("python"), &tree)?;
    servers(&folder.join("servers"), &tree)?;
    for source in files("cpp", "cpp")? {
        compile(gcc("g++", &source).arg("-std=c++17"), &folder.join("cpp").join(stem(&source)?))?;
    }
    let allocx = Path::new(SOURCES).join("allocx.c");
    compile(gcc("gcc", &allocx).args(["-shared", "-fPIC"]), &folder.join("allocx.so"))?;
    crate::go::build(&folder.join("go"))?;
    Ok(folder)
}

/// Copies the scripts, and puts the module of the region markers beside them.
fn python(folder: &Path, tree: &Path) -> Result<()> {
    for source in files("python", "py")? {
        let copy = folder.join(stem(&source)?).with_extension("py");
        replace(&copy, &fs::read(root().join(source))?, 0o644)?;
    }
    let markers = Path::new(SOURCES).join("python/roi.c");
    compile(gcc("gcc", &markers).args(["-shared", "-fPIC"]), &folder.join("_roi.abi3.so"))?;
    // Otherwise the first run would compile the shared modules, and differ from later ones.
    command("qemu-riscv64")
        .arg("-L")
        .args([tree, &tree.join("usr/bin/python3")])
        .args(["-I", "-m", "compileall", "-q", "-f", "--invalidation-mode=checked-hash", "-s"])
        .args([folder, &folder.join("harness.py"), &folder.join("documents.py")])
        .run()
}

fn servers(folder: &Path, tree: &Path) -> Result<()> {
    let sqlite = tree.join("usr/lib/riscv64-linux-gnu/libsqlite3.so.0");
    for source in files("servers", "c")? {
        let mut gcc = gcc("gcc", &source);
        // The sysroot's C library may be newer than the cross compiler's.
        gcc.arg("-Wl,--as-needed,--allow-shlib-undefined").arg(&sqlite);
        compile(&mut gcc, &folder.join(stem(&source)?))?;
    }
    Ok(())
}

/// The sources of one group of workloads that end in `extension`.
fn files(group: &str, extension: &str) -> Result<Vec<PathBuf>> {
    let mut files = sources(Path::new(SOURCES).join(group))?;
    files.retain(|file| has_extension(file, &[extension]));
    Ok(files)
}

fn stem(source: &Path) -> Result<&OsStr> {
    source.file_stem().with_context(|| format!("{} has no name", source.display()))
}

fn gcc(driver: &str, source: &Path) -> Command {
    let mut gcc = command(format!("riscv64-linux-gnu-{driver}"));
    gcc.args(["-O2", "-Iguest-runtime/include"]).arg(source);
    gcc
}

/// Runs a compiler that takes `-o`, so that a sweep under way never sees half a program.
fn compile(compiler: &mut Command, program: &Path) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let draft = scratch.path().join("program");
    compiler.arg("-o").arg(&draft).run()?;
    replace(program, &fs::read(draft)?, 0o755)
}
