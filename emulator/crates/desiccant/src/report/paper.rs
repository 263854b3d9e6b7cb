//! Our figures beside those of the paper's section 5.

use study::interval::range;
use study::report::number::{NONE, percent, times};
use study::report::{Section, Table};

use super::budgets::Figure;
use super::cells::{mean_percent, mean_times};
use super::singles::{over_reclaimed, saving};
use crate::Study;
use crate::plan::Setup;
use crate::policy::Policy;
use crate::runtime::Runtime;
use crate::single::{Single, mean};

/// The median of some values, and their range.
fn spread(values: impl Iterator<Item = f64>, spell: fn(Option<f64>) -> String) -> String {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    let Some(upper) = values.get(values.len() / 2) else { return NONE.into() };
    let median = (upper + values[(values.len() - 1) / 2]) / 2.0;
    let [low, high] = range(values.into_iter()).map(Some).map(spell);
    format!("{} ({low} to {high})", spell(Some(median)))
}

impl Study<'_> {
    pub(super) fn beside_the_paper(&self) -> Section {
        let heading = |setup: Setup| match self.plan.instance_memories.len() {
            1 => setup.heap.into(),
            _ => self.setup_words(setup).join(", "),
        };
        let headings = ["", "Paper"].map(String::from).into_iter();
        let mut table = Table::new(headings.chain(self.plan.setups().map(heading)));
        let mut row = |name: &str, paper: &str, cell: &dyn Fn(Setup) -> String| {
            table.row(name, [paper.into()].into_iter().chain(self.plan.setups().map(cell)));
        };
        for (runtime, vanilla, eager, garbage) in [
            (Runtime::Java, "2.78x", "1.36x", "2.72x"),
            (Runtime::JavaScript, "1.93x", "1.55x", "2.15x"),
            (Runtime::Python, NONE, NONE, NONE),
        ] {
            let mut average = |name: &str, paper, of: fn(&[&Single]) -> Option<f64>| {
                row(&format!("{runtime:?}: {name}"), paper, &|setup| {
                    mean_times(self.chains(setup, runtime).iter().filter_map(|chain| of(chain)))
                });
            };
            average("less memory than vanilla", vanilla, saving);
            average("less memory than eager", eager, |chain| {
                over_reclaimed(chain, |own| own.eager_uss)
            });
            average("mean of the highest frozen-garbage ratios", garbage, |chain| {
                mean(chain.iter().filter_map(|own| own.max_ratio))
            });
        }
        let mut slowdown = |name, paper, of: fn(&Single) -> Option<f64>| {
            row(name, paper, &|setup| {
                let own = self.functions.iter().filter(|own| own.setup == setup);
                mean_percent(own.filter(|own| own.runtime != Runtime::Python).filter_map(of))
            });
        };
        slowdown("Slowdown after a reclaim", "8.3%", |own| own.slowdown);
        slowdown("Slowdown after swapping the oldest pages", "137% for sort", |own| {
            own.swap_slowdown_oldest
        });
        slowdown("Slowdown after swapping the least recent", NONE, |own| {
            own.swap_slowdown_least_recent
        });
        let points =
            |setup: Setup| Vec::from_iter(self.points().filter(|point| point.setup == setup));
        let mut gain = |name, paper, rival, of: Figure| {
            row(name, paper, &|setup| {
                spread(
                    points(setup)
                        .into_iter()
                        .filter_map(|point| mean(self.gains(point, rival, of))),
                    times,
                )
            });
        };
        gain("Fewer cold starts than vanilla", "up to 4.49x", Policy::Vanilla, |run| {
            Some(run.cold_starts)
        });
        gain("Fewer cold starts than eager", "up to 3.75x", Policy::Eager, |run| {
            Some(run.cold_starts)
        });
        gain("Lower p99 than vanilla", "1.00x to 1.60x", Policy::Vanilla, |run| run.p99);
        row("CPU reclaiming", "up to 6.2%", &|setup| {
            let share = |point| {
                mean(self.seeds(point, Policy::Desiccant).filter_map(|run| run.cpu_reclaiming))
            };
            spread(points(setup).into_iter().filter_map(share), percent)
        });
        let note = "Memory and slowdowns are means over the functions, with the reach of their 95% intervals. A chain counts \
            once in memory, and the slowdowns leave Python out. The last four rows are the median and the range over all \
            budgets and scales.";
        Section::new("Beside the paper", note, table)
    }
}
