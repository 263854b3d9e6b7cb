//! Linux programs beside qemu-user.

use std::path::Path;
use std::process::Command;

use anyhow::Result;

use super::measure::in_turn;
use super::{LONG_RUNS, compile, instructions, memento, on};
use crate::sysroot;
use crate::tables::Table;

pub fn table() -> Result<Table> {
    let tree = sysroot::ensure()?;
    let (python, sqlite) = (tree.join("usr/bin/python3"), tree.join("usr/bin/sqlite3"));
    let c = |name| compile("riscv64-linux-gnu-gcc", &["-static", "-lm"], name);
    let programs: [(&str, &Path, &[&str]); 6] = [
        ("Integer", &c("integer.c")?, &[]),
        ("Floating point", &c("float.c")?, &[]),
        ("C++ containers", &compile("riscv64-linux-gnu-g++", &["-static"], "containers.cpp")?, &[]),
        ("CPython start-up", &python, &["-c", "pass"]),
        ("CPython, JSON and graph", &python, &["examples/bench/graph.py"]),
        ("sqlite3", &sqlite, &[":memory:", ".read examples/bench/orders.sql"]),
    ];
    let head = "Linux | Instructions | memento | qemu-user | Speed over qemu-user's | Peak memory, and qemu-user's | With timing";
    let mut table = vec![head.into()];
    let (tree, mut product) = (tree.to_string_lossy(), 1.0);
    for (name, program, args) in programs {
        let with_args = |mut command: Command| {
            command.args(args);
            command
        };
        let count = instructions(&["-L", &tree], program, args)?;
        let commands =
            [memento(&["-L", &tree], program), on("qemu-riscv64", &["-L", &tree], program)];
        let [ours, theirs] = in_turn(LONG_RUNS, commands.map(with_args))?;
        let [timed] = in_turn(1, [with_args(memento(&["--timing", "-L", &tree], program))])?;
        let ratio = theirs.seconds / ours.seconds;
        table.push(format!(
            "{name} | {:.2} G | {:.2} s | {:.2} s | {ratio:.2} | {:.0} MB, {:.0} MB | {:.0} MIPS",
            count / 1e9,
            ours.seconds,
            theirs.seconds,
            ours.peak_megabytes,
            theirs.peak_megabytes,
            count / timed.seconds / 1e6
        ));
        product *= ratio;
    }
    let mean = product.powf(1.0 / programs.len() as f64);
    table.push(format!("Geometric mean | | | | {mean:.2} | |"));
    Ok(table)
}
