//! What the timing model costs the host: exact, sampled and fast-forwarded.

use std::process::Command;

use anyhow::Result;

use super::measure::in_turn;
use super::programs::{self, Program};
use super::{BARE, against_spike, compile, instructions, memento, on};
use crate::tables::{Table, publish};

/// The model's L1I, L1D and L2, as sets, ways and line size.
const SPIKE_CACHES: &[&str] = &["--ic=64:8:64", "--dc=64:8:64", "--l2=512:8:64"];

pub fn run() -> Result<()> {
    crate::release()?;
    let short =
        compile("riscv64-unknown-elf-gcc", &[BARE, &["-DROUNDS=40"]].concat(), "integer.c")?;
    let [profiled, _] = programs::all(1)?;
    let tables = [
        table("Exact timing", &profiled, ["--timing"])?,
        against_spike("With timing", &[short], &["--timing"], SPIKE_CACHES)?,
    ];
    publish("bench-timing", &tables)
}

pub fn shortcuts() -> Result<()> {
    crate::release()?;
    publish(
        "bench-sampling",
        &[table("Long runs", &programs::long()?, ["--sample", "--fast-forward"])?],
    )
}

/// One run each, since these are long.
fn table<const N: usize>(title: &str, programs: &[Program], options: [&str; N]) -> Result<Table> {
    let head =
        options.map(|own| format!("`{own}` | Time over qemu-user's | Over the untimed run's"));
    let mut table = vec![format!("{title} | Instructions | {}", head.join(" | "))];
    let mut products = [[1.0; 2]; N];
    for Program { name, tree, file, arguments, .. } in programs {
        let (tree, words) =
            (tree.to_string_lossy(), Vec::from_iter(arguments.iter().map(String::as_str)));
        let time = |mut command: Command| {
            command.args(arguments).stderr(std::process::Stdio::null());
            in_turn(1, [command]).map(|[run]| run.seconds)
        };
        let count = instructions(&["-L", &tree], file, &words)?;
        let others =
            [time(on("qemu-riscv64", &["-L", &tree], file))?, time(memento(&["-L", &tree], file))?];
        let mut row = format!("{name} | {:.2} G", count / 1e9);
        for (option, products) in options.iter().zip(&mut products) {
            let seconds = time(memento(&[option, "-L", &tree], file))?;
            let [first, second] = others.map(|other| seconds / other);
            row += &format!(" | {:.0} MIPS | {first:.1} | {second:.1}", count / seconds / 1e6);
            *products = [products[0] * first, products[1] * second];
        }
        eprintln!("{row}");
        table.push(row);
    }
    let means = products
        .map(|own| own.map(|product| format!("{:.1}", product.powf(1.0 / programs.len() as f64))));
    table.push(format!("Geometric mean | | | {}", means.map(|own| own.join(" | ")).join(" | | ")));
    Ok(table)
}
