//! Linux programs beside qemu-user.

use std::process::Command;

use anyhow::{Result, ensure};

use super::measure::all_in_turn;
use super::programs::{self, Program};
use super::{instructions, memento, on};
use crate::shell::command;
use crate::tables::Table;

const RUNS: usize = 5;
const HEAD: &str = "Instructions | memento | qemu-user | Speed over qemu-user's | Time over native | \
                    On the unit, time over that | Peak memory, and qemu-user's";

pub fn tables() -> Result<[Table; 2]> {
    let [profiled, held_out] = programs::all(1)?;
    Ok([table("Linux", &profiled)?, table("Never profiled", &held_out)?])
}

fn table(title: &str, programs: &[Program]) -> Result<Table> {
    let (mut table, mut product) = (vec![format!("{title} | {HEAD}")], 1.0);
    for program in programs {
        let (row, ratio) = measure(program)?;
        eprintln!("{row}");
        table.push(row);
        product *= ratio;
    }
    let mean = product.powf(1.0 / programs.len() as f64);
    table.push(format!("Geometric mean | | | | {mean:.2} | | |"));
    Ok(table)
}

/// Its row, and our speed over qemu-user's.
fn measure(Program { name, tree, file, arguments, native }: &Program) -> Result<(String, f64)> {
    let (tree, words) =
        (tree.to_string_lossy(), Vec::from_iter(arguments.iter().map(String::as_str)));
    let with_arguments = |mut command: Command| {
        command.args(arguments);
        command
    };
    let own = |options: &[&str]| with_arguments(memento(&[options, &["-L", &tree]].concat(), file));
    let peer = || with_arguments(on("qemu-riscv64", &["-L", &tree], file));
    ensure!(
        own(&[]).output()?.stdout == peer().output()?.stdout,
        "{name} prints something else on qemu-user"
    );
    let count = instructions(&["-L", &tree], file, &words)?;
    let mut commands = vec![own(&[]), peer(), own(&["--heap", "memento"])];
    commands.extend(native.iter().map(command));
    let measures = all_in_turn(RUNS, &mut commands)?;
    let (ours, theirs) = (measures[0], measures[1]);
    let over_native = measures
        .get(3)
        .map_or(String::new(), |native| format!("{:.1}", ours.seconds / native.seconds));
    let ratio = theirs.seconds / ours.seconds;
    let row = format!(
        "{name} | {:.2} G | {:.2} s | {:.2} s | {ratio:.2} | {over_native} | {:.2} | {:.0} MB, {:.0} MB",
        count / 1e9,
        ours.seconds,
        theirs.seconds,
        measures[2].seconds / ours.seconds,
        ours.peak_megabytes,
        theirs.peak_megabytes,
    );
    Ok((row, ratio))
}
