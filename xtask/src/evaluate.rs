//! `cargo xtask evaluate`: runs the example plans, and copies their reports' tables and plots to the manual.

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};

use crate::shell::{Run, command, has_extension, replace, root, sources};
use crate::tables::{Table, publish};

const SWEEPS: [&str; 5] = ["evaluation", "design-space", "mallacc", "nextgen", "llama"];
const OTHERS: [&str; 7] =
    ["faas", "heap-sizes", "arenas", "replay", "replay-long", "training", "paths"];
/// Those of the plots in this folder that a plan makes are replaced.
const PLOTS: &str = "docs/studies/plots";

/// Runs `plan`, or all. With `folder`, a sweep only reports its results, and a platform reuses them.
pub fn run(plan: Option<&str>, folder: Option<&str>) -> Result<()> {
    let plans = [&SWEEPS[..], &OTHERS].concat();
    let Some(plan) = plan else { return plans.iter().try_for_each(|plan| run(Some(plan), None)) };
    ensure!(plans.contains(&plan), "the plans are {}", plans.join(", "));
    let program = crate::release()?;
    match plan {
        "training" => return publish("evaluate training", &crate::training::tables(&program)?),
        "paths" => return publish("evaluate paths", &[crate::paths::table(&program)?]),
        _ => {}
    }
    let (is_sweep, mut memento) = (SWEEPS.contains(&plan), command(program));
    memento.args([if is_sweep { "sweep" } else { "faas" }, &format!("examples/{plan}.toml")]);
    let out =
        folder.map_or(Ok(root().join(format!("target/{plan}-results"))), std::path::absolute)?;
    match (folder, plan) {
        (None, "evaluation") => crate::originals::ensure()?,
        (None, _) => drop(crate::workloads::build()?),
        _ => {}
    }
    memento.args((is_sweep && folder.is_some()).then_some("--render")).arg("--out").arg(&out);
    // In a printed report, blank lines part the tables, and two or more spaces the cells.
    let row = |line: &str| {
        Vec::from_iter(line.split("  ").map(str::trim).filter(|cell| !cell.is_empty())).join(" | ")
    };
    let table = |block: &str| Table::from_iter(block.lines().map(row));
    let mut tables: Vec<_> = memento.read()?.split("\n\n").map(table).collect();
    tables.retain(|table| table.first().is_some_and(|head| head.contains('|')));
    copy_plots(&out)?;
    publish(&format!("evaluate {plan}"), &tables)
}

fn copy_plots(results: &Path) -> Result<()> {
    for plot in sources(PLOTS)?.into_iter().filter(|file| has_extension(file, &["svg"])) {
        if let Ok(new) = fs::read(results.join(plot.strip_prefix(PLOTS)?)) {
            replace(&root().join(plot), &new, 0o644)?;
        }
    }
    Ok(())
}
