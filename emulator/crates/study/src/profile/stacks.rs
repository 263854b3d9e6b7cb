//! The sampled stacks of a profile, which `memento train` reads back.

use linux::census::{Stack, Stacks};
use serde::ser::Error;
use serde::{Deserialize, Serialize, Serializer};
use timing::parameters::show_time;

use super::names::{SITE_WIDTH, shortened};
use crate::report::number::{grouped, percent, ratio};
use crate::report::{Section, Table};

const TOP_STACKS: usize = 10;
const SHOWN_FRAMES: usize = 3;

#[derive(Serialize, Deserialize)]
pub struct SampledStacks {
    pub period: u32,
    pub functions: Vec<String>,
    /// The busiest first.
    #[serde(serialize_with = "a_line_each")]
    pub list: Vec<Stack>,
}

/// A line for each number would make the file ten times as large.
fn a_line_each<S: Serializer>(list: &[Stack], serializer: S) -> Result<S::Ok, S::Error> {
    let lines: Result<Vec<_>, _> = list.iter().map(serde_json::value::to_raw_value).collect();
    lines.map_err(S::Error::custom)?.serialize(serializer)
}

impl SampledStacks {
    pub fn new(stacks: &Stacks) -> Self {
        let mut list: Vec<_> =
            stacks.all.iter().filter(|stack| stack.samples > 0).cloned().collect();
        list.sort_by_key(|stack| std::cmp::Reverse(stack.allocations));
        Self { period: stacks.period, functions: stacks.functions.clone(), list }
    }

    pub(super) fn section(&self) -> Section {
        let mut table =
            Table::new(["Innermost functions", "allocations", "never freed", "95% live up to"]);
        for stack in self.list.iter().take(TOP_STACKS) {
            let name = |&id: &u32| shortened(&self.functions[id as usize], SITE_WIDTH / 2);
            let names = Vec::from_iter(stack.frames.iter().take(SHOWN_FRAMES).map(name));
            let left = stack.allocations - stack.lifetimes.values().sum::<u64>();
            let left = percent(ratio(left, stack.allocations));
            let about = |nanos| format!("about {}", show_time(nanos));
            let lifetime = stack.percentile_95().map_or("the end".into(), about);
            table.row(names.join(" < "), [grouped(stack.allocations), left, lifetime]);
        }
        let note = "The samples cover the whole run, and lifetimes are in simulated time.";
        Section::new("Top stacks, estimated from samples", note, table)
    }
}
