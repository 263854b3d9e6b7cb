//! The malloc cache's part in comparisons.

use linux::heap::Heap;
use simulator::{Counts, Options};
use study::Chapter;
use study::compare::{Comparison, Grid};
use study::report::Section;
use study::report::number::ratio;
use timing::parameters::Parameter;

use crate::HEAP;
use crate::cache::Stats;
use crate::parameters::{Form, PARAMETERS};

/// Of its look-ups of a size, and of its pops.
fn hit_rates(counts: &Counts) -> [Option<f64>; 2] {
    let own: Stats = counts.part(HEAP.name).unwrap_or_default();
    [ratio(own.size_hits, own.size_lookups), ratio(own.pop_hits, own.pops)]
}

pub struct Mallacc;

impl Chapter for Mallacc {
    fn applies(&self, parameter: &Parameter, options: &Options) -> Option<bool> {
        let is_real = Form::of(options.timing.as_ref()) == Form::Real;
        PARAMETERS.contains(parameter).then(|| is_real && options.heap == Heap::Own(&HEAP))
    }

    fn sections(&self, comparison: &Comparison, _: bool) -> Vec<Section> {
        let mut grid = Grid::new(&comparison.heaps);
        for (index, name) in ["Hits, size class", "Hits, free list"].into_iter().enumerate() {
            grid.rate(name, |entry| hit_rates(entry.run.scoped(comparison.scope))[index]);
        }
        let is_used = comparison.heaps.iter().any(|entry| hit_rates(&entry.run.stats)[0].is_some());
        let note = "A pop misses if its list is empty, or if the cache lacks either of its first two links.";
        Vec::from_iter(is_used.then(|| grid.section("Malloc cache", note, Vec::new())))
    }
}
