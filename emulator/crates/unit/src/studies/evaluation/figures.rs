//! The figures and tables of the paper's sections 2.2 and 6, with the values that its text states.

use linux::fragmentation::Fragmentation;
use serde_json::Value;
use study::compare::{Figures, Price, Scope, page_fragmentation};
use study::report::number::ratio;

use super::measure::Kind::{Count, Ratio, Share};
use super::measure::{ALL, Measure};
use super::workload::{FUNCTIONS, Pair, Run, Workload};
use crate::studies::Rates;

pub struct Topic {
    pub heading: &'static str,
    pub note: &'static str,
    pub measures: &'static [Measure],
}

pub const SPEEDUP: Measure =
    Ratio.of("Speedup", |w| w.plain()?.speedup()).plotted("speedup").stated(&[
        (ALL, "1.16x"),
        ("C++", "1.16x"),
        ("Servers", "1.05x to 1.11x"),
        ("Platform", "1.04x to 1.07x"),
        ("dynamic-html", "1.28x"),
        ("redis", "1.11x"),
        ("memcached", "1.065x"),
        ("sqlite", "1.05x"),
        ("transactions", "1.075x"),
    ]);
pub const HANDLER: Measure =
    Ratio.of("Speedup of the handler alone", |w| function(w)?.within(Scope::Roi)?.speedup());
pub const OVER_BEST: Measure =
    Ratio.of("Speedup over the best software allocator", |w| w.over_best()?.0.speedup());
pub const TRAFFIC: Measure =
    Ratio.of("DRAM traffic", |w| w.plain()?.traffic()).plotted("traffic").stated(&[
        (ALL, "0.70x"),
        ("Servers", "0.67x"),
        ("user_mentions", "0.69x"),
        ("compose_media", "0.65x"),
    ]);
pub const MEMORY: Measure = Ratio
    .of("Aggregate memory", |w| w.plain()?.memory(|all| all.aggregate_bytes))
    .plotted("memory")
    .stated(&[(ALL, "0.85x"), ("Servers", "0.77x"), ("Platform", "1.00x")]);

pub const TOPICS: &[Topic] = &[
    Topic {
        heading: "Figure 8",
        note: "A function is measured from its start to its end, and a server or the platform in its steady state. A figure in brackets is the paper's. The interval of a program is over layouts of memory, and that of a mean over its programs.",
        measures: &[
            SPEEDUP,
            HANDLER,
            OVER_BEST,
            Ratio.of("Speedup on the machine server", |w| w.under("server")?.speedup()),
            Measure {
                filters: false,
                ..Ratio.of("Speedup without the filter", |w| function(w)?.speedup())
            },
            Ratio
                .of("Speedup of a 9-way L1D in place of the HOT", |w| {
                    w.under("9-way L1D")?.speedup()
                })
                .stated(&[(ALL, "1.03x")]),
        ],
    },
    Topic {
        heading: "Figures 2 and 3",
        note: "Shares of the objects, by their size and by the allocations of their class until their free. An object of Go ends when its address is used again.",
        measures: &[
            Share.of("Up to 512 bytes", |w| sized(w, 0, 512)).plotted("sizes").stated(&[
                (ALL, "93%"),
                ("Servers", "98%"),
                ("Platform", "99%"),
            ]),
            Share.of("513 to 1,024 bytes", |w| sized(w, 513, 1024)),
            Share.of("Larger", |w| sized(w, 1025, u64::MAX)),
            Share
                .of("Freed within 16 allocations", |w| freed(w, 0, 16))
                .plotted("lifetimes")
                .stated(&[(ALL, "71%")]),
            Share.of("Freed within 17 to 256", |w| freed(w, 17, 256)),
            Share.of("Freed later", |w| freed(w, 257, u64::MAX)),
            Share.of("Never freed", |w| objects(w, "/never_freed")).stated(&[(ALL, "27%")]),
        ],
    },
    Topic {
        heading: "Tables 1 and 2",
        note: "Memory management is the baseline's cycles in the allocator, and in the kernel's page management.",
        measures: &[
            Share
                .of("Small and short-lived", |w| objects(w, "/joint/small/short_lived"))
                .stated(&[(ALL, "61%"), ("Servers", "97%")]),
            Share
                .of("Small and long-lived", |w| objects(w, "/joint/small/long_lived"))
                .stated(&[(ALL, "32%"), ("Platform", "99%")]),
            Share
                .of("Large and short-lived", |w| objects(w, "/joint/large/short_lived"))
                .stated(&[(ALL, "6.55%")]),
            Share
                .of("Large and long-lived", |w| objects(w, "/joint/large/long_lived"))
                .stated(&[(ALL, "0.45%")]),
            Share
                .of("Memory management in user mode", |w| {
                    w.plain()?.baseline.figures().user_share()
                })
                .stated(&[
                    ("Python", "48%"),
                    ("C++", "96%"),
                    ("Go", "56%"),
                    ("Servers", "38%"),
                    ("Platform", "59%"),
                ]),
        ],
    },
    // The paper gives shares of its gain. That is 13.8% of the baseline's cycles for functions, 7.0%
    // for servers, and 3.8% to 6.5% for the platform.
    Topic {
        heading: "Figure 9",
        note: "Cycles saved, as shares of the baseline's. The first four rows add up to all that is saved. For Go, the collector counts as freeing.",
        measures: &[
            Share.of("obj.alloc", |w| w.plain()?.saved(|own| own.alloc)).stated(&[
                (ALL, "4.6%"),
                ("Servers", "2.6%"),
                ("Platform", "2.7% to 4.6%"),
            ]),
            Share.of("obj.free", |w| w.plain()?.saved(|own| own.free)).stated(&[(ALL, "4.4%")]),
            Share
                .of("Page management", |w| w.plain()?.saved(|own| own.page_management))
                .stated(&[(ALL, "4.6%"), ("Servers", "4.0%")]),
            Share.of("Everything else", |w| {
                w.plain()?.saved(|own| own.application + own.kernel + own.idle)
            }),
            Share
                .of("Turning bypass off would cost", |w| {
                    bypass(w, |pair| Some(pair.speedup()?.recip()))
                })
                .stated(&[(ALL, "0.3%")]),
        ],
    },
    Topic {
        heading: "Figures 10 and 11",
        note: "Memento's figure over the baseline's. Memory is that of the whole process.",
        measures: &[
            TRAFFIC,
            Share
                .of("Traffic that bypass saves", |w| bypass(w, |pair| pair.traffic()))
                .stated(&[(ALL, "5%")]),
            MEMORY,
            Ratio
                .of("Aggregate memory: user", |w| w.plain()?.memory(|all| all.user_total_pages))
                .stated(&[(ALL, "0.90x"), ("C++", "0.59x"), ("Servers", "0.95x")]),
            Ratio
                .of("Aggregate memory: kernel", |w| w.plain()?.memory(Figures::kernel_total_bytes))
                .stated(&[
                    (ALL, "0.72x"),
                    ("Python", "0.71x"),
                    ("C++", "0.75x"),
                    ("Go", "0.71x"),
                    ("Servers", "0.50x"),
                ]),
            Ratio.of("Peak memory", |w| peak(w.plain()?)),
        ],
    },
    Topic {
        heading: "Figures 12 and 13",
        note: "A list operation moves an arena on to or off a list.",
        measures: &[
            Share
                .of("HOT hits: allocations", |w| rates(w)?.hot_alloc_hit_rate)
                .stated(&[(ALL, "99.8%")]),
            Share
                .of("HOT hits: frees", |w| rates(w)?.hot_free_hit_rate)
                .plotted("hits")
                .stated(&[(ALL, "83%")]),
            Share.of("AAC hits", |w| rates(w)?.aac_hit_rate),
            Share
                .of("List operations: allocations", |w| rates(w)?.alloc_list_rate)
                .stated(&[(ALL, "under 1%")]),
            Share
                .of("List operations: frees", |w| rates(w)?.free_list_rate)
                .stated(&[(ALL, "under 0.6%")]),
        ],
    },
    Topic {
        heading: "Figure 14",
        note: "The paper does not say which measure of memory it bills, so its figure stands in two rows.",
        measures: &[
            Ratio
                .of("Price by peak memory", |w| price(w, |own| own.peak.runtime_dollars))
                .plotted("price")
                .stated(&[(ALL, "0.71x")]),
            Ratio
                .of("Price by aggregate memory", |w| {
                    (MEMORY.value)(w).and(price(w, |own| own.aggregate.runtime_dollars))
                })
                .stated(&[(ALL, "0.71x")]),
            Ratio
                .of("Price by peak memory, with the fee", |w| {
                    price(w, |own| own.peak.total_dollars)
                })
                .stated(&[(ALL, "0.89x")]),
        ],
    },
    Topic {
        heading: "Sections 6.6 and 6.7",
        note: "Populating and tuning change the baseline. Fragmentation pools the samples of the programs, so a nearly empty heap counts for little.",
        measures: &[
            Ratio.of("MAP_POPULATE: speedup", |w| w.under("MAP_POPULATE")?.speedup()).stated(&[
                ("Python", "1.00x"),
                ("C++", "1.00x"),
                ("Go", "1.03x"),
            ]),
            Ratio.of("MAP_POPULATE: peak memory", |w| peak(w.under("MAP_POPULATE")?)).stated(&[
                ("Python", "1.10x"),
                ("C++", "1.10x"),
                ("Go", "8.6x"),
            ]),
            Ratio
                .of("Tuned allocator: speedup", |w| w.under("tuned")?.speedup())
                .stated(&[(ALL, "1.00x to 1.01x")]),
            Ratio.of("Tuned allocator: Memento over it", |w| w.over("tuned")?.speedup()),
            Ratio
                .of("Cold start: Memento's speedup", cold)
                .plotted("cold")
                .stated(&[(ALL, "1.07x to 1.22x")]),
            Measure {
                weight: |w| weight(slots(w)),
                ..Share.of("Unused slots: Memento", |w| slots(w)?.share())
            }
            .stated(&[(ALL, "3.68%")]),
            Measure {
                weight: |w| weight(pages(w, false)),
                ..Share.of("Unused bytes of pages: Memento", |w| pages(w, false)?.share())
            },
            Measure {
                weight: |w| weight(pages(w, true)),
                ..Share.of("Unused bytes of pages: baseline", |w| pages(w, true)?.share())
            },
            Ratio.of("Ideal Mallacc: speedup", mallacc).stated(&[("C++", "1.08x")]),
        ],
    },
    Topic {
        heading: "Zeroing new pages",
        note: "The paper zeroes no data page, so one process could read what another left. These settings prevent that.",
        measures: &[
            Ratio.of("In the cache: speedup", |w| w.under("zeroing=cache")?.speedup()),
            Ratio.of("In the cache: DRAM traffic", |w| w.under("zeroing=cache")?.traffic()),
            Ratio.of("In DRAM: speedup", |w| w.under("zeroing=dram")?.speedup()),
            Ratio.of("In DRAM: DRAM traffic", |w| w.under("zeroing=dram")?.traffic()),
        ],
    },
    Topic {
        heading: "Causes",
        note: "Measurements that explain the differences from the paper. Cycles are shares of the run's own.",
        measures: &[
            Share.of("Baseline's cycles on small objects", |w| {
                part(w.plain()?.baseline, |run| run.small_object_cycles())
            }),
            Share.of("Baseline's cycles on large objects", |w| {
                part(w.plain()?.baseline, |run| run.figures().large_object_cycles)
            }),
            Share.of("Baseline's cycles on pages", |w| {
                part(w.plain()?.baseline, |run| Some(run.cycles().page_management))
            }),
            Share.of("Memento's cycles on small objects", |w| {
                part(w.plain()?.own, |run| run.small_object_cycles())
            }),
            Share.of("Memento's cycles on pages", |w| {
                part(w.plain()?.own, |run| Some(run.cycles().page_management))
            }),
            Ratio.of("Speedup if the baseline spent none of those", bound),
            Share.of("Page faults that remain", |w| {
                w.plain()?.relative(|run| run.counts().os.page_faults)
            }),
            Ratio.of("DRAM reads", |w| {
                w.plain()?.relative(|run| run.counts().timed(|all| all.dram.reads))
            }),
            Ratio.of("DRAM writes", |w| {
                w.plain()?.relative(|run| run.counts().timed(|all| all.dram.writes))
            }),
            Ratio.of("Aggregate memory with empty arenas kept", |w| {
                w.under("arenas kept")?.memory(|all| all.aggregate_bytes)
            }),
            Ratio.of("Peak memory with 252 slots in an arena", |w| peak(w.under("252 slots")?)),
        ],
    },
];

/// Of four functions on one hart.
pub const SHARING: &[Measure] = &[
    Ratio.of("Speedup when they run together", |w| w.plain()?.speedup()),
    Ratio
        .of("Over that when they run in turn", |w| {
            Some(w.plain()?.speedup()? / w.under("in turn")?.speedup()?)
        })
        .stated(&[(super::workload::MIXES, "1.00x")]),
    Count.of("Context switches", |w| Some(w.plain()?.own.counts().os.context_switches as f64)),
    Count.of("HOT flushes", |w| Some(w.plain()?.own.unit().hot_flushes as f64)),
];

fn function(workload: Workload) -> Option<Pair> {
    workload.plain().filter(|_| FUNCTIONS.contains(&workload.group()))
}

/// A profile and its objects. With only a few, as Memcached has, a share would mean nothing.
fn census(workload: Workload<'_>) -> Option<(&Value, u64)> {
    let profile = workload.profile()?;
    Some((profile, profile["allocations"].as_u64().filter(|&count| count >= 100)?))
}

/// A count of the profile, as a share of its objects.
fn objects(workload: Workload, pointer: &str) -> Option<f64> {
    let (profile, all) = census(workload)?;
    ratio(profile.pointer(pointer)?.as_u64()?, all)
}

/// The same for the bins of a histogram that start in a range.
fn binned(workload: Workload, [bins, key]: [&str; 2], least: u64, most: u64) -> Option<f64> {
    let (profile, all) = census(workload)?;
    let is_in = |bin: &&Value| bin["min"].as_u64().is_some_and(|min| (least..=most).contains(&min));
    let counts = profile[bins].as_array()?.iter().filter(is_in).filter_map(|bin| bin[key].as_u64());
    ratio(counts.sum(), all)
}

fn sized(workload: Workload, least: u64, most: u64) -> Option<f64> {
    binned(workload, ["sizes", "allocations"], least, most)
}

fn freed(workload: Workload, least: u64, most: u64) -> Option<f64> {
    binned(workload, ["distances", "frees"], least, most)
}

fn bypass(workload: Workload, relative: fn(Pair) -> Option<f64>) -> Option<f64> {
    Some(relative(workload.under("no bypass")?)? - relative(workload.plain()?)?)
}

fn peak(pair: Pair) -> Option<f64> {
    pair.within(Scope::Whole)?.relative(|run| run.counts().os.peak_pages)
}

fn rates(workload: Workload) -> Option<Rates> {
    Some(Rates::of(workload.plain()?.own.counts()))
}

fn price(workload: Workload, dollars: fn(Price) -> f64) -> Option<f64> {
    let Pair { own, baseline } = function(workload)?;
    let [own, baseline] = [own, baseline].map(|run| dollars(Price::of(run.counts(), run.config)));
    Some(own / baseline)
}

/// The unit does not speed up the setting up of a container.
fn cold(workload: Workload) -> Option<f64> {
    function(workload)?
        .relative(|run| run.counts().elapsed() + run.config.container_setup)
        .map(f64::recip)
}

fn slots(workload: Workload) -> Option<Fragmentation> {
    Some(workload.plain()?.own.unit().unused_slots())
}

fn pages(workload: Workload, is_baseline: bool) -> Option<Fragmentation> {
    let pair = workload.plain()?;
    page_fragmentation(if is_baseline { pair.baseline } else { pair.own }.counts())
}

fn weight(sums: Option<Fragmentation>) -> f64 {
    sums.map_or(0.0, |sums| sums.weight)
}

/// The same allocator, with the malloc cache over without.
fn mallacc(workload: Workload) -> Option<f64> {
    Pair { baseline: workload.under("Mallacc off")?.own, ..workload.under("Mallacc ideal")? }
        .speedup()
}

fn part(run: Run, cycles: fn(Run) -> Option<u64>) -> Option<f64> {
    ratio(cycles(run)?, run.counts().elapsed())
}

/// The most that taking over the baseline's memory management could gain.
fn bound(workload: Workload) -> Option<f64> {
    let managing = |run: Run| Some(run.figures().allocator_cycles() + run.cycles().page_management);
    Some((1.0 - part(workload.plain()?.baseline, managing)?).recip())
}
