//! Checks that the library can be extended from outside, and that it builds without any one paper.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::shell::{Run, command, root, sources};
use crate::toolchain::{own, unoptimised};

const PAPERS: [&str; 5] = ["unit", "nextgen", "llama", "desiccant", "mallacc"];
/// Outside its folder, only these name a paper's crate.
const REGISTERS: [&str; 5] = [
    "Cargo.toml",
    "emulator/Cargo.toml",
    "emulator/src/papers.rs",
    "emulator/src/stats.rs",
    "emulator/src/lib.rs",
];

/// The checkout's copy, at a path that stays the same so that cargo can keep its builds.
fn fresh_copy() -> Result<PathBuf> {
    let copy = root().join("target/seams/tree");
    let _ = fs::remove_dir_all(&copy);
    mirror(&copy, "none").map(|()| copy)
}

/// `cargo xtask papers`.
pub fn papers() -> Result<()> {
    let copy = fresh_copy()?;
    PAPERS
        .into_iter()
        .try_for_each(|paper| without(&copy, paper).with_context(|| format!("without {paper}")))
}

/// Makes `copy` the checkout less one paper. Files that stay the same keep their times, and their builds.
fn mirror(copy: &Path, paper: &str) -> Result<()> {
    let (folder, names) = (
        format!("emulator/crates/{paper}/"),
        [format!("{paper}::"), format!("memento-{paper}"), format!("crates/{paper}/")],
    );
    for file in sources("")?
        .into_iter()
        .filter(|file| !file.starts_with(&folder) && !file.starts_with("emulator/guests"))
    {
        let (mut bytes, to) = (fs::read(root().join(&file))?, copy.join(&file));
        if REGISTERS.iter().any(|register| file == Path::new(register)) {
            let text = String::from_utf8(bytes)?;
            bytes = String::from_iter(
                text.split_inclusive('\n')
                    .filter(|line| !names.iter().any(|name| line.contains(name))),
            )
            .into();
        }
        if fs::read(&to).ok().as_ref() != Some(&bytes) {
            fs::create_dir_all(to.parent().unwrap_or(copy))?;
            fs::write(to, bytes)?;
        }
    }
    Ok(())
}

fn without(copy: &Path, paper: &str) -> Result<()> {
    fs::remove_dir_all(copy.join("emulator/crates").join(paper))?;
    mirror(copy, paper)?;
    unoptimised("check", "seams").args(["--quiet", "--offline"]).current_dir(copy).run()
}

pub fn example() -> Result<()> {
    let example = fresh_copy()?.join("examples/library");
    fs::copy(root().join("Cargo.lock"), example.join("Cargo.lock"))?;
    let mut cargo = unoptimised("build", "seams");
    cargo.env("RUSTC_WORKSPACE_WRAPPER", own("clippy-driver")).env("CLIPPY_ARGS", "-Dwarnings");
    cargo.args(["--quiet", "--offline"]).current_dir(&example).run()?;
    let tree = crate::toolchain::cargo()
        .args(["tree", "--offline", "--prefix=none"])
        .current_dir(&example)
        .read()?;
    for heavy in ["clap", "candle", "memento-study"] {
        ensure!(
            !tree.contains(heavy),
            "without its default features, the library still needs {heavy}"
        );
    }
    command("riscv64-linux-gnu-gcc")
        .args(["-O2", "-static", "guest.c", "-o", "guest"])
        .current_dir(&example)
        .run()?;
    let cycles = |setting| {
        let said = command(root().join("target/seams/debug/hamming"))
            .args(["guest", setting])
            .current_dir(&example)
            .read()?;
        let cycles = said
            .trim()
            .strip_prefix("status 0, 65536 uses, ")
            .and_then(|rest| rest.strip_suffix(" cycles"));
        anyhow::Ok(cycles.with_context(|| format!("the example said: {said}"))?.parse::<u64>()?)
    };
    // The unit is the bottleneck at either latency.
    let added = cycles("hamming.latency=20")? - cycles("hamming.latency=10")?;
    ensure!(
        added.abs_diff(10 << 16) < 5000,
        "10 more cycles for each of 65,536 uses came to {added}"
    );
    Ok(())
}
