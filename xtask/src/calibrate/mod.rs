//! `cargo xtask calibrate`: derives the kernel costs of Linux mode from real kernels.
//! `docs/trust/calibration.md` has the method.

mod fit;
mod jobs;
pub mod rig;
mod solve;

use std::path::Path;

use anyhow::Result;

use self::fit::{Fit, Prices};
use self::rig::Profile;
use crate::shell::{replace, root};
use crate::tables::{Table, median, percent, publish};

const DEFAULTS: &str = "emulator/crates/timing/src/calibrated.rs";
/// Only the patched kernel has the unit, and only Debian's has huge pages.
const OF_THE_UNIT: [&str; 3] = ["pool_refill", "pool_take_back", "scan_table"];
const OF_HUGE_PAGES: [&str; 1] = ["huge_page"];

pub fn run(emulator: &Path) -> Result<()> {
    let old = std::fs::read_to_string(root().join(DEFAULTS))?;
    let names = old.lines().filter_map(|line| line.strip_prefix("pub const ")?.split(':').next());
    let names = Vec::from_iter(names.map(str::to_lowercase));
    let [distribution, tiny] = [Profile::Distribution, Profile::Tiny].map(|profile| {
        eprintln!("measuring the {} kernel, and fitting Linux mode to it", profile.name());
        Fit::new(&jobs::rig(emulator, profile)?, names.clone())
    });
    let (mut distribution, mut tiny) = (distribution?, tiny?);
    distribution.prices.borrow(&tiny.prices, &OF_THE_UNIT);
    tiny.prices.borrow(&distribution.prices, &OF_HUGE_PAGES);
    replace(&root().join(DEFAULTS), source(&distribution.prices, &tiny.prices).as_bytes(), 0o644)?;
    eprintln!("wrote {DEFAULTS}");
    publish("calibrate", &tables(&distribution, &tiny))
}

fn source(distribution: &Prices, tiny: &Prices) -> String {
    let head = "//! The kernel costs of each profile. `cargo xtask calibrate` writes this file.\n\n\
        use super::costs::{Price, price};\n\n";
    let lines = distribution.rows().zip(tiny.rows()).map(|((name, own), (_, other))| {
        let [own, other] =
            [own, other].map(|[cycles, code, data]| format!("price({cycles}, {code}, {data})"));
        format!("pub const {}: [Price; 2] = [{own}, {other}];\n", name.to_uppercase())
    });
    head.to_owned() + &String::from_iter(lines)
}

/// The errors of each fit in sum, and those of the default one by job.
fn tables(distribution: &Fit, tiny: &Fit) -> [Table; 2] {
    let mut sums =
        vec!["Kernel | Probes: median error | Worst | Programs: median error | Worst".to_owned()];
    for (name, fit) in [("distribution", distribution), ("tiny", tiny)] {
        let [probes, programs] = [true, false].map(|is_probe| {
            let own = fit.results.iter().filter(|result| result.is_probe == is_probe);
            let errors = Vec::from_iter(own.map(|result| (result.model / result.real - 1.0).abs()));
            let worst = errors.iter().copied().fold(0.0, f64::max);
            format!("{:.0}% | {:.0}%", 100.0 * median(errors), 100.0 * worst)
        });
        sums.push(format!("`{name}` | {probes} | {programs}"));
    }
    let mut probes =
        vec!["Probe | Hot: real kernel | Linux mode | Cold: real kernel | Linux mode".to_owned()];
    for job in distribution.results.chunk_by(|a, b| a.name == b.name) {
        let cells =
            job.iter().map(|own| format!(" | {:.0} | {}", own.real, percent(own.model, own.real)));
        probes.push(format!("`{}`{}", job[0].name, String::from_iter(cells)));
    }
    [sums, probes]
}
