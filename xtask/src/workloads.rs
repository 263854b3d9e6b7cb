//! `cargo xtask workloads`: builds the programs of `examples/workloads` into `target/workloads`.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result};

use crate::shell::{Run, command, has_extension, once, replace, root, sources};
use crate::sysroot;

pub const SOURCES: &str = "examples/workloads";
/// The evaluation's builds of these are linked with jemalloc, as the paper's are.
const ON_JEMALLOC: [&str; 5] =
    ["compose_media", "movie_id", "transactions", "url_shorten", "user_mentions"];
/// The packages that the functions import. Without their compiled files, compiling would be measured.
const IMPORTED: [&str; 5] = [
    "jinja2",
    "mako",
    "squiggle",
    "sebs/benchmarks/100.webapps/110.dynamic-html/python",
    "sebs/benchmarks/500.scientific",
];

/// Builds them all, and gives their folder.
pub fn build() -> Result<PathBuf> {
    let folder = env::var_os("MEMENTO_WORKLOADS").map_or("target/workloads".into(), PathBuf::from);
    let (folder, tree) = (root().join(folder), sysroot::ensure()?);
    python(&folder.join("python"), &tree)?;
    servers(&folder.join("servers"), &tree)?;
    cpp(&folder.join("cpp"), &tree)?;
    let allocx = Path::new(SOURCES).join("allocx.c");
    compile(gcc("gcc", &allocx).args(["-shared", "-fPIC"]), &folder.join("allocx.so"))?;
    crate::catalogue::write(&folder.join("xalan"))?;
    crate::go::build(&folder.join("go"))?;
    Ok(folder)
}

/// The words that run a workload, such as `cpp/movie_id`, or `python/mako` for a Python function.
pub fn words(folder: &Path, name: &str) -> Vec<OsString> {
    match name.strip_prefix("python/") {
        Some(name) => vec!["python3".into(), folder.join("python/function.py").into(), name.into()],
        None => vec![folder.join(name).into()],
    }
}

/// Installs the functions' packages, and puts their driver and its module of markers beside them.
fn python(folder: &Path, tree: &Path) -> Result<()> {
    let sources = root().join(SOURCES).join("python");
    let (requirements, packages) = (sources.join("requirements.txt"), folder.join("packages"));
    once(folder, &fs::read_to_string(&requirements)?, || {
        let mut pip = command("pip3");
        pip.args(["install", "--quiet", "--no-deps", "--no-compile", "--only-binary=:all:"]);
        pip.args(["--python-version=3.13", "--require-hashes", "--requirement"]).arg(&requirements);
        pip.arg("--target").arg(&packages).run()?;
        command("qemu-riscv64")
            .arg("-L")
            .args([tree, &tree.join("usr/bin/python3")])
            .args(["-I", "-m", "compileall", "-q"])
            .args(IMPORTED.map(|name| packages.join(name)))
            .run()
    })?;
    replace(&folder.join("function.py"), &fs::read(sources.join("function.py"))?, 0o644)?;
    let markers = sources.join("roi.c");
    compile(gcc("gcc", &markers).args(["-shared", "-fPIC"]), &folder.join("_roi.abi3.so"))
}

fn cpp(folder: &Path, tree: &Path) -> Result<()> {
    let jemalloc = tree.join("usr/lib/riscv64-linux-gnu/libjemalloc.so.2");
    for source in files("cpp", "cpp")? {
        let (name, mut gxx) = (stem(&source)?, gcc("g++", &source));
        compile(gcc("g++", &source).arg("-std=c++17"), &folder.join(name))?;
        if ON_JEMALLOC.iter().any(|own| name == *own) {
            gxx.args(["-std=c++17", "-DBATCH=256", "-Wl,--no-as-needed,--allow-shlib-undefined"]);
            compile(gxx.arg(&jemalloc), &folder.join("jemalloc").join(name))?;
        }
    }
    Ok(())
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
