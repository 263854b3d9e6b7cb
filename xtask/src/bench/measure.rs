//! Times commands against each other.

use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use wait4::Wait4;

/// The medians of a command's runs.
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
    let mut samples = vec![Vec::new(); commands.len()];
    for _ in 0..runs {
        for (command, samples) in commands.iter_mut().zip(&mut samples) {
            samples.push(once(command)?);
        }
    }
    Ok(Vec::from_iter(samples.iter().map(|samples| {
        let median = |field: fn(&Measure) -> f64| {
            let mut values: Vec<f64> = samples.iter().map(field).collect();
            values.sort_by(f64::total_cmp);
            values[values.len() / 2]
        };
        Measure { seconds: median(|m| m.seconds), peak_megabytes: median(|m| m.peak_megabytes) }
    })))
}
