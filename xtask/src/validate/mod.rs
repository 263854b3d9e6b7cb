//! `cargo xtask validate`: the timing model beside other simulators, and Linux mode beside real
//! kernels. `docs/trust/validation.md` has the method.

pub mod cases;
mod kernel;
mod plot;
mod sharing;

use std::path::Path;

use anyhow::{Result, ensure};

use self::cases::{Case, REFERENCES};
use self::plot::Point;
use crate::shell::{replace, root, target_dir};
use crate::tables::{Table, markdown, percent, publish};

const PLOT: &str = "docs/trust/errors.svg";
const HALVES: [&str; 2] = ["fitted", "held out"];
const RVSIM: usize = 0;
const GEM5: usize = 1;
const DRAMSIM3: usize = 2;
const SLOWER_RVSIM: usize = 3;
/// The manual shows why.
const RVSIM_IS_WRONG: [&str; 4] = ["stream", "forward", "filter_probes", "bitmap"];

pub fn run(emulator: &Path) -> Result<()> {
    let (of_kernels, kernel_points) = kernel::run(emulator)?;
    let cases = cases::measure(emulator)?;
    let points = cases.iter().filter(|case| case.kind != "sharing").flat_map(|case| {
        let references = REFERENCES.iter().zip(case.references);
        references.filter_map(|(name, cycles)| {
            let row = format!("{}: {name}", title(&case.kind));
            Some(Point {
                row,
                name: case.name.clone(),
                error: case.ours / cycles? - 1.0,
                is_held_out: case.half == HALVES[1],
            })
        })
    });
    let points = Vec::from_iter(points.chain(kernel_points));
    replace(&root().join(PLOT), plot::svg(&points).as_bytes(), 0o644)?;
    let tables = [
        summary(&cases),
        times(&cases, "kernel"),
        ratios(&cases, "program"),
        ratios(&cases, "sharing"),
        sharing::table(&cases),
        traffic(&cases),
    ];
    publish("validate", &[&tables[..], &of_kernels].concat())?;
    hold(&cases)
}

/// The stage `references`, which holds the model to the recorded figures.
pub fn check() -> Result<()> {
    let emulator = target_dir().join("debug/memento");
    let cases = cases::measure(&emulator)?;
    println!("{}\n{}", markdown(&summary(&cases)), markdown(&sharing::table(&cases)));
    hold(&cases)?;
    kernel::hold(&emulator)
}

fn title(kind: &str) -> &'static str {
    match kind {
        "kernel" => "Kernels",
        "program" => "Programs",
        "sharing" => "Sharing",
        _ => "DRAM traffic",
    }
}

/// Those of both halves.
fn of_kind<'a>(cases: &'a [Case], kind: &str) -> Vec<&'a Case> {
    cases.iter().filter(|case| case.kind == kind && HALVES.contains(&&*case.half)).collect()
}

/// The first variant's cycles over the second's, for a program, and the other way for sharing. With
/// no reference, they are ours.
fn ratio(pair: &[&Case], reference: Option<usize>) -> Option<f64> {
    let [first, second] = [pair[0], pair[1]]
        .map(|case| reference.map_or(Some(case.ours), |own| case.references[own]));
    Some(if pair[0].kind == "sharing" { second? / first? } else { first? / second? })
}

/// A measure of the distance from one reference, and the most that CI allows of it.
struct Check {
    name: &'static str,
    kind: &'static str,
    without: &'static [&'static str],
    reference: usize,
    errors: fn(&[&Case], usize) -> Vec<f64>,
    show: fn(f64) -> String,
    mean: Option<f64>,
    /// Of the fitted half alone, for sharing: the manual lists the held-out cases that are beyond it.
    worst: Option<f64>,
}

fn checks() -> [Check; 11] {
    let cycles = |name, kind, reference| Check {
        name,
        kind,
        without: &[],
        reference,
        errors: |cases, own| {
            cases
                .iter()
                .filter_map(|case| Some((case.ours / case.references[own]? - 1.0).abs()))
                .collect()
        },
        show: |error| format!("{:.1}%", 100.0 * error),
        mean: None,
        worst: None,
    };
    let speedups = |reference| Check {
        errors: |cases, own| {
            cases
                .chunks(2)
                .filter_map(|pair| Some((ratio(pair, None)? - ratio(pair, Some(own))?).abs()))
                .collect()
        },
        show: |error| format!("{error:.3}"),
        ..cycles("Speedups between two heaps", "program", reference)
    };
    let slowdowns = |name, reference| Check {
        errors: |cases, own| {
            let factors = cases
                .chunks(2)
                .filter_map(|pair| Some(ratio(pair, None)? / ratio(pair, Some(own))?));
            factors.map(|factor| factor.max(1.0 / factor)).collect()
        },
        show: |factor| format!("{factor:.2}x"),
        ..cycles(name, "sharing", reference)
    };
    [
        cycles("Kernels", "kernel", RVSIM),
        Check {
            without: &RVSIM_IS_WRONG,
            mean: Some(0.12),
            ..cycles("Kernels, less three that rvsim gets wrong", "kernel", RVSIM)
        },
        cycles("Kernels", "kernel", GEM5),
        Check { mean: Some(0.06), ..cycles("Programs", "program", RVSIM) },
        cycles("Programs", "program", GEM5),
        Check { mean: Some(0.02), ..speedups(RVSIM) },
        speedups(GEM5),
        slowdowns("Slowdowns from sharing", RVSIM),
        Check {
            without: &RVSIM_IS_WRONG,
            worst: Some(1.5),
            mean: Some(1.5),
            ..slowdowns("Slowdowns, less one that rvsim gets wrong", RVSIM)
        },
        slowdowns("Slowdowns from sharing", GEM5),
        Check { worst: Some(0.15), ..cycles("DRAM traffic", "traffic", DRAMSIM3) },
    ]
}

impl Check {
    /// The mean and the worst error of one half, or of both.
    fn of(&self, cases: &[Case], half: Option<&str>) -> Option<[f64; 2]> {
        let mut cases = of_kind(cases, self.kind);
        cases.retain(|case| {
            half.is_none_or(|half| case.half == half) && !self.without.contains(&&*case.name)
        });
        let errors = (self.errors)(&cases, self.reference);
        let worst = errors.iter().copied().reduce(f64::max)?;
        Some([errors.iter().sum::<f64>() / errors.len() as f64, worst])
    }
}

fn hold(cases: &[Case]) -> Result<()> {
    for check in checks() {
        let of = |half| check.of(cases, half).unwrap_or([f64::INFINITY; 2]);
        let found = [of(None)[0], of((check.kind == "sharing").then_some(HALVES[0]))[1]];
        for (word, found, limit) in
            [("mean", found[0], check.mean), ("worst", found[1], check.worst)]
        {
            let (name, reference, show) = (check.name, REFERENCES[check.reference], check.show);
            let Some(limit) = limit else { continue };
            ensure!(
                found <= limit,
                "{name}: the {word} error against {reference} is {}, over {}",
                show(found),
                show(limit)
            );
        }
    }
    sharing::hold(cases)
}

fn summary(cases: &[Case]) -> Table {
    let mut table = vec![
        "Check | Reference | Fitted half: mean error | Worst | Held-out half: mean error | Worst"
            .to_owned(),
    ];
    for check in checks().iter().filter(|check| check.of(cases, None).is_some()) {
        let halves = HALVES.map(|half| {
            check
                .of(cases, Some(half))
                .map_or(" | ".into(), |errors| errors.map(check.show).join(" | "))
        });
        table.push(format!(
            "{} | {} | {}",
            check.name,
            REFERENCES[check.reference],
            halves.join(" | ")
        ));
    }
    table
}

fn error(case: &Case, reference: usize) -> String {
    case.references[reference].map_or_else(String::new, |cycles| percent(case.ours, cycles))
}

/// The halves stand side by side.
fn times(cases: &[Case], kind: &str) -> Table {
    let [fitted, held_out] = HALVES.map(|half| {
        let own = of_kind(cases, kind).into_iter().filter(|case| case.half == half);
        Vec::from_iter(own.map(|case| {
            format!("`{}` | {} | {}", case.name, error(case, RVSIM), error(case, GEM5))
        }))
    });
    let rows = fitted.iter().zip(held_out).map(|(left, right)| format!("{left} | {right}"));
    ["Fitted kernel | rvsim | gem5 | Held-out kernel | rvsim | gem5".to_owned()]
        .into_iter()
        .chain(rows)
        .collect()
}

fn ratios(cases: &[Case], kind: &str) -> Table {
    let head = match kind {
        "program" => {
            "Program | Half | Speedup: ours | rvsim | gem5 | Error on glibc's heap: rvsim | gem5"
        }
        _ => {
            "Shared work | Half | Slowdown: ours | rvsim | gem5 | Error on padded lines: rvsim | gem5"
        }
    };
    let rows = of_kind(cases, kind);
    let rows = rows.chunks(2).map(|pair| {
        let show = |reference| {
            ratio(pair, reference).map_or_else(String::new, |ratio| format!("{ratio:.3}"))
        };
        let (ratios, errors) = (
            [None, Some(RVSIM), Some(GEM5)].map(show),
            [RVSIM, GEM5].map(|own| error(pair[0], own)),
        );
        format!(
            "`{}` | {} | {} | {}",
            pair[0].name,
            pair[0].half,
            ratios.join(" | "),
            errors.join(" | ")
        )
    });
    [head.to_owned()].into_iter().chain(rows).collect()
}

fn traffic(cases: &[Case]) -> Table {
    let rows = of_kind(cases, "traffic");
    let rows = rows.chunks(2).map(|pair| {
        format!(
            "`{}` | {} | {} | {}",
            pair[0].name,
            pair[0].half,
            error(pair[0], DRAMSIM3),
            error(pair[1], DRAMSIM3)
        )
    });
    ["Traffic | Half | 4 misses outstanding | 16".to_owned()].into_iter().chain(rows).collect()
}
