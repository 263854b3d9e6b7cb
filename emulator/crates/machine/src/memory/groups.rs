//! Decides when a page of the [direct table](super::direct) goes back to the host. The slots that
//! share one are a *group*.
//!
//! Without this, a guest that keeps moving to new addresses would take ever more of the host's memory.

use rustc_hash::FxHashMap;

/// An empty group goes once so many others have been born since its last fill. Each time that it
/// comes back, as when processes take turns, it gets the next number.
const PATIENCE: [u64; 4] = [4, 16, 64, 256];

#[derive(Default)]
pub struct Groups {
    /// How many have come to take memory.
    births: u64,
    /// For each one that does, that count at its last fill.
    filled: FxHashMap<u16, u64>,
    /// For each one that has gone before, its index in [`PATIENCE`].
    ranks: FxHashMap<u16, u8>,
}

impl Groups {
    /// Tells whether it is time to [`Self::shrink`].
    #[inline]
    pub fn note_fill(&mut self, group: u16) -> bool {
        let is_new = self.filled.insert(group, self.births).is_none();
        self.births += u64::from(is_new);
        is_new && self.births.is_multiple_of(PATIENCE[0])
    }

    /// Forgets the groups that are old and empty, and returns them.
    pub fn shrink(&mut self, is_empty: impl Fn(u16) -> bool) -> Vec<u16> {
        let old = self.filled.extract_if(|group, filled| {
            let rank = self.ranks.get(group).copied().unwrap_or(0);
            *filled + PATIENCE[usize::from(rank)] < self.births && is_empty(*group)
        });
        let old = Vec::from_iter(old.map(|(group, _)| group));
        for &group in &old {
            let rank = self.ranks.entry(group).or_default();
            *rank = (*rank + 1).min(PATIENCE.len() as u8 - 1);
        }
        old
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_that_keep_coming_back_come_to_stay() {
        let mut groups = Groups::default();
        let dropped = [(); 10].map(|()| {
            let mut fill =
                |group| if groups.note_fill(group) { groups.shrink(|_| true).len() } else { 0 };
            (0..100).map(&mut fill).sum::<usize>()
        });
        assert!(dropped[0] > 90 && dropped[9] == 0, "{dropped:?}");
    }
}
