//! The results of `examples/evaluation.toml` beside those of the paper. It knows that plan's groups
//! and variants by their names.

mod figures;
mod ladder;
mod measure;
mod workload;

use machine::memory::PAGE_SIZE;
use study::compare::Scope;
use study::report::number::{NONE, mebibytes};
use study::report::{Section, Table};
use study::sweep::Row;

use self::figures::{HANDLER, OVER_BEST, SHARING, SPEEDUP, TOPICS, Topic};
use self::measure::ALL;
use self::workload::{FUNCTIONS, MIXES, STEADY, Workload};

pub fn sections(rows: &[Row]) -> Vec<Section> {
    let all = rows.chunk_by(|a, b| a.job.program == b.job.program).filter_map(Workload::of);
    let all = Vec::from_iter(all);
    let columns = Vec::from_iter([ALL].into_iter().chain(FUNCTIONS).chain(STEADY));
    let note = "The paper finds the cost of flushing the HOT negligible.";
    let sharing = Topic { heading: "Four processes on one hart", note, measures: SHARING };
    let mut sections = Vec::from_iter(TOPICS.iter().map(|own| topic(own, &columns, &all)));
    sections.insert(1, programs(&all));
    sections.extend([topic(&sharing, &[MIXES], &all)].into_iter().chain(ladder::section(&all)));
    sections
}

fn topic(topic: &Topic, columns: &[&str], all: &[Workload]) -> Section {
    let mut table = Table::new([""].iter().chain(columns).copied());
    for measure in topic.measures {
        table.row(measure.name, columns.iter().map(|column| measure.cell(column, all)));
    }
    let plots = topic.measures.iter().filter_map(|own| own.whiskers(topic.heading, all));
    Section { whiskers: plots.collect(), ..Section::new(topic.heading, topic.note, table) }
}

fn programs(all: &[Workload]) -> Section {
    let headings = [
        "",
        "Time",
        "Peak memory",
        "MallocPKI",
        "Speedup",
        "Handler alone",
        "Best software",
        "Over that",
    ];
    let mut table = Table::new(headings);
    for &own in all.iter().filter(|own| own.group() != MIXES) {
        let Some(pair) = own.plain() else { continue };
        let pages = pair.baseline.within(Scope::Whole).map_or(0, |run| run.counts().os.peak_pages);
        let mark = if own.is_filtered_out() { ", too low" } else { "" };
        let [speedup, handler, over_best] = [SPEEDUP, HANDLER, OVER_BEST]
            .map(|measure| measure.cell_of(own.name(), measure.of_program(own)));
        let cells = [
            format!("{:.1} ms", 1000.0 * pair.baseline.figures().seconds),
            mebibytes((pages * PAGE_SIZE) as f64),
            own.allocation_rate().map_or(NONE.into(), |rate| format!("{rate:.2}{mark}")),
            speedup,
            handler,
            own.over_best().map_or(NONE, |(_, heap)| heap).into(),
            over_best,
        ];
        table.row(own.name(), cells);
    }
    let note = "Time and memory are the baseline's. MallocPKI is its allocations in a thousand instructions. As in the paper, a function with under 0.5 is in no mean.";
    Section::new("Programs", note, table)
}
