//! The clean pages of files, which all instances share as in one page cache.

use std::collections::BTreeMap;
use std::rc::Rc;

use linux::FilePages;
use machine::memory::PAGE_SIZE;

/// A bit for each page of a [`Catalogue`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PageSet(pub Vec<u64>);

impl PageSet {
    pub fn count(&self) -> u64 {
        self.0.iter().map(|word| u64::from(word.count_ones())).sum()
    }

    pub fn combine(&self, other: &Self, join: fn(u64, u64) -> u64) -> Self {
        let word = |set: &Self, index| set.0.get(index).copied().unwrap_or(0);
        let length = self.0.len().max(other.0.len());
        Self((0..length).map(|index| join(word(self, index), word(other, index))).collect())
    }
}

/// Gives a word to each run of 64 pages in a file.
#[derive(Default)]
pub struct Catalogue {
    words: BTreeMap<String, BTreeMap<u32, usize>>,
    length: usize,
}

impl Catalogue {
    pub fn set_of(&mut self, files: &FilePages) -> PageSet {
        let mut set = vec![0; self.length];
        for (path, pages) in files {
            let words = self.words.entry(path.clone()).or_default();
            for page in pages {
                let index = *words.entry(page / 64).or_insert(set.len());
                set.resize(set.len().max(index + 1), 0);
                set[index] |= 1 << (page % 64);
            }
        }
        self.length = set.len();
        PageSet(set)
    }

    pub fn has(&self, set: &PageSet, path: &str, page: u32) -> bool {
        let word = self.words.get(path).and_then(|words| set.0.get(*words.get(&(page / 64))?));
        word.is_some_and(|word| word >> (page % 64) & 1 != 0)
    }
}

/// In bytes, over all instances.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    /// The pages that only one maps.
    pub unique: u64,
    /// Each page once.
    pub distinct: u64,
    /// Each page once for each that maps it.
    pub mapped: u64,
}

/// The pages of all instances. Many have the same set, so that is kept once.
#[derive(Default)]
pub struct Sharing {
    /// With its instances and its size.
    sets: Vec<(Rc<PageSet>, u64, u64)>,
    /// The pages that only one maps, their number, and the number of all, until that changes.
    known: Option<(PageSet, u64, u64)>,
}

impl Sharing {
    /// One instance has gone from `old` to `new`.
    pub fn change(&mut self, old: Option<&Rc<PageSet>>, new: Option<&Rc<PageSet>>) {
        if old.zip(new).is_some_and(|(old, new)| Rc::ptr_eq(old, new)) {
            return;
        }
        for (set, change) in [(new, 1), (old, -1)] {
            let Some(set) = set else { continue };
            let index = self.sets.iter().position(|(own, ..)| own == set).unwrap_or_else(|| {
                self.sets.push((set.clone(), 0, set.count()));
                self.sets.len() - 1
            });
            let users = &mut self.sets[index].1;
            let before = std::mem::replace(users, users.saturating_add_signed(change));
            if before.min(*users) < 2 {
                self.known = None;
            }
        }
        self.sets.retain(|&(_, users, _)| users > 0);
    }

    fn known(&mut self) -> &(PageSet, u64, u64) {
        self.known.get_or_insert_with(|| {
            let length = self.sets.iter().map(|(set, ..)| set.0.len()).max().unwrap_or(0);
            let (mut any, mut one) = (vec![0; length], vec![0; length]);
            for (set, users, _) in &self.sets {
                for ((any, one), &word) in any.iter_mut().zip(&mut one).zip(&set.0) {
                    *one = *one & !word | if *users == 1 { word & !*any } else { 0 };
                    *any |= word;
                }
            }
            let one = PageSet(one);
            let counts = (one.count(), PageSet(any).count());
            (one, counts.0, counts.1)
        })
    }

    /// Those of an instance's pages that no other maps.
    pub fn unique_in(&mut self, set: &PageSet) -> PageSet {
        set.combine(&self.known().0, |own, unique| own & unique)
    }

    pub fn totals(&mut self) -> Totals {
        let &(_, unique, distinct) = self.known();
        let mapped = self.sets.iter().map(|(_, users, size)| users * size).sum();
        let [unique, distinct, mapped] = [unique, distinct, mapped].map(|pages| pages * PAGE_SIZE);
        Totals { unique, distinct, mapped }
    }
}
