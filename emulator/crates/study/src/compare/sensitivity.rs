//! How far a speedup rests on the parameters that are only assumed: each is halved and doubled alone.

use serde::Serialize;
use simulator::Options;
use timing::Config;
use timing::parameters::Parameter;

use crate::chapters;
use crate::interval::range;
use crate::report::number::between;
use crate::report::{Section, Table};

/// So many are named in the summary.
const NAMED: usize = 3;

#[derive(Serialize)]
pub struct Sensitivity {
    /// The least and the most of all speedups below, and of the plain one.
    range: [f64; 2],
    /// Those that matter most come first.
    parameters: Vec<Effect>,
}

#[derive(Serialize)]
struct Effect {
    key: &'static str,
    /// As `--set` takes them.
    values: Vec<String>,
    speedups: Vec<f64>,
    range: [f64; 2],
}

fn assumed(config: &Config) -> impl Iterator<Item = &'static Parameter> + use<> {
    config.parameters().filter(|parameter| parameter.is_assumed())
}

/// Whether a run has the part of the machine that a parameter describes.
fn applies(parameter: &Parameter, options: &Options) -> bool {
    let own = chapters().find_map(|chapter| chapter.applies(parameter, options));
    let config = options.timing.clone().unwrap_or_default();
    own.unwrap_or_else(|| match parameter.key {
        "coherence.transfer" => options.machine().all_harts() > 1,
        "l1d.prefetch_distance" => config.l1d_prefetcher != 0,
        "l2.prefetch_distance" => config.l2_prefetcher != 0,
        _ => true,
    })
}

/// Half and twice its value, as far as the machine can be built with them.
fn alternatives(parameter: &Parameter, config: &Config) -> Vec<u64> {
    let (now, range) = (config.get(parameter), &parameter.range);
    let is_possible = |&value: &u64| {
        let mut changed = config.clone();
        changed.set(parameter, value);
        value != now && changed.check().is_ok()
    };
    let values = [now / 2, 2 * now].map(|value| value.clamp(*range.start(), *range.end()));
    values.into_iter().filter(is_possible).collect()
}

/// Each parameter and value that a run with these options is repeated with.
pub fn values(options: &Options) -> Vec<(&'static Parameter, u64)> {
    let config = options.timing.clone().unwrap_or_default();
    let relevant = assumed(&config).filter(|parameter| applies(parameter, options));
    let pairs = |row| alternatives(row, &config).into_iter().map(move |value| (row, value));
    relevant.flat_map(pairs).collect()
}

impl Sensitivity {
    /// `speedup_with` gives none for a value that was not tried. None if there was no such value.
    pub fn new(
        plain: f64,
        config: &Config,
        speedup_with: impl Fn(&'static Parameter, u64) -> Option<f64>,
    ) -> Option<Self> {
        let effect = |row: &'static Parameter| {
            let tried = |value| Some((row.unit.show(value), speedup_with(row, value)?));
            let (values, speedups): (Vec<_>, Vec<_>) =
                alternatives(row, config).into_iter().filter_map(tried).unzip();
            let range = range(speedups.iter().copied().chain([plain]));
            (!values.is_empty()).then_some(Effect { key: row.key, values, speedups, range })
        };
        let mut parameters: Vec<_> = assumed(config).filter_map(effect).collect();
        let width = |effect: &Effect| effect.range[1] - effect.range[0];
        parameters.sort_by(|a, b| width(b).total_cmp(&width(a)));
        let range = range(parameters.iter().flat_map(|effect| effect.range));
        (!parameters.is_empty()).then_some(Self { range, parameters })
    }

    pub fn sentences(&self) -> [String; 2] {
        let most = self.parameters.iter().take(NAMED);
        let most = most.map(|effect| format!("{} ({})", effect.key, between(Some(effect.range))));
        let (count, range) = (self.parameters.len(), between(Some(self.range)));
        [
            format!(
                "With each of {count} assumed parameters halved and doubled in turn, it ranges from {range}."
            ),
            format!("These matter most: {}.", Vec::from_iter(most).join(", ")),
        ]
    }

    pub fn section(&self, heap: &str) -> Section {
        let mut table = Table::new(["", "Values", "Speedups"]);
        for Effect { key, values, speedups, .. } in &self.parameters {
            let speedups = speedups.iter().map(|speedup| format!("{speedup:.3}x"));
            table.row(*key, [values.join(", "), Vec::from_iter(speedups).join(", ")]);
        }
        let note = "One parameter changes at a time, for both heaps, in the first layout.";
        Section::new(format!("Sensitivity of {heap}"), note, table)
    }
}
