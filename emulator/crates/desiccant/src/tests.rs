//! The platform and its policies on made-up instances, with outcomes worked out by hand.

use std::cell::RefCell;
use std::rc::Rc;

use super::chain::Chains;
use super::instance::{Action, Instance, Step};
use super::pages::PageSet;
use super::platform::{Platform, Settings, Tally};
use super::policy::{self, Desiccant, History, Policy, SECOND};
use super::traffic::Request;

const MS: u64 = SECOND / 1000;
const PAGE: u64 = 4096;

/// It starts in 90 ms, serves in 10, collects in 5 and is reclaimed in 20. It then has 30, 25 and 10
/// pages of its own. Function 7 has 60 and 35, and function 9 crashes at its second invocation.
struct Fake<'a> {
    function: usize,
    served: u64,
    pages: Rc<PageSet>,
    reclaimed: &'a RefCell<Vec<usize>>,
}

impl Instance for Fake<'_> {
    fn perform(&mut self, action: Action, _: u64) -> Step {
        self.served += u64::from(action == Action::Invoke);
        self.reclaimed.borrow_mut().extend((action == Action::Reclaim).then_some(self.function));
        let (ms, pages) = match action {
            Action::Start => (90, 5),
            Action::Invoke => (10, if self.function == 7 { 60 } else { 30 }),
            Action::Collect => (5, 25),
            Action::Reclaim => (20, if self.function == 7 { 35 } else { 10 }),
        };
        let (bytes, is_fatal) = (pages * PAGE, self.function == 9 && self.served == 2);
        Step {
            nanos: ms * MS,
            private: bytes,
            heap: bytes,
            live: bytes,
            is_fatal,
            failure: is_fatal.then(|| "crash".into()),
            ..Step::default()
        }
    }

    fn pages(&self) -> Rc<PageSet> {
        self.pages.clone()
    }

    fn unmap(&mut self, pages: &PageSet) -> u64 {
        self.pages = self.pages.combine(pages, |own, gone| own & !gone).into();
        0
    }
}

/// One core and 100 pages, of which a running instance reserves 30.
fn settings() -> Settings {
    let desiccant = policy::Settings { rise: 0.0, threshold: 0.5, ..Default::default() };
    Settings {
        memory: 100 * PAGE,
        instance_memory: 30 * PAGE,
        reserve: true,
        cores: 1,
        warm_up: 0,
        desiccant,
        instance_cpu: 1.0,
        memory_error: 0.0,
    }
}

/// Each request is a millisecond and a function. Function 10 is a chain of handlers 10 and 11.
/// Also gives the functions in the order of their reclaims.
fn serve(
    settings: Settings,
    policy: Policy,
    files: fn(usize) -> u64,
    requests: &[(u64, usize)],
) -> (Tally, Vec<usize>) {
    let reclaimed = RefCell::default();
    let spawn = |function| -> Result<Box<dyn Instance>, _> {
        let pages = PageSet(vec![files(function)]).into();
        Ok(Box::new(Fake { function, served: 0, pages, reclaimed: &reclaimed }))
    };
    let requests = requests.iter().map(|&(ms, function)| Ok(Request { at: ms * MS, function }));
    let chains = Chains::new([&[None; 10][..], &[Some(11), None]].concat()).unwrap();
    (Platform::new(settings, policy, &chains).serve(&spawn, requests).unwrap(), reclaimed.take())
}

fn latencies(tally: &Tally) -> [u64; 3] {
    [1, 50, 100].map(|percent| tally.latencies.percentile(percent).unwrap() / MS)
}

#[test]
fn reclaiming_keeps_four_functions_warm_where_the_others_keep_three() {
    let requests: Vec<_> = (0..8).map(|n| (2000 * n, n as usize % 4)).collect();
    // Two frozen instances and a running one take 90 pages, or 80 after a collection. A third
    // does not fit, so from the fourth request on each evicts the one that is needed next.
    for (policy, collecting) in [(Policy::Vanilla, 0), (Policy::Eager, 8 * 5 * MS)] {
        let tally = serve(settings(), policy, |_| 0, &requests).0;
        assert_eq!([tally.cold_starts, tally.evictions, tally.reclaiming], [8, 5, collecting]);
        assert_eq!(latencies(&tally), [100; 3]);
    }
    // After each request from the second on, the frozen hold 60, 70, 80, 60, 80, 60 and 80 pages.
    // Reclaims of 20 each bring that to 50 or less, but none follows the last request.
    let (tally, reclaimed) = serve(settings(), Policy::Desiccant, |_| 0, &requests);
    assert_eq!([tally.cold_starts, tally.evictions], [4, 0]);
    assert_eq!(reclaimed, [0, 1, 2, 3, 0, 1, 2]);
    assert_eq!([tally.reclaiming, tally.reclaimed_bytes], [7 * 20 * MS, 7 * 20 * PAGE]);
    assert_eq!(latencies(&tally), [10, 10, 100]);
}

#[test]
fn a_reclaim_waits_for_the_timeout_and_a_request_for_the_rest_of_it() {
    // Function 0 is frozen at 100 ms, so it is reclaimed from 1,100 to 1,120.
    let after = |ms| serve(settings(), Policy::Desiccant, |_| 0, &[(0, 0), (200, 1), (ms, 0)]);
    for (ms, reclaims, latency) in [(1099, 0, 10), (1105, 1, 25), (1120, 1, 10)] {
        let (tally, reclaimed) = after(ms);
        assert_eq!((reclaimed.len(), latencies(&tally)[0]), (reclaims, latency), "at {ms} ms");
    }
    // Another function's request takes the core from 1,105 to 1,115, and the reclaim stands still.
    let tally =
        serve(settings(), Policy::Desiccant, |_| 0, &[(0, 0), (200, 1), (1105, 1), (1125, 0)]).0;
    assert_eq!(latencies(&tally)[..2], [10, 15]);
}

#[test]
fn the_threshold_drops_on_an_eviction_and_then_rises() {
    let mut desiccant = Desiccant::new(policy::Settings::default());
    desiccant.note_eviction(100 * SECOND);
    let percents =
        [100, 110, 130, 500].map(|second| (100.0 * desiccant.threshold(second * SECOND)).round());
    assert_eq!(percents, [60.0, 70.0, 90.0, 90.0]);

    // By 100 s the threshold is 90%, so 60 or 90 pages start no reclaim. After the eviction 90 do.
    let settings = Settings { desiccant: policy::Settings::default(), ..settings() };
    let requests = [(100_000, 0), (102_000, 1), (104_000, 2), (106_000, 3), (108_000, 3)];
    assert_eq!(serve(settings, Policy::Desiccant, |_| 0, &requests[..4]).1.len(), 0);
    assert_eq!(serve(settings, Policy::Desiccant, |_| 0, &requests).1, [1, 2]);
}

#[test]
fn an_estimate_comes_from_the_instance_then_its_function_then_all() {
    let (mut desiccant, mut first, mut second, new) =
        (Desiccant::default(), History::default(), History::default(), History::default());
    assert_eq!(desiccant.estimate(0, &new, 900), 0);
    desiccant.record(0, &mut first, 500, 100, SECOND);
    desiccant.record(0, &mut first, 800, 300, 3 * SECOND);
    desiccant.record(1, &mut second, 150, 50, SECOND);
    // The first has 200 bytes live and takes 2 s, on average.
    assert_eq!(desiccant.estimate(0, &first, 1000), 400);
    assert_eq!(desiccant.estimate(0, &new, 600), 200);
    assert_eq!(desiccant.estimate(2, &new, 600), (300 + 100) / 2);
    desiccant.forget(0, &first);
    assert_eq!(desiccant.estimate(0, &new, 600), 100);
}

#[test]
fn the_best_throughput_goes_first_even_if_it_was_frozen_later() {
    // With no profiles the oldest goes first. Then function 7 is known to free 25 pages, and 0 only
    // 20. Both are ripe by the time that the crowd of requests for function 1 frees the core.
    let mut requests = vec![(0, 0), (100, 7), (5000, 0), (5010, 7)];
    requests.extend([(5020, 1); 150].into_iter().chain([(9000, 1)]));
    let desiccant = policy::Settings { threshold: 0.0, ..settings().desiccant };
    let settings = Settings { memory: 1000 * PAGE, desiccant, ..settings() };
    assert_eq!(serve(settings, Policy::Desiccant, |_| 0, &requests).1, [0, 7, 7, 0, 1]);
}

#[test]
fn shared_pages_count_once_and_only_unshared_ones_are_unmapped() {
    // Both map four pages, and function 1 two more. The figures cover the time from 5 s on.
    let files = |function| if function == 0 { 0b1111 } else { 0b11_1111 };
    let requests = [(0, 0), (200, 1), (6000, 0)];
    let desiccant = policy::Settings { threshold: 0.0, ..settings().desiccant };
    let settings = Settings { warm_up: 5 * SECOND, desiccant, ..settings() };
    let pages = |policy| {
        let tally = serve(settings, policy, files, &requests).0;
        assert_eq!([tally.requests, tally.elapsed], [1, 1010 * MS]);
        tally.areas[1..]
            .iter()
            .map(|area| (area / u128::from(PAGE * tally.elapsed)) as u64)
            .collect::<Vec<_>>()
    };
    assert_eq!(pages(Policy::Vanilla), [62, 66, 70]);
    assert_eq!(pages(Policy::Desiccant), [20, 24, 28]);
}

#[test]
fn requests_queue_for_cores_and_a_crash_costs_one_request() {
    let two_cores = Settings { cores: 2, ..settings() };
    // Two start cold at once, and the third takes the first that is free.
    let tally = serve(two_cores, Policy::Vanilla, |_| 0, &[(0, 0); 3]).0;
    assert_eq!((tally.cold_starts, latencies(&tally)), (2, [100, 100, 110]));
    let tally = serve(settings(), Policy::Vanilla, |_| 0, &[(0, 9), (200, 9), (400, 9)]).0;
    assert_eq!([tally.requests, tally.failed, tally.cold_starts], [3, 1, 2]);
    assert_eq!(Vec::from_iter(tally.failures), [((9, "crash".into()), 1)]);
}

#[test]
fn an_instance_with_a_quarter_of_a_core_takes_four_times_as_long_beside_three_others() {
    let quarter = Settings { instance_cpu: 0.25, memory: 1000 * PAGE, ..settings() };
    // Four start cold at once, in 400 ms. The fifth waits for one of them, and takes 40 ms.
    let tally = serve(quarter, Policy::Vanilla, |_| 0, &[(0, 0); 5]).0;
    assert_eq!((tally.cold_starts, latencies(&tally)), (4, [400, 400, 440]));
    assert_eq!(tally.serving, 410 * MS);

    // Function 0 is ripe at 1,400 ms, while a cold start leaves it three quarters of the core. By
    // 1,420 it has had 15 of its 20 ms, and its request waits for the other 5 at its own share.
    let desiccant = policy::Settings { threshold: 0.0, ..settings().desiccant };
    let requests = [(0, 0), (1300, 1), (1420, 0)];
    let tally = serve(Settings { desiccant, ..quarter }, Policy::Desiccant, |_| 0, &requests).0;
    assert_eq!([latencies(&tally)[0], tally.reclaiming / MS], [20 + 40, 20]);
}

#[test]
fn a_chain_is_one_request_with_an_instance_for_each_function() {
    let two_cores = Settings { cores: 2, memory: 1000 * PAGE, ..settings() };
    // An eager collection does not hold up the next function, if that has a core.
    for policy in [Policy::Vanilla, Policy::Eager] {
        let tally = serve(two_cores, policy, |_| 0, &[(0, 10), (1000, 10)]).0;
        assert_eq!([tally.requests, tally.invocations, tally.cold_starts], [2, 4, 2]);
        assert_eq!(latencies(&tally), [20, 20, 200]);
    }
    // On one core, a request that came at 50 ms goes before the second function, ready at 100.
    let tally = serve(settings(), Policy::Vanilla, |_| 0, &[(0, 10), (50, 0)]).0;
    assert_eq!(latencies(&tally), [150, 150, 300]);
}

#[test]
fn without_reservations_the_memory_bounds_only_the_frozen() {
    let cache = Settings { reserve: false, cores: 5, ..settings() };
    // All five run at once, and three of 30 pages stay. Function 0 is frozen first, and so is gone.
    let requests = [(0, 0), (1, 1), (2, 2), (3, 3), (4, 4), (200, 2), (300, 0)];
    let tally = serve(cache, Policy::Vanilla, |_| 0, &requests).0;
    assert_eq!([tally.cold_starts, tally.evictions], [6, 3]);
    assert_eq!(latencies(&tally), [10, 100, 100]);
}
