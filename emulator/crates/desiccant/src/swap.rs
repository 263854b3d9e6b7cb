//! What it would cost to swap out as much as a reclaim frees, as in section 5.6.
//!
//! Swapping changes nothing that a guest computes. So no page is really moved: it is enough to
//! know which pages the kernel would pick, and which of them are then touched again.

use std::collections::{BTreeMap, BTreeSet};

use linux::Container;
use machine::memory::PAGE_SIZE;
use serde::{Deserialize, Serialize};

/// Linux reads so many neighbouring pages at once, by the default of `vm.page-cluster`.
const CLUSTER: u64 = 8;

/// The numbers of the scans that first saw a page, and that last found it touched.
#[derive(Clone, Copy)]
struct Age {
    first: usize,
    last: usize,
}

/// By its address and its frame, so that one which was unmapped and mapped anew is another.
type Ages = BTreeMap<(u64, u64), Age>;

/// Follows the use of an instance's own pages.
#[derive(Default)]
pub struct Watch {
    scans: usize,
    ages: Ages,
    /// As they were when the swapping is supposed to happen, and the scans until then.
    swapped: (Ages, usize),
    touched_since: BTreeSet<(u64, u64)>,
}

/// The reads from the swap device that the invocations after the swapping need.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reads {
    /// If the pages that were mapped first go first, as from lists that Linux has had no need to scan.
    pub oldest: u64,
    /// If the pages that have been unused longest go first, which is the best that a kernel can know.
    pub least_recent: u64,
}

impl Watch {
    pub fn scan(&mut self, container: &mut Container) {
        let mut pages = Vec::new();
        container
            .scan_accessed(|address, frame, is_touched| pages.push(((address, frame), is_touched)));
        self.note(pages);
    }

    fn note(&mut self, pages: impl IntoIterator<Item = ((u64, u64), bool)>) {
        self.scans += 1;
        let (now, old) = (self.scans, std::mem::take(&mut self.ages));
        for (page, is_touched) in pages {
            let age = old.get(&page).copied().unwrap_or(Age { first: now, last: now });
            self.ages.insert(page, if is_touched { Age { last: now, ..age } } else { age });
            self.touched_since.extend((is_touched && age.first <= self.swapped.1).then_some(page));
        }
    }

    pub fn swap_now(&mut self) {
        self.swapped = (self.ages.clone(), self.scans);
    }

    /// Supposes that `bytes` were swapped out.
    pub fn reads(&self, bytes: u64) -> Reads {
        let reads = |order: fn(&Age) -> usize| {
            let mut pages = Vec::from_iter(&self.swapped.0);
            pages.sort_by_key(|(_, age)| order(age));
            let gone = pages.into_iter().take((bytes / PAGE_SIZE) as usize).map(|(page, _)| page);
            let back = gone.filter(|page| self.touched_since.contains(page));
            BTreeSet::from_iter(back.map(|(address, _)| address / PAGE_SIZE / CLUSTER)).len() as u64
        };
        Reads { oldest: reads(|age| age.first), least_recent: reads(|age| age.last) }
    }
}

#[test]
fn only_clusters_that_were_swapped_out_and_are_touched_again_are_read() {
    let page = |number: u64, is_touched| ((number * PAGE_SIZE, number), is_touched);
    let mut watch = Watch::default();
    // Pages 0 to 31 are the oldest, and 0 to 15 of them stay in use. 32 to 47 come later.
    watch.note((0..32).map(|number| page(number, true)));
    watch.note((0..48).map(|number| page(number, !(16..32).contains(&number))));
    watch.swap_now();
    watch.note((0..56).map(|number| page(number, !(17..40).contains(&number))));
    assert_eq!(watch.reads(16 * PAGE_SIZE), Reads { oldest: 2, least_recent: 1 });
    assert_eq!(watch.reads(1 << 30), Reads { oldest: 4, least_recent: 4 });
}
