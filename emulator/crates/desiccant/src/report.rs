//! The results of `memento faas` as tables and charts.

use study::report::number::{NONE, grouped, mebibytes, percent, ratio, times};
use study::report::{Bar, CHECKED_AGAINST, Chart, Curve, Plot, Report, Section, Table};

use super::policy::Policy;
use super::results::{Run, Single, mean};
use super::runtime::Runtime;
use super::{Case, Method, Study};

/// A heading, and how to spell a row's cell under it.
type Column<'a, T> = (&'a str, &'a dyn Fn(&T) -> String);

fn tabulate<T>(rows: &[T], name: impl Fn(&T) -> String, columns: &[Column<T>]) -> Table {
    let mut table = Table::new([""].into_iter().chain(columns.iter().map(|column| column.0)));
    for row in rows {
        table.row(name(row), columns.iter().map(|(_, cell)| cell(row)));
    }
    table
}

fn memory(bytes: Option<u64>) -> String {
    bytes.map_or(NONE.into(), |bytes| mebibytes(bytes as f64))
}

fn kibibytes(bytes: Option<f64>) -> String {
    bytes.map_or(NONE.into(), |bytes| format!("{} KiB", grouped((bytes / 1024.0) as u64)))
}

fn decimal(value: Option<f64>) -> String {
    value.map_or(NONE.into(), |value| format!("{value:.1}"))
}

fn milliseconds(nanos: Option<f64>) -> String {
    nanos.map_or(NONE.into(), |nanos| match nanos {
        ..1e10 => format!("{:.2} ms", nanos / 1e6),
        _ => format!("{} s", grouped((nanos / 1e9) as u64)),
    })
}

fn duration(nanos: Option<u64>) -> String {
    milliseconds(nanos.map(|nanos| nanos as f64))
}

impl Single<'_> {
    fn saving(&self) -> Option<f64> {
        ratio(self.vanilla_uss?, self.reclaimed_uss?)
    }

    fn plot(&self, title: String) -> Plot {
        let curve = |name: &str, points: &[(usize, u64)]| Curve {
            name: name.into(),
            points: points.iter().map(|&(served, bytes)| (served as f64, bytes as f64)).collect(),
        };
        let curves = vec![
            curve("vanilla", &self.vanilla_curve),
            curve("eager", &self.eager_curve),
            curve("reclaimed", &self.reclaimed_curve),
        ];
        Plot {
            title,
            spell_x: |count| format!("{count:.0} invocations"),
            spell_y: mebibytes,
            curves,
        }
    }
}

impl Run<'_> {
    /// On one core, random arrivals wait ten times as long as they are served at a load of over 90%.
    fn is_overloaded(&self) -> bool {
        let serving = ratio(self.serving_nanos + self.reclaiming_nanos, self.requests);
        self.mean_queueing_nanos.zip(serving).is_some_and(|(wait, serving)| wait > 10.0 * serving)
    }

    fn reclaiming_share(&self) -> Option<f64> {
        ratio(self.reclaiming_nanos, self.serving_nanos + self.reclaiming_nanos)
    }
}

impl Study<'_> {
    pub fn report(&self) -> Report {
        let mut sections = vec![self.requests(), self.resources(), self.garbage(), self.times()];
        let optional = [self.arenas(), self.replay_error()];
        sections.extend(optional.into_iter().filter(|section| !section.table.rows.is_empty()));
        sections.extend(self.plan.is_evaluation.then(|| self.beside_the_paper()));
        let (requests, cores) = (grouped(self.traffic.invocations), self.plan.platform.cores);
        let memory = memory(Some(self.plan.platform.memory));
        Report {
            title: "memento faas".into(),
            subject: self.plan.name.clone(),
            headlines: vec![format!("{requests} requests on {cores} cores and {memory}.").into()],
            closing: vec![CHECKED_AGAINST.into()],
            warnings: self.warnings(),
            sections,
            appendices: Vec::new(),
        }
    }

    /// It leaves out what all runs have in common.
    fn name(&self, Run { case, .. }: &Run) -> String {
        let words = [
            (self.plan.heaps.len() > 1).then(|| case.heap.into()),
            (self.plan.scales.len() > 1).then(|| format!("scale {}", case.scale)),
            Some(format!("{:?}", case.policy).to_lowercase()),
            (case.mode == Method::Execute).then(|| "executed".into()),
        ];
        Vec::from_iter(words.into_iter().flatten()).join(", ")
    }

    fn title(&self, single: &Single) -> String {
        if self.plan.heaps.len() > 1 {
            format!("{}, {}", single.heap, single.function)
        } else {
            single.function.into()
        }
    }

    fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for single in &self.functions {
            let (title, count) = (self.title(single), single.changed_answers);
            if let Some(cause) = single.failure {
                warnings.push(format!("{title} failed while it was profiled: {cause}"));
            }
            if count > 0 {
                warnings.push(format!("{title}: {count} answers differ after a collection; does it keep state, or read a clock?"));
            }
        }
        for run in &self.runs {
            let name = self.name(run);
            warnings.extend(run.failures.iter().map(|failure| format!("{name}: {failure}")));
            if run.case.policy == Policy::Desiccant && run.evictions > 0 && run.reclaims == 0 {
                let advice = "lower instance_memory, desiccant.threshold or desiccant.timeout";
                warnings.push(format!("{name} evicted but never reclaimed; {advice}"));
            }
        }
        for run in self.runs.iter().filter(|run| run.is_overloaded()) {
            let (name, wait) = (self.name(run), milliseconds(run.mean_queueing_nanos));
            warnings.push(format!(
                "{name} is overloaded: a request waits {wait} on average for a core or for memory, so its \
                 latencies are those of the queue; lower traffic.scale, or add cores or memory"
            ));
        }
        if self.traffic.rows_repeated > 0 {
            warnings.push(format!(
                "{} rows of the trace repeat a function, and are added to its first; days that are joined need their headers",
                grouped(self.traffic.rows_repeated)
            ));
        }
        if self.runs.iter().any(|run| run.requests == 0) {
            warnings.push("some traffic ended within its warm-up".into());
        }
        if self.traffic.rows_left_out > 0 {
            let (rows, most) = (grouped(self.traffic.rows_left_out), self.plan.traffic.functions);
            warnings.push(format!(
                "{rows} rows of the trace are left out, since traffic.functions is {most}"
            ));
        }
        warnings
    }

    fn requests(&self) -> Section {
        let columns: &[Column<Run>] = &[
            ("Failed", &|run| grouped(run.failed)),
            ("Cold starts", &|run| grouped(run.cold_starts)),
            ("Rate", &|run| percent(run.cold_start_rate)),
            ("Served/s", &|run| decimal(run.throughput)),
            ("p50", &|run| duration(run.p50)),
            ("p90", &|run| duration(run.p90)),
            ("p95", &|run| duration(run.p95)),
            ("p99", &|run| duration(run.p99)),
        ];
        let bars = Vec::from_iter(self.runs.iter().filter_map(|run| {
            let rate = run.cold_start_rate?;
            Some(Bar { label: self.name(run), parts: vec![rate], text: percent(Some(rate)) })
        }));
        let chart = Chart { title: "Requests that start cold".into(), legend: Vec::new(), bars };
        let table = tabulate(&self.runs, |run| self.name(run), columns);
        let note = "A latency runs from the arrival to the answer, in simulated time.";
        Section { charts: vec![chart], ..Section::new("Requests", note, table) }
    }

    fn resources(&self) -> Section {
        let columns: &[Column<Run>] = &[
            ("Instances", &|run| decimal(run.mean_instances)),
            ("USS", &|run| run.mean_uss.map_or(NONE.into(), mebibytes)),
            ("PSS", &|run| run.mean_pss.map_or(NONE.into(), mebibytes)),
            ("RSS", &|run| run.mean_rss.map_or(NONE.into(), mebibytes)),
            ("Evictions", &|run| grouped(run.evictions)),
            ("Reclaims", &|run| grouped(run.reclaims)),
            ("CPU reclaiming", &|run| percent(run.reclaiming_share())),
        ];
        let note = "Means over time, and for one instance. The last column is a share of all CPU time, and counts eager collections.";
        Section::new("Platform", note, tabulate(&self.runs, |run| self.name(run), columns))
    }

    fn garbage(&self) -> Section {
        let columns: &[Column<Single>] = &[
            ("RSS", &|single| memory(single.vanilla_rss)),
            ("USS", &|single| memory(single.vanilla_uss)),
            ("Eager", &|single| memory(single.eager_uss)),
            ("Reclaimed", &|single| memory(single.reclaimed_uss)),
            ("Live", &|single| memory(single.live)),
            ("Saving", &|single| times(single.saving())),
            ("Ratio: mean", &|single| times(single.mean_ratio)),
            ("max", &|single| times(single.max_ratio)),
        ];
        let table = tabulate(&self.functions, |single| self.title(single), columns);
        let note = format!(
            "One instance after {} invocations. USS leaves out the clean pages of files, as when other instances share them. \
             The frozen-garbage ratio is the USS after each invocation over what a reclaim would leave.",
            self.plan.profile_invocations
        );
        let plots = self.functions.iter().map(|single| single.plot(self.title(single))).collect();
        Section { plots, ..Section::new("Frozen garbage", &note, table) }
    }

    fn times(&self) -> Section {
        let columns: &[Column<Single>] = &[
            ("Cold", &|single| duration(single.cold_nanos)),
            ("Warm", &|single| milliseconds(single.warm_nanos)),
            ("First reclaim", &|single| duration(single.reclaim_nanos)),
            ("Slowdown after it", &|single| percent(single.slowdown)),
        ];
        let table = tabulate(&self.functions, |single| self.title(single), columns);
        let note = "The slowdown is of the ten invocations after the reclaim, over the ten before it. A collection among those can make it negative.";
        Section::new("Time of one instance", note, table)
    }

    fn arenas(&self) -> Section {
        let (systems, others): (Vec<_>, _) =
            self.functions.iter().partition(|single| single.heap == "system");
        let over = |single: &Single, get: fn(&Single) -> Option<u64>| {
            let system = systems.iter().find(|system| system.function == single.function);
            times(system.and_then(|system| ratio(get(single)?, get(system)?)))
        };
        let columns: &[Column<&Single>] = &[
            ("Each invocation", &|own| kibibytes(own.arenas_released_serving)),
            ("In the reclaim", &|own| kibibytes(own.arenas_released_reclaiming.map(|n| n as f64))),
            ("USS over system's", &|own| over(own, |single| single.vanilla_uss)),
            ("Reclaimed over system's", &|own| over(own, |single| single.reclaimed_uss)),
        ];
        let note =
            "The pages that the Memento unit gives back by itself, when a free empties an arena.";
        Section::new("Arenas released", note, tabulate(&others, |own| own.function.into(), columns))
    }

    fn run_of(&self, case: Case) -> Option<&Run<'_>> {
        self.runs.iter().find(|run| run.case == case)
    }

    fn replay_error(&self) -> Section {
        let executed = |run: &Run| self.run_of(Case { mode: Method::Execute, ..run.case });
        let replayed = self.runs.iter().filter(|run| run.case.mode == Method::Replay);
        let pairs = Vec::from_iter(replayed.filter_map(|run| Some([run, executed(run)?])));
        let over = |pair: &[&Run; 2], get: fn(&Run) -> Option<u64>| {
            times(get(pair[0]).and_then(|own| ratio(own, get(pair[1])?)))
        };
        let columns: &[Column<[&Run; 2]>] = &[
            ("Cold starts", &|pair| over(pair, |run| Some(run.cold_starts))),
            ("Reclaims", &|pair| over(pair, |run| Some(run.reclaims))),
            ("p50", &|pair| over(pair, |run| run.p50)),
            ("p99", &|pair| over(pair, |run| run.p99)),
            ("PSS", &|pair| over(pair, |run| run.mean_pss.map(|bytes| bytes as u64))),
            ("CPU", &|pair| over(pair, |run| Some(run.serving_nanos + run.reclaiming_nanos))),
        ];
        Section::new(
            "Replay over execution",
            "",
            tabulate(&pairs, |[run, _]| self.name(run), columns),
        )
    }

    fn beside_the_paper(&self) -> Section {
        let heaps = || self.plan.heaps.iter().map(|(name, _)| name.as_str());
        let mut table = Table::new(["", "Paper"].into_iter().chain(heaps()));
        let mut row = |name: &str, paper: &str, cell: &dyn Fn(&str) -> String| {
            table.row(name, [paper.into()].into_iter().chain(heaps().map(cell)));
        };
        let average = |heap: &str, runtimes: &[Runtime], get: fn(&Single) -> Option<f64>| {
            let on_heap = self.functions.iter().filter(|own| own.heap == heap);
            mean(on_heap.filter(|own| runtimes.contains(&own.runtime)).filter_map(get))
        };
        for (runtime, saving, most) in [
            (Runtime::Java, "2.78x", "2.72x"),
            (Runtime::JavaScript, "1.93x", "2.15x"),
            (Runtime::Python, NONE, NONE),
        ] {
            row(&format!("{runtime:?}: less memory"), saving, &|heap| {
                times(average(heap, &[runtime], |own| own.saving()))
            });
            row(&format!("{runtime:?}: highest frozen-garbage ratio"), most, &|heap| {
                times(average(heap, &[runtime], |own| own.max_ratio))
            });
        }
        let papers = [Runtime::Java, Runtime::JavaScript];
        row("Slowdown after a reclaim, Java and JavaScript", "8.3%", &|heap| {
            percent(average(heap, &papers, |own| own.slowdown))
        });
        let most = |heap: &str, get: &dyn Fn(&Run) -> Option<f64>| {
            let runs = self.runs.iter().filter(|run| run.case.policy == Policy::Desiccant);
            runs.filter(|run| run.case.heap == heap).filter_map(get).reduce(f64::max)
        };
        for (name, paper, policy) in
            [("vanilla", "4.49x", Policy::Vanilla), ("eager", "3.75x", Policy::Eager)]
        {
            let fewer = |run: &Run| {
                ratio(self.run_of(Case { policy, ..run.case })?.cold_starts, run.cold_starts)
            };
            row(&format!("Fewer cold starts than {name}, at most"), paper, &|heap| {
                times(most(heap, &fewer))
            });
        }
        row("CPU reclaiming, at most", "6.2%", &|heap| {
            percent(most(heap, &|run| run.reclaiming_share()))
        });
        Section::new("Beside the paper", "Means over the functions, as in the paper.", table)
    }
}
