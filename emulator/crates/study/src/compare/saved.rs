//! The cycles that a heap saves in each activity, and what that comes to in words.

use serde::ser::{Serialize, Serializer};

use super::figures::{ACTIVITIES, Figures};
use crate::report::number::{percent, rounded};

/// A part under this share of all changes is not worth a word.
const NOTABLE: f64 = 0.05;

/// The baseline's cycles less the heap's, for each of [`ACTIVITIES`].
#[derive(Clone, Copy)]
pub struct Saved(pub [i128; 6]);

impl Serialize for Saved {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(ACTIVITIES.iter().map(|(key, _)| key).zip(self.0))
    }
}

impl Saved {
    pub fn new(baseline: &Figures, own: &Figures) -> Self {
        let saved = |i: usize| i128::from(baseline.activities[i]) - i128::from(own.activities[i]);
        Self(std::array::from_fn(saved))
    }

    pub fn total(self) -> i128 {
        self.0.iter().sum()
    }

    /// The parts that explain `elapsed` saved cycles. With several harts, those without work idle
    /// for as long as the run takes, which follows from the gain and is no cause of it.
    pub fn explaining(mut self, elapsed: i128) -> Self {
        if self.total() != elapsed {
            self.0[5] = 0;
        }
        self
    }

    /// Where the cycles were saved and lost, the largest part first.
    pub fn sentence(self, heap: &str) -> String {
        let [application, alloc, free, pages, kernel, idle] = self.0;
        let mut parts = [
            (alloc + free, "in alloc and free"),
            (pages, "in page management"),
            (application, "in the application's own code"),
            (kernel, "in other kernel work"),
            (idle, "idle"),
        ];
        parts.sort_by_key(|(cycles, _)| -cycles.abs());
        let all: i128 = parts.iter().map(|(cycles, _)| cycles.abs()).sum();
        let [fewer, more] = [(1, "fewer"), (-1, "more")].map(|(sign, word)| {
            let parts = parts.iter().filter(|part| (sign * part.0) as f64 > NOTABLE * all as f64);
            let parts = parts.enumerate().map(|(index, (cycles, place))| {
                let unit = if index == 0 { " cycles" } else { "" };
                format!("{} {word}{unit} {place}", rounded(cycles.unsigned_abs() as u64))
            });
            match &Vec::from_iter(parts)[..] {
                [most @ .., last] if !most.is_empty() => format!("{} and {last}", most.join(", ")),
                few => few.concat(),
            }
        });
        let [first, second] = if self.total() < 0 { [more, fewer] } else { [fewer, more] };
        match (first.is_empty(), second.is_empty()) {
            (true, true) => format!("On {heap}, every activity takes the same cycles."),
            (false, false) => format!("On {heap}, it spends {first}, but {second}."),
            _ => format!("On {heap}, it spends {first}{second}."),
        }
    }
}

/// The share of a run's time that goes to its allocator and to page management. Harts that work
/// at once are taken to have equal parts of it.
fn managed_share(baseline: &Figures) -> f64 {
    let [_, alloc, free, pages, ..] = baseline.activities;
    (alloc + free + pages) as f64 / baseline.busy().max(baseline.cycles) as f64
}

/// The speedup if neither took any time. None if the allocator cannot be watched.
pub fn bound(baseline: &Figures) -> Option<f64> {
    let share = managed_share(baseline);
    (baseline.allocator_cycles() > 0 && share < 1.0).then(|| 1.0 / (1.0 - share))
}

pub fn bound_sentence(heap: &str, baseline: &Figures, speedup: f64) -> String {
    let Some(bound) = bound(baseline) else {
        return format!(
            "No call of an allocator was seen on {heap}. One that is inlined or has no symbols counts as the application."
        );
    };
    format!(
        "On {heap}, the allocator and page management take {} of the time, so the most that any allocator could gain there is {bound:.2}x{}.",
        percent(Some(managed_share(baseline))),
        if speedup > bound { "; the rest comes from other activities" } else { "" }
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_larger_side_comes_first_and_small_parts_are_left_out() {
        for (saved, words) in [
            (
                [-2_000_000, 9_000_000, 5_300_000, 1_000_000, 7, 0],
                "it spends 14.3 M fewer cycles in alloc and free and 1.0 M fewer in page management, \
                 but 2.0 M more cycles in the application's own code.",
            ),
            (
                [0, 100, 0, 0, 0, -900],
                "it spends 900 more cycles idle, but 100 fewer cycles in alloc and free.",
            ),
            ([0, 0, 0, -5000, 0, 0], "it spends 5,000 more cycles in page management."),
            ([0; 6], "every activity takes the same cycles."),
        ] {
            assert_eq!(Saved(saved).sentence("x"), format!("On x, {words}"));
        }
        let four_harts = Saved([0, 600, 0, 0, 0, 1800]).explaining(600);
        assert_eq!(four_harts.sentence("x"), "On x, it spends 600 fewer cycles in alloc and free.");
    }
}
