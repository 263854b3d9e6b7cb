//! The Arena Allocation Cache of section 3.2: it is direct-mapped by core, and an entry has that
//! core's bump pointers for the size classes that it has used last.

use machine::memory::PhysAddr;
use serde::{Deserialize, Serialize};
use timing::Config;

use crate::parameters::{AAC_CLASSES, AAC_ENTRIES};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct AacStats {
    pub accesses: u64,
    pub hits: u64,
}

#[derive(Clone, Default)]
struct Entry {
    hart: usize,
    /// Where the pointers live in memory, the latest used last.
    pointers: Vec<PhysAddr>,
}

pub struct Aac {
    entries: Vec<Entry>,
    classes: usize,
    pub stats: AacStats,
}

impl Aac {
    pub fn new(config: &Config) -> Self {
        let entries = vec![Entry::default(); config.get(&AAC_ENTRIES) as usize];
        Self { entries, classes: config.get(&AAC_CLASSES) as usize, stats: AacStats::default() }
    }

    /// Uses the hart's bump pointer that lives at `pointer`, and tells whether that was a hit.
    pub fn access(&mut self, hart: usize, pointer: PhysAddr) -> bool {
        let index = hart % self.entries.len();
        let entry = &mut self.entries[index];
        if std::mem::replace(&mut entry.hart, hart) != hart {
            entry.pointers.clear();
        }
        let found = entry.pointers.iter().position(|&held| held == pointer);
        if let Some(leaving) = found.or((entry.pointers.len() == self.classes).then_some(0)) {
            entry.pointers.remove(leaving);
        }
        entry.pointers.push(pointer);
        self.stats.accesses += 1;
        self.stats.hits += u64::from(found.is_some());
        found.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The hits among accesses to (hart, size class).
    fn hits(settings: &[&str], accesses: &[(usize, u64)]) -> u64 {
        let mut aac =
            Aac::new(&simulator::Catalogue(&[crate::DESIGN]).config().with(settings).unwrap());
        accesses.iter().for_each(|&(hart, class)| _ = aac.access(hart, PhysAddr(32 * class)));
        aac.stats.hits
    }

    #[test]
    fn cores_conflict_and_classes_do_not() {
        assert_eq!(hits(&[], &[(0, 1), (0, 33), (0, 1), (0, 33)]), 2);
        assert_eq!(hits(&[], &[(0, 1), (1, 1), (0, 1), (1, 1)]), 2);
        assert_eq!(hits(&[], &[(0, 1), (32, 1), (0, 1), (32, 1)]), 0);
    }

    #[test]
    fn an_entry_keeps_the_classes_that_were_used_last() {
        let accesses = [1, 2, 1, 3, 1, 2].map(|class| (0, class));
        assert_eq!(hits(&["aac.classes=2"], &accesses), 2);
        assert_eq!(hits(&["aac.classes=3"], &accesses), 3);
    }
}
