//! How far our slowdowns from sharing are from rvsim's, beside how far rvsim's are from its own on a
//! machine that differs by one cycle.

use anyhow::{Result, ensure};

use super::cases::Case;
use super::{RVSIM, SLOWER_RVSIM, ratio};
use crate::tables::Table;

const FACTOR: f64 = 1.5;

/// The factors between a simulator's slowdowns and rvsim's. With no reference, they are ours.
fn factors(cases: &[Case], half: &str, reference: Option<usize>) -> Vec<f64> {
    let own = cases.iter().filter(|case| case.kind == "sharing" && case.half == half);
    let factor = |pair| Some(ratio(pair, reference)? / ratio(pair, Some(RVSIM))?);
    Vec::from_iter(own).chunks(2).filter_map(factor).map(|own| own.max(1.0 / own)).collect()
}

fn geometric_mean(factors: &[f64]) -> f64 {
    factors.iter().product::<f64>().powf(1.0 / factors.len() as f64)
}

pub fn table(cases: &[Case]) -> Table {
    let head = format!(
        "Distance from rvsim | Cases | Ours: typical | Beyond {FACTOR}x | Worst | \
         rvsim with a slower hop: typical | Beyond {FACTOR}x | Worst"
    );
    let rows = ["fitted", "held out", "drawn"].map(|half| {
        let both = [None, Some(SLOWER_RVSIM)].map(|reference| factors(cases, half, reference));
        let cells = both.each_ref().map(|factors| {
            let beyond = factors.iter().filter(|&&factor| factor > FACTOR).count();
            let worst = factors.iter().copied().fold(1.0, f64::max);
            format!("{:.2}x | {beyond} | {worst:.2}x", geometric_mean(factors))
        });
        format!("{half} | {} | {}", both[0].len(), cells.join(" | "))
    });
    [head].into_iter().chain(rows).collect()
}

pub fn hold(cases: &[Case]) -> Result<()> {
    let typical = geometric_mean(&factors(cases, "drawn", None));
    ensure!(typical <= FACTOR, "drawn cases of sharing are typically {typical:.2}x from rvsim");
    Ok(())
}
