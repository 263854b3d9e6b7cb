//! Decides when a page of the [direct table](super::direct) goes back to the host. The slots that
//! share one are a *group*.
//!
//! Without this, a guest that keeps moving to new addresses would take ever more of the host's memory.

use rustc_hash::{FxHashMap, FxHashSet};

const LEAST_PATIENCE: u64 = 4;
const MOST_PATIENCE: u64 = 256;

#[derive(Default)]
pub struct Groups {
    /// How many have come to take memory.
    births: u64,
    /// For each one that does, that count at its last fill.
    filled: FxHashMap<u16, u64>,
    dropped: FxHashSet<u16>,
    /// How many of those were wanted again, as when processes take turns.
    regrets: u64,
}

impl Groups {
    /// An empty group goes once so many others have been born since its last fill.
    fn patience(&self) -> u64 {
        (LEAST_PATIENCE + self.regrets).min(MOST_PATIENCE)
    }

    /// Tells whether it is time to [`Self::shrink`].
    #[inline]
    pub fn note_fill(&mut self, group: u16) -> bool {
        let is_new = self.filled.insert(group, self.births).is_none();
        if is_new {
            self.births += 1;
            self.regrets += u64::from(self.dropped.remove(&group));
        }
        is_new && self.births.is_multiple_of(self.patience())
    }

    /// Forgets the groups that are old and empty, and returns them.
    pub fn shrink(&mut self, is_empty: impl Fn(u16) -> bool) -> Vec<u16> {
        let recent = self.births.saturating_sub(self.patience());
        let old = self.filled.extract_if(|&group, filled| *filled < recent && is_empty(group));
        let old = Vec::from_iter(old.map(|(group, _)| group));
        self.dropped.extend(&old);
        old
    }

    pub fn has(&self, group: u16) -> bool {
        self.filled.contains_key(&group)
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
