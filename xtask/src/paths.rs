//! The time of an allocation and a free on each of LLAMA's paths, as in table 4 of its paper.

use std::path::Path;

use anyhow::Result;

use crate::calibrate::rig::for_all;
use crate::shell::{Run, command};
use crate::tables::{Table, median};
use crate::{sysroot, workloads};

const TCMALLOC: &str = "usr/lib/riscv64-linux-gnu/libtcmalloc_minimal.so.4";
const PLAIN: &str = "--heap=lifetime";
const CACHED: &str = "--heap=lifetime --model=model";
const UNCACHED: &str =
    "--heap=lifetime --model=model --set=lifetime.recheck=0 --set=lifetime.memo=false";

/// The name, the options or none for tcmalloc, an object's bytes, the threads, and the paper's time.
type Case = (&'static str, Option<&'static str>, u32, u32, &'static str);

/// Each allocator's global path begins at its own size: over 256 KiB in tcmalloc, and 8 KiB in LLAMA.
const CASES: [Case; 12] = [
    ("tcmalloc, fast path", None, 64, 1, "8.3 ns"),
    ("tcmalloc, global allocator", None, 512 << 10, 1, "81.7 ns"),
    ("Fast path, no prediction", Some(PLAIN), 64, 1, "29.1 ns"),
    ("Fast path, 2 threads", Some(PLAIN), 64, 2, "28.6 ns"),
    ("Fast path, 4 threads", Some(PLAIN), 64, 4, "28.7 ns"),
    ("Fast path, prediction cached", Some(CACHED), 64, 1, "48.8 ns"),
    ("Fast path, running the LSTM", Some(UNCACHED), 64, 1, "144.6 µs"),
    ("Global allocator, no prediction", Some(PLAIN), 16 << 10, 1, "52.7 ns"),
    ("Global allocator, 2 threads", Some(PLAIN), 16 << 10, 2, "274.5 ns"),
    ("Global allocator, 4 threads", Some(PLAIN), 16 << 10, 4, "802.2 ns"),
    ("Global allocator, prediction cached", Some(CACHED), 16 << 10, 1, "88.0 ns"),
    ("Global allocator, running the LSTM", Some(UNCACHED), 16 << 10, 1, "143.8 µs"),
];

pub fn table(emulator: &Path) -> Result<Table> {
    let (program, tree) = (workloads::build()?.join("cpp/alloc_free"), sysroot::ensure()?);
    let folder = tempfile::tempdir()?;
    let memento = |arguments: &[&str]| {
        let mut memento = command(emulator);
        memento.env_clear().current_dir(folder.path()).args(arguments);
        memento
    };
    let mut profile = memento(&["profile", "--json=profile", "-L"]);
    profile.args([&tree, &program]).args(["64", "1", "1000"]).read()?;
    memento(&["train", "profile", "--out=model"]).read()?;
    let rows = for_all(&CASES, |&(name, options, bytes, threads, paper)| {
        let mut run = memento(&["run", "--timing", "--set=os.huge_pages=always", "--harts=4"]);
        match options {
            Some(options) => run.args(options.split(' ')),
            None => run.arg("--heap").arg(tree.join(TCMALLOC)),
        };
        let pairs = if options == Some(UNCACHED) { 10 } else { 50_000 };
        run.arg("-L")
            .args([&tree, &program])
            .args([bytes, threads, pairs].map(|own| own.to_string()));
        let rounds = run.read()?.lines().map(str::parse).collect::<Result<Vec<f64>, _>>()?;
        let middle = median(rounds.clone());
        let reach = rounds.iter().map(|round| (round - middle).abs()).fold(0.0, f64::max);
        let (scale, unit) = if middle < 1e4 { (1.0, "ns") } else { (1e3, "µs") };
        Ok(format!("{name} | {:.1} ± {:.1} {unit} | {paper}", middle / scale, reach / scale))
    })?;
    Ok([vec!["Allocation and free | Ours | Paper's".into()], rows].concat())
}
