//! `cargo xtask sysroot`: a Debian riscv64 tree of real programs, for `memento run -L`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, ensure};

use crate::shell::{Run, command, root};

const SUITE: &str = "trixie";
const PACKAGES: &[&str] = &[
    "base-files",
    "bash",
    "busybox-static",
    "coreutils",
    "dash",
    "grep",
    "libjemalloc2",
    "libmimalloc3",
    "libpython3.13-testsuite",
    "libtcmalloc-minimal4t64",
    "memcached",
    "musl-dev",
    "netbase",
    "nodejs",
    "openjdk-21-jre-headless",
    "python3",
    "python3-markupsafe",
    "python3-pyaes",
    "redis-server",
    "sed",
    "sqlite3",
    "xalan",
];
/// Lists the packages of a finished tree.
const STAMP: &str = ".memento-packages";
/// CPython's test cases are most of its source, and hold files that are meant not to compile.
const NOT_COMPILED: &str = "/test/(?!support/|libregrtest/|__)";

/// The tree, which is made if it is missing.
pub fn ensure() -> Result<PathBuf> {
    with_packages(&[])
}

/// The same, with `extra` packages. Those that the tree has already stay.
pub fn with_packages(extra: &[&str]) -> Result<PathBuf> {
    for name in extra {
        let plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte));
        ensure!(plain && name.starts_with(char::is_alphanumeric), "{name:?} is no package name");
    }
    let tree = env::var_os("MEMENTO_SYSROOT").map_or("target/sysroot".into(), PathBuf::from);
    let tree = root().join(tree);
    let stamp = fs::read_to_string(tree.join(STAMP)).unwrap_or_default();
    let present: BTreeSet<&str> = stamp.lines().filter(|line| !line.starts_with('#')).collect();
    let wanted: BTreeSet<&str> = PACKAGES.iter().chain(extra).chain(&present).copied().collect();
    if wanted == present {
        return Ok(tree);
    }
    let is_empty = fs::read_dir(&tree).map_or(!tree.exists(), |mut names| names.next().is_none());
    ensure!(
        is_empty || !present.is_empty(),
        "{} was not made by this task, so it is left alone: name another in MEMENTO_SYSROOT",
        tree.display()
    );
    let parent = tree.parent().context("the sysroot cannot be the root directory")?;
    fs::create_dir_all(parent)?;
    let scratch = tempfile::Builder::new().prefix("sysroot-partial").tempdir_in(parent)?;
    let draft = scratch.path().join("new");
    make(&draft, &Vec::from_iter(wanted))?;
    if tree.exists() {
        fs::rename(&tree, scratch.path().join("old"))?;
    }
    fs::rename(&draft, &tree).with_context(|| format!("cannot write {}", tree.display()))?;
    Ok(tree)
}

/// Unpacks Debian's riscv64 `packages`, and those that they need, into `tree`.
pub fn extract(tree: &Path, packages: &[&str]) -> Result<()> {
    eprintln!("making a Debian {SUITE} riscv64 tree");
    command("mmdebstrap")
        .args(["--quiet", "--arch=riscv64", "--variant=extract"])
        .args([&format!("--include={}", packages.join(",")), SUITE])
        .arg(tree)
        .run()
}

fn make(tree: &Path, packages: &[&str]) -> Result<()> {
    extract(tree, packages)?;
    // Without these files each start of Python would compile its imports, and that be measured.
    eprintln!("compiling its Python library");
    command("qemu-riscv64")
        .arg("-L")
        .args([tree, &tree.join("usr/bin/python3")])
        .args(["-I", "-m", "compileall", "-q", "-f", "-x", NOT_COMPILED, "-p", "/", "-s"])
        .args([tree, &tree.join("usr/lib/python3.13"), &tree.join("usr/lib/python3")])
        .run()?;
    // This one is an absolute link, which leads out of the tree under QEMU.
    let script = "import py_compile, sys; py_compile.compile(*sys.argv[1:], doraise=True)";
    let cached = "usr/lib/python3.13/__pycache__/sitecustomize.cpython-313.pyc";
    command("qemu-riscv64")
        .arg("-L")
        .args([tree, &tree.join("usr/bin/python3")])
        .args(["-I", "-c", script])
        .args([tree.join("etc/python3.13/sitecustomize.py"), tree.join(cached)])
        .arg("/usr/lib/python3.13/sitecustomize.py")
        .run()?;
    Ok(fs::write(tree.join(STAMP), packages.join("\n") + "\n")?)
}
