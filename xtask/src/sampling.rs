//! `cargo xtask sampling`: sampled and fast-forwarded runs beside exact ones.

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::bench::programs::{Program, long};
use crate::calibrate::rig::for_all;
use crate::shell::{Run, command};
use crate::tables::{Table, percent, publish};
use crate::{sysroot, workloads};

/// As `compare` and sweeps sample.
const COMPARED: &str = "--sample --set sample.error=2";
const HEAPS: [&str; 2] = ["system", "memento"];
/// Shortcuts leave these exact.
const COUNTS: [&str; 4] = ["/instructions", "/small_objects/allocs", "/os/page_faults", "/memento"];
const HANDLERS: [&str; 6] = [
    "python/json_loads",
    "python/pyaes",
    "python/mako",
    "cpp/user_mentions",
    "cpp/movie_id",
    "servers/sqlite",
];

/// The cycles of an exact run, and the estimate with its interval.
struct Pair {
    instructions: f64,
    exact: f64,
    estimate: f64,
    interval: [f64; 2],
    skimmed: f64,
}

impl Pair {
    /// `scope` points at the counts in the statistics.
    fn measure(
        emulator: &Path,
        shortcuts: &[&str],
        scope: &str,
        words: &[OsString],
    ) -> Result<Vec<Self>> {
        let run = |options: &str| -> Result<Value> {
            let file = tempfile::NamedTempFile::new()?;
            let mut run = command(emulator);
            run.env_clear()
                .args(["run", "-EPYTHONHASHSEED=0", "--stats"])
                .arg(file.path())
                .args(options.split(' '));
            run.args(words).finish(std::process::Stdio::null())?;
            Ok(serde_json::from_slice(&std::fs::read(file.path())?)?)
        };
        let exact = run("--timing")?;
        shortcuts.iter().map(|shortcut| Self::new(&exact, &run(shortcut)?, scope, words)).collect()
    }

    fn new(exact: &Value, quick: &Value, scope: &str, words: &[OsString]) -> Result<Self> {
        let number = |stats: &Value, key| stats.pointer(key).and_then(Value::as_f64).context(key);
        let skimmed =
            number(quick, "/sampling/skimmed_instructions")? / number(quick, "/instructions")?;
        let (exact, quick) = exact
            .pointer(scope)
            .zip(quick.pointer(scope))
            .context("the run has no region of interest")?;
        // A program that reads the clock, or has threads, may go another way by other cycles.
        for key in COUNTS.iter().filter(|&key| exact.pointer(key) != quick.pointer(key)) {
            eprintln!("{key} differs from the exact run's for {:?}", &words[..words.len().min(5)]);
        }
        let end = |key| number(quick, key);
        Ok(Self {
            instructions: number(exact, "/instructions")?,
            exact: number(exact, "/cycles")?,
            estimate: number(quick, "/cycles")?,
            interval: [end("/sampling/cycles_interval/0")?, end("/sampling/cycles_interval/1")?],
            skimmed,
        })
    }

    fn is_covered(&self) -> bool {
        (self.interval[0]..=self.interval[1]).contains(&self.exact)
    }

    fn cell(&self) -> String {
        let reach = 100.0 * (self.interval[1] / self.estimate - 1.0);
        let remark = if self.is_covered() { "" } else { ", missed" };
        format!("{} ± {reach:.1}%{remark}", percent(self.estimate, self.exact))
    }
}

/// Runs each named command on both heaps. Also tells whether the intervals hold often enough.
fn tables(
    emulator: &Path,
    shortcuts: &[&str],
    scope: &str,
    programs: &[(&str, Vec<OsString>)],
) -> Result<Vec<(Table, bool)>> {
    let runs = Vec::from_iter(programs.iter().flat_map(|(_, words)| {
        HEAPS.map(|heap| [vec!["--heap".into(), heap.into()], words.clone()].concat())
    }));
    let pairs = for_all(&runs, |words| Pair::measure(emulator, shortcuts, scope, words))?;
    let of = |index: usize| Vec::from_iter(pairs.iter().map(|own| &own[index]));
    Ok(shortcuts
        .iter()
        .enumerate()
        .map(|(index, shortcut)| table(shortcut, programs, &of(index)))
        .collect())
}

fn table(shortcut: &str, programs: &[(&str, Vec<OsString>)], pairs: &[&Pair]) -> (Table, bool) {
    let head = "Instructions | Skimmed | Error and interval: system heap | On the unit | Exact speedup | Its error";
    let mut table = vec![format!("With `{shortcut}` | {head}")];
    for ((name, _), &[system, unit]) in programs.iter().zip(pairs.as_chunks().0) {
        let (speedup, cells) =
            (system.exact / unit.exact, [system, unit].map(Pair::cell).join(" | "));
        let (error, millions) =
            (system.estimate / unit.estimate - speedup, system.instructions / 1e6);
        table.push(format!(
            "{name} | {millions:.0} M | {:.0}% | {cells} | {speedup:.3} | {error:+.3}",
            100.0 * system.skimmed
        ));
    }
    // Honest intervals miss over three times in twenty with a chance of 1.6%.
    (table, pairs.iter().filter(|pair| !pair.is_covered()).count() <= 3)
}

pub fn run(emulator: &Path) -> Result<()> {
    let words = |tree: &Path, file: &Path| vec!["-L".into(), tree.into(), file.into()];
    let long = Vec::from_iter(long()?.into_iter().map(
        |Program { name, tree, file, arguments, .. }| {
            (name, [words(&tree, &file), arguments.iter().map(OsString::from).collect()].concat())
        },
    ));
    conclude("sampling", tables(emulator, &["--sample", COMPARED], "", &long)?)?;
    regions(emulator)
}

/// Only `--fast-forward`.
pub fn regions(emulator: &Path) -> Result<()> {
    let (tree, folder) = (sysroot::ensure()?, workloads::build()?);
    let handlers = HANDLERS.map(|name| {
        (name, [vec!["-L".into(), tree.clone().into()], workloads::words(&folder, name)].concat())
    });
    conclude("sampling regions", tables(emulator, &["--fast-forward"], "/roi", &handlers)?)
}

fn conclude(source: &str, results: Vec<(Table, bool)>) -> Result<()> {
    let (tables, hold): (Vec<_>, Vec<_>) = results.into_iter().unzip();
    publish(source, &tables)?;
    ensure!(!hold.contains(&false), "the intervals miss the exact cycles too often");
    Ok(())
}
