//! The allocator's own source on the host, under random requests and predictions.

#[allow(dead_code)]
#[path = "../../guest-runtime/images/malloc/src/lifetime/heap/mod.rs"]
mod heap;

use std::collections::BTreeMap;

use llama_abi::{CLASSES, Counter};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use self::heap::{BLOCK, Global, HUGE_PAGE, Heap, Local, Marks, Page, SPAN, Word};

mod os {
    use std::cell::{Cell, RefCell};

    thread_local! {
        pub static NOW: Cell<u64> = const { Cell::new(1) };
        pub static RELEASED: RefCell<Vec<usize>> = const { RefCell::new(Vec::new()) };
    }

    pub fn now() -> u64 {
        NOW.get()
    }

    pub fn release(page: usize, _: &super::Marks) {
        RELEASED.with_borrow_mut(|pages| pages.push(page));
    }

    pub fn give_way() {
        panic!("the lock is held");
    }

    pub fn corrupt() -> ! {
        panic!("the heap is corrupt");
    }
}

/// The bound of the shortest class, in ticks.
const BASE: u64 = 10;

struct Object {
    size: usize,
    class: usize,
}

/// A heap with two threads, and what its callers know of it.
struct Rig {
    global: Global,
    pages: Vec<Page>,
    marks: Vec<Marks>,
    deadline: Word,
    threads: [Local; 2],
    live: BTreeMap<usize, Object>,
    /// The most empty pages that it keeps.
    cache: usize,
}

impl Rig {
    fn new(cache: usize) -> Self {
        let rig = Self {
            global: Global::default(),
            pages: (0..128).map(|_| Page::default()).collect(),
            marks: (0..128).map(|_| Marks::default()).collect(),
            deadline: Word::default(),
            threads: Default::default(),
            live: BTreeMap::new(),
            cache,
        };
        rig.global.cache_room.set(cache);
        rig.deadline.set(4 * BASE as usize);
        os::RELEASED.take();
        rig
    }

    fn heap(&self) -> Heap<'_> {
        Heap {
            global: &self.global,
            pages: &self.pages,
            marks: &self.marks,
            deadline: &self.deadline,
        }
    }

    fn counted(&self, counter: Counter) -> usize {
        self.threads.iter().map(|thread| thread.counters.word(counter as usize).get()).sum()
    }

    fn alloc(&mut self, thread: usize, class: usize, size: usize, alignment: usize) -> usize {
        let is_small = size.max(alignment) <= BLOCK;
        let offset = self.threads[thread].alloc(self.heap(), class, size, alignment).unwrap().0;
        let size = Some(self.heap().size_of(offset)).filter(|&usable| usable >= size).unwrap();
        assert!(offset.is_multiple_of(alignment));
        let before = self.live.range(..offset + size).next_back();
        assert!(before.is_none_or(|(start, other)| start + other.size <= offset), "an overlap");
        self.check_released();
        self.live.insert(offset, Object { size, class });
        if is_small {
            self.check_one_class_at_a_time(thread, class, offset);
        }
        offset
    }

    /// The first invariant: an object goes to a span that is open for its class and thread alone.
    fn check_one_class_at_a_time(&mut self, thread: usize, class: usize, offset: usize) {
        let span = offset / SPAN * SPAN;
        let holders = (0..2).flat_map(|thread| (0..CLASSES).map(move |class| (thread, class)));
        let holders = holders.filter(|&(thread, class)| {
            self.threads[thread].open_spans(class).contains(&Some(span))
        });
        assert_eq!(Vec::from_iter(holders), [(thread, class)]);
    }

    fn free(&mut self, thread: usize, offset: usize) {
        let object = self.live.remove(&offset).unwrap();
        assert_eq!(self.heap().size_of(offset), object.size);
        self.threads[thread].free(self.heap(), offset);
        self.check_released();
    }

    fn check_released(&self) {
        for page in os::RELEASED.take() {
            let last = self.live.range(..(page + 1) * HUGE_PAGE).next_back();
            assert!(
                last.is_none_or(|(start, last)| start + last.size <= page * HUGE_PAGE),
                "a live page went"
            );
        }
    }

    /// The second invariant, and that no page is held for nothing.
    fn check_pages(&self) {
        let mut needed = std::collections::BTreeSet::new();
        let spans = self.threads.iter().flat_map(|thread| {
            (0..CLASSES).flat_map(|class| {
                thread.open_spans(class).into_iter().flatten().map(move |span| (span, SPAN, class))
            })
        });
        for (start, size, class) in
            self.live.iter().map(|(&start, own)| (start, own.size, own.class)).chain(spans)
        {
            for page in start / HUGE_PAGE..(start + size).div_ceil(HUGE_PAGE) {
                assert!(class <= self.pages[page].class.get(), "class {class} on a shorter page");
                needed.insert(page);
            }
        }
        let cached = self.cache - self.global.cache_room.get();
        assert_eq!(
            self.counted(Counter::PagesOpened) - self.counted(Counter::PagesReleased),
            needed.len() + cached
        );
    }
}

fn size() -> impl Strategy<Value = usize> {
    prop_oneof![8 => 1..=128usize, 8 => 129..=BLOCK, 6 => BLOCK..600_000, 1 => 1..5_000_000usize]
}

/// Runs bursts of objects, each freed at the end of its true class, under a way of predicting.
fn churn(
    bursts: &[(usize, usize, u32, usize, usize)],
    cache: usize,
    predict: impl Fn(usize, usize) -> usize,
) -> Rig {
    let (mut rig, mut deaths) = (Rig::new(cache), BTreeMap::new());
    for &(truth, size, power, count, noise) in bursts {
        for index in 0..count.min(1 + 400_000 / size) {
            // Every fifth outlives its neighbours, which leaves lines free around it.
            let truth = if index % 5 == 4 { 3 } else { truth };
            let offset = rig.alloc(noise % 2, predict(truth, noise), size, 16 << power);
            deaths.insert((os::now() + BASE * 10u64.pow(truth as u32) - 1, offset), noise / 2 % 2);
        }
        os::NOW.set(os::now() + noise as u64);
        while let Some(entry) = deaths.first_entry().filter(|entry| entry.key().0 <= os::now()) {
            let ((_, offset), thread) = entry.remove_entry();
            rig.free(thread, offset);
        }
        rig.check_pages();
    }
    deaths.into_iter().for_each(|((_, offset), thread)| rig.free(thread, offset));
    rig.check_pages();
    rig
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 12,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 100,
        ..ProptestConfig::default()
    })]

    #[test]
    fn both_invariants_hold_whatever_is_predicted(
        bursts in prop::collection::vec((0..3usize, size(), prop_oneof![9 => Just(0), 1 => 0..14u32], 1..60usize, 0..100usize), 300),
    ) {
        let right = churn(&bursts, 0, |truth, _| truth);
        let too_short = churn(&bursts, 0, |_, _| 0);
        let always_wrong = churn(&bursts, 0, |truth, noise| (truth + 1 + noise % 6) % CLASSES);
        let cached = churn(&bursts, 2, |truth, _| truth);
        prop_assert!(cached.counted(Counter::PagesReused) > 0 && right.counted(Counter::PagesReused) == 0);
        // The requests do reach each mechanism.
        prop_assert!(right.counted(Counter::RecycledBlocks) > 0 && always_wrong.counted(Counter::Demotions) > 0);
        for counter in [Counter::Promotions, Counter::RecycledSpans, Counter::OverflowSpans] {
            prop_assert!(too_short.counted(counter) > 0);
        }
    }
}

#[test]
fn a_page_is_filled_recycled_demoted_promoted_and_returned_as_in_figure_6() {
    let mut rig = Rig::new(0);
    let quarter = HUGE_PAGE / 4;
    let residual: Vec<_> = (0..4).map(|_| rig.alloc(0, 2, quarter, 16)).collect();
    assert_eq!(residual, [0, quarter, 2 * quarter, 3 * quarter]);
    rig.free(0, quarter);
    // The hole is not for its page's own class, but for a shorter one.
    assert_eq!(rig.alloc(0, 2, quarter, 16), HUGE_PAGE);
    assert_eq!(rig.alloc(0, 0, quarter, 16), quarter);
    // Nor is the room on an open page.
    assert_eq!(rig.alloc(0, 1, quarter, 16), 2 * HUGE_PAGE);

    [0, 2 * quarter, 3 * quarter].into_iter().for_each(|offset| rig.free(1, offset));
    assert_eq!(rig.pages[0].class.get(), 1);
    // The deadline is four times the class, from the demotion.
    for (wait, class) in [(399, 1), (1, 2)] {
        os::NOW.set(os::now() + wait);
        rig.alloc(0, 6, quarter, 16);
        assert_eq!(rig.pages[0].class.get(), class);
    }
    rig.free(0, quarter);
    assert_eq!(rig.counted(Counter::PagesReleased), 1);
}

#[test]
fn free_lines_wait_for_the_deadline_and_larger_objects_overflow() {
    let mut rig = Rig::new(0);
    let lines: Vec<_> = (0..=HUGE_PAGE / 128).map(|_| rig.alloc(0, 0, 128, 16)).collect();
    [lines[1], lines[3]].into_iter().for_each(|offset| rig.free(0, offset));
    assert_eq!(rig.alloc(1, 1, 16, 16), 2 * HUGE_PAGE);
    os::NOW.set(os::now() + 4 * BASE);
    let offsets = [100, 200, 100, 100].map(|size| rig.alloc(1, 0, size, 16));
    assert_eq!(offsets, [128, HUGE_PAGE + SPAN, 3 * 128, HUGE_PAGE + SPAN + 208]);
}
