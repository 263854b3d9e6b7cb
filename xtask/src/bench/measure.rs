//! Times commands against each other.

use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use wait4::Wait4;

/// The shortest time of a command's runs, since a busy host only ever adds to it, and the most memory.
#[derive(Clone, Copy)]
pub struct Measure {
    pub seconds: f64,
    pub peak_megabytes: f64,
}

fn once(command: &mut Command) -> Result<Measure> {
    command.stdin(Stdio::null()).stdout(Stdio::null());
    let start = Instant::now();
    let usage = command.spawn().with_context(|| format!("cannot run {command:?}"))?.wait4()?;
    let seconds = start.elapsed().as_secs_f64();
    ensure!(usage.status.success(), "{command:?} ended with {}", usage.status);
    Ok(Measure { seconds, peak_megabytes: usage.rusage.maxrss as f64 / 1e6 })
}

/// Runs the commands in turn, `runs` times over, so that a slow spell of the host hits them alike.
pub fn in_turn<const N: usize>(runs: usize, mut commands: [Command; N]) -> Result<[Measure; N]> {
    let measures = all_in_turn(runs, &mut commands)?;
    Ok(std::array::from_fn(|index| measures[index]))
}

/// The same for any number of commands.
pub fn all_in_turn(runs: usize, commands: &mut [Command]) -> Result<Vec<Measure>> {
    let mut all = vec![Measure { seconds: f64::INFINITY, peak_megabytes: 0.0 }; commands.len()];
    for _ in 0..runs {
        for (command, kept) in commands.iter_mut().zip(&mut all) {
            let run = once(command)?;
            kept.seconds = kept.seconds.min(run.seconds);
            kept.peak_megabytes = kept.peak_megabytes.max(run.peak_megabytes);
        }
    }
    Ok(all)
}
