//! The tables of single instances.

use study::report::number::{mebibytes, percent, ratio, times};
use study::report::{Curve, Plot, Section, Table};

use super::cells::{Column, duration, kibibytes, mean_times, memory, milliseconds, tabulate};
use crate::Study;
use crate::plan::Setup;
use crate::runtime::Runtime;
use crate::single::Single;

impl Single<'_> {
    fn plot(&self, title: String) -> Plot {
        let curve = |name: &str, points: &[(usize, u64)]| Curve {
            name: name.into(),
            points: points.iter().map(|&(served, bytes)| (served as f64, bytes as f64)).collect(),
        };
        let curves = vec![
            curve("vanilla", &self.vanilla_curve),
            curve("eager", &self.eager_curve),
            curve("reclaimed", &self.reclaimed_curve),
        ];
        Plot {
            title,
            spell_x: |count| format!("{count:.0} invocations"),
            spell_y: mebibytes,
            curves,
        }
    }
}

impl Study<'_> {
    pub(super) fn garbage(&self) -> Section {
        let columns: &[Column<Single>] = &[
            ("RSS", &|single| memory(single.vanilla_rss)),
            ("USS", &|single| memory(single.vanilla_uss)),
            ("Eager", &|single| memory(single.eager_uss)),
            ("Reclaimed", &|single| memory(single.reclaimed_uss)),
            ("Live", &|single| memory(single.live)),
            ("Saving", &|single| times(saving(&[single]))),
            ("Ratio: mean", &|single| times(single.mean_ratio)),
            ("max", &|single| times(single.max_ratio)),
        ];
        let table = tabulate(&self.functions, |single| self.title(single), columns);
        let note = format!(
            "One instance after {} invocations. USS leaves out the clean pages of files, as when other instances share them. \
             The frozen-garbage ratio is the USS after each invocation over what a reclaim would leave.",
            self.plan.profile_invocations
        );
        let plots = self.functions.iter().map(|single| single.plot(self.title(single))).collect();
        Section { plots, ..Section::new("Frozen garbage", &note, table) }
    }

    pub(super) fn times(&self) -> Section {
        let columns: &[Column<Single>] = &[
            ("Cold", &|single| duration(single.cold_nanos)),
            ("Warm", &|single| milliseconds(single.warm_nanos)),
            ("First reclaim", &|single| duration(single.reclaim_nanos)),
            ("Slowdown after it", &|single| percent(single.slowdown)),
            ("Swapping: oldest", &|single| percent(single.swap_slowdown_oldest)),
            ("least recent", &|single| percent(single.swap_slowdown_least_recent)),
        ];
        let table = tabulate(&self.functions, |single| self.title(single), columns);
        let note = "The slowdown is of the ten invocations after the reclaim, over the ten before it. A collection among \
            those can make it negative. The last two columns give the slowdown if as much memory is swapped out instead: \
            the pages that were mapped first, or those unused for longest.";
        Section::new("Time of one instance", note, table)
    }

    pub(super) fn arenas(&self) -> Section {
        let (systems, others): (Vec<_>, _) =
            self.functions.iter().partition(|single| single.setup.heap == "system");
        let over = |single: &Single, get: fn(&Single) -> Option<u64>| {
            let place = |own: &Single<'_>| (own.function.to_owned(), own.setup.instance_memory);
            let system = systems.iter().find(|system| place(system) == place(single));
            times(system.and_then(|system| ratio(get(single)?, get(system)?)))
        };
        let columns: &[Column<&Single>] = &[
            ("Each invocation", &|own| kibibytes(own.arenas_released_serving)),
            ("In the reclaim", &|own| kibibytes(own.arenas_released_reclaiming.map(|n| n as f64))),
            ("USS over system's", &|own| over(own, |single| single.vanilla_uss)),
            ("Reclaimed over system's", &|own| over(own, |single| single.reclaimed_uss)),
        ];
        let note =
            "The pages that the Memento unit gives back by itself, when a free empties an arena.";
        Section::new("Arenas released", note, tabulate(&others, |own| self.title(own), columns))
    }

    /// The instances of each chain that begins in `runtime`.
    pub(super) fn chains(&self, setup: Setup, runtime: Runtime) -> Vec<Vec<&Single<'_>>> {
        let singles = Vec::from_iter(self.functions.iter().filter(|own| own.setup == setup));
        let chains = self.plan.chains.all().filter(|chain| singles[chain[0]].runtime == runtime);
        chains.map(|chain| chain.into_iter().map(|index| singles[index]).collect()).collect()
    }

    /// As in section 5.5.
    pub(super) fn settings(&self) -> Section {
        let sizes = &self.plan.instance_memories;
        let headings = sizes.iter().map(|size| format!("{} MiB", size >> 20));
        let mut table = Table::new([String::new()].into_iter().chain(headings));
        let setups = Vec::from_iter(self.plan.setups().filter(|_| sizes.len() > 1));
        for (setups, runtime) in
            setups.chunks(sizes.len()).flat_map(|own| Runtime::ALL.map(|runtime| (own, runtime)))
        {
            let heap = if self.plan.heaps.len() > 1 {
                format!("{}, ", setups[0].heap)
            } else {
                String::new()
            };
            let by_size = Vec::from_iter(setups.iter().map(|&setup| self.chains(setup, runtime)));
            for (index, chain) in by_size[0].iter().enumerate() {
                let cell = |chains: &Vec<Vec<&Single>>| {
                    let frozen = total(&chains[index], |single| single.vanilla_uss);
                    format!("{}, {}", memory(frozen), times(saving(&chains[index])))
                };
                let names = Vec::from_iter(chain.iter().map(|single| single.function));
                table.row(format!("{heap}{}", names.join(" + ")), by_size.iter().map(cell));
            }
            if by_size[0].len() > 1 {
                let cell = |chains: &Vec<Vec<&Single>>| {
                    mean_times(chains.iter().filter_map(|chain| saving(chain)))
                };
                table.row(format!("{heap}mean of {runtime:?}"), by_size.iter().map(cell));
            }
        }
        let note = "The USS of a frozen instance, and how many times less a reclaim leaves, by the instance's memory. \
            The runtimes size their heaps by that.";
        Section::new("Memory settings", note, table)
    }
}

/// The paper adds up the memory of a chain's instances.
fn total(chain: &[&Single], bytes: fn(&Single) -> Option<u64>) -> Option<u64> {
    chain.iter().map(|single| bytes(single)).sum()
}

/// What `bytes` are over what a reclaim leaves.
pub fn over_reclaimed(chain: &[&Single], bytes: fn(&Single) -> Option<u64>) -> Option<f64> {
    ratio(total(chain, bytes)?, total(chain, |single| single.reclaimed_uss)?)
}

pub fn saving(chain: &[&Single]) -> Option<f64> {
    over_reclaimed(chain, |single| single.vanilla_uss)
}
