//! How well a model predicts, beside simpler predictors that had the same stacks to learn from.

use std::collections::BTreeMap;
use std::rc::Rc;

use llama_abi::CLASSES;
use serde::Serialize;
use study::report::number::{grouped, percent, times};
use study::report::{CHECKED_AGAINST, Report, Section, Table};
use timing::parameters::show_time;

use super::scale::Scale;
use super::{Example, Lesson};
use crate::studies::section;
use crate::{Vocabulary, class_name};

/// Goes up when a key is removed or changes its meaning, but not when one is added.
const SCHEMA: u32 = 1;

/// In the shape that `--json` writes.
#[derive(Serialize)]
pub struct Findings {
    schema: u32,
    version: &'static str,
    base_nanos: u64,
    scales: Vec<Scale>,
    thinning: u64,
    seed: u64,
    steps: u64,
    tokens: usize,
    /// By their labels.
    stacks: [u64; CLASSES],
    allocations: [f64; CLASSES],
    /// Those that had any stacks.
    trials: Vec<Trial>,
}

#[derive(Serialize)]
pub struct Trial {
    name: &'static str,
    /// The stacks that are among those learned from.
    seen: usize,
    model: Accuracy,
    lookup_table: Accuracy,
    call_site_table: Accuracy,
    majority: Accuracy,
    predictions: Vec<Prediction>,
}

#[derive(Serialize)]
struct Accuracy {
    weighted: f64,
    unweighted: f64,
    /// Weighted, and with a neighbouring class as right.
    within_one: f64,
    within_one_unweighted: f64,
}

#[derive(Serialize)]
struct Prediction {
    tokens: String,
    allocations: u64,
    label: u8,
    class: u8,
    scores: [f32; CLASSES],
}

/// The first of the highest.
fn best<T: Into<f64> + Copy>(scores: &[T; CLASSES]) -> u8 {
    let order = |&a: &usize, &b: &usize| scores[a].into().total_cmp(&scores[b].into());
    (0..CLASSES).rev().max_by(order).unwrap_or(0) as u8
}

/// For each run of `depth` innermost frames, the label of most allocations.
fn table(known: &[Example], depth: usize) -> BTreeMap<&[Rc<str>], u8> {
    let mut votes = BTreeMap::<_, [f64; CLASSES]>::new();
    for example in known {
        votes.entry(example.innermost(depth)).or_default()[usize::from(example.label)] +=
            example.allocations as f64;
    }
    votes.into_iter().map(|(frames, votes)| (frames, best(&votes))).collect()
}

impl Example {
    fn innermost(&self, depth: usize) -> &[Rc<str>] {
        &self.frames[..depth.min(self.frames.len())]
    }
}

impl Accuracy {
    fn of(examples: &[Example], classes: impl Iterator<Item = u8> + Clone) -> Self {
        let share = |weight: fn(&Example) -> f64, slack| {
            let pairs = examples.iter().zip(classes.clone());
            let right = pairs.filter(|(example, class)| example.label.abs_diff(*class) <= slack);
            right.fold(0.0, |sum, (example, _)| sum + weight(example))
                / examples.iter().map(weight).sum::<f64>()
        };
        let count = |example: &Example| example.allocations as f64;
        let (weighted, within_one) = (share(count, 0), share(count, 1));
        Self {
            weighted,
            unweighted: share(|_| 1.0, 0),
            within_one,
            within_one_unweighted: share(|_| 1.0, 1),
        }
    }
}

impl Trial {
    pub fn new(
        name: &'static str,
        known: &[Example],
        examples: &[Example],
        scores: &[[f32; CLASSES]],
        vocabulary: &Vocabulary,
    ) -> Self {
        let majority = table(known, 0).into_values().next().unwrap_or(0);
        let [lookup_table, call_site_table, majority] = [usize::MAX, 1, 0].map(|depth| {
            let table = table(known, depth);
            let look_up = |example: &Example| {
                table.get(example.innermost(depth)).copied().unwrap_or(majority)
            };
            Accuracy::of(examples, examples.iter().map(look_up))
        });
        let whole = table(known, usize::MAX);
        let predictions = examples.iter().zip(scores).map(|(example, &scores)| Prediction {
            tokens: vocabulary.spell(vocabulary.stack(&example.frames)),
            allocations: example.allocations,
            label: example.label,
            class: best(&scores),
            scores,
        });
        Self {
            name,
            seen: examples.iter().filter(|example| whole.contains_key(&example.frames[..])).count(),
            model: Accuracy::of(examples, scores.iter().map(best)),
            lookup_table,
            call_site_table,
            majority,
            predictions: predictions.collect(),
        }
    }

    fn section(&self) -> Section {
        let mut table = Table::new(["", "Weighted", "Unweighted", "Within one class"]);
        for (name, accuracy) in [
            ("LSTM", &self.model),
            ("Lookup table of stacks", &self.lookup_table),
            ("Lookup table of call sites", &self.call_site_table),
            ("Majority class", &self.majority),
        ] {
            let shares = [accuracy.weighted, accuracy.unweighted, accuracy.within_one];
            table.row(name, shares.map(Some).map(percent));
        }
        let count = grouped(self.predictions.len() as u64);
        let heading = match self.name {
            "held_out" => format!("On {count} held-out stacks"),
            "training" => format!("On all {count}, after learning them"),
            _ => format!("On {count} test stacks, {} of them known", grouped(self.seen as u64)),
        };
        section(heading, table)
    }
}

impl Findings {
    pub(super) fn new(
        lesson: &Lesson,
        (base_nanos, scales): (u64, Vec<Scale>),
        steps: u64,
        vocabulary: &Vocabulary,
        all: &[Example],
        trials: [Trial; 3],
    ) -> Self {
        let (mut stacks, mut allocations) = ([0; CLASSES], [0.0; CLASSES]);
        for example in all {
            stacks[usize::from(example.label)] += 1;
            allocations[usize::from(example.label)] += example.allocations as f64;
        }
        Self {
            schema: SCHEMA,
            version: env!("CARGO_PKG_VERSION"),
            base_nanos,
            scales,
            thinning: lesson.thinning,
            seed: lesson.seed,
            steps,
            tokens: vocabulary.tokens(),
            stacks,
            allocations,
            trials: trials.into_iter().filter(|trial| !trial.predictions.is_empty()).collect(),
        }
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("every key is a string") + "\n"
    }

    pub fn report(&self) -> Report {
        let mut table = Table::new(["", "Stacks", "Allocations"]);
        let all: f64 = self.allocations.iter().sum();
        for (class, (&stacks, allocations)) in (0..).zip(self.stacks.iter().zip(self.allocations)) {
            let cells = [grouped(stacks), percent(Some(allocations / all))];
            table.row(class_name(class, self.base_nanos), cells);
        }
        let labels = section("Lifetime classes", table);
        // A base ten times as long has the same boundaries, but for the first and the last.
        let mut table = Table::new(["", "Memory held, over the least"]);
        let is_near = |own: &&Scale| own.base_nanos.ilog10() == self.base_nanos.ilog10();
        for &Scale { base_nanos, held } in self.scales.iter().filter(is_near) {
            let mark = if base_nanos == self.base_nanos { ", this model's" } else { "" };
            table.row(format!("--base {}{mark}", show_time(base_nanos)), [times(Some(held))]);
        }
        let scales = section("Estimates for other time scales", table);
        let mut warnings = Vec::new();
        if self.trials[0].name != "held_out" {
            warnings.push("there are too few stacks to hold any out".into());
        }
        if self.stacks.iter().filter(|&&count| count > 0).count() == 1 {
            warnings
                .push("every stack is of one class: profile a longer run, or change --base".into());
        }
        let stacks = grouped(self.stacks.iter().sum::<u64>());
        let (tokens, steps) = (grouped(self.tokens as u64), grouped(self.steps));
        let headline =
            format!("Trained on {stacks} stacks with {tokens} tokens, in {steps} steps.");
        Report {
            headlines: vec![headline.into()],
            closing: vec![CHECKED_AGAINST.into()],
            warnings,
            sections: [labels, scales]
                .into_iter()
                .chain(self.trials.iter().map(Trial::section))
                .collect(),
            ..Report::default()
        }
    }
}
