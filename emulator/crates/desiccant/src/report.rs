//! The results of `memento faas` as tables and charts.

use study::report::number::{NONE, grouped, mebibytes, percent, ratio, times};
use study::report::{Bar, CHECKED_AGAINST, Chart, Curve, Plot, Report, Section, Table};

use super::policy::Policy;
use super::results::{Run, Single, mean};
use super::runtime::Runtime;
use super::{Case, Method, Study};

fn memory(bytes: Option<u64>) -> String {
    bytes.map_or(NONE.into(), |bytes| mebibytes(bytes as f64))
}

fn decimal(value: Option<f64>) -> String {
    value.map_or(NONE.into(), |value| format!("{value:.1}"))
}

fn milliseconds(nanos: Option<f64>) -> String {
    nanos.map_or(NONE.into(), |nanos| format!("{:.2} ms", nanos / 1e6))
}

fn duration(nanos: Option<u64>) -> String {
    milliseconds(nanos.map(|nanos| nanos as f64))
}

fn section(heading: &str, note: &str, table: Table) -> Section {
    Section { heading: heading.into(), note: note.into(), table, ..Section::default() }
}

impl Single<'_> {
    fn saving(&self) -> Option<f64> {
        ratio(self.vanilla_uss?, self.reclaimed_uss?)
    }

    fn plot(&self, title: String) -> Plot {
        let curves = [
            ("vanilla", &self.vanilla_curve),
            ("eager", &self.eager_curve),
            ("reclaimed", &self.reclaimed_curve),
        ];
        let curves = curves.map(|(name, points)| Curve {
            name: name.into(),
            points: points.iter().map(|&(served, bytes)| (served as f64, bytes as f64)).collect(),
        });
        Plot {
            title,
            spell_x: |count| format!("{count:.0} invocations"),
            spell_y: mebibytes,
            curves: curves.into(),
        }
    }
}

impl Run<'_> {
    fn reclaiming_share(&self) -> Option<f64> {
        ratio(self.reclaiming_nanos, self.serving_nanos + self.reclaiming_nanos)
    }
}

impl Study<'_> {
    pub fn report(&self) -> Report {
        let mut sections = vec![self.requests(), self.resources(), self.garbage(), self.times()];
        sections.extend(
            [self.arenas(), self.replay_error()]
                .into_iter()
                .filter(|section| !section.table.rows.is_empty()),
        );
        sections.extend(self.plan.is_evaluation.then(|| self.beside_the_paper()));
        let (requests, platform) = (grouped(self.traffic.invocations), self.plan.platform);
        Report {
            title: "memento faas".into(),
            subject: self.plan.name.clone(),
            headlines: vec![
                format!(
                    "{requests} requests on {} cores and {}.",
                    platform.cores,
                    memory(Some(platform.memory))
                )
                .into(),
            ],
            closing: vec![CHECKED_AGAINST.into()],
            warnings: self.warnings(),
            sections,
            appendices: Vec::new(),
        }
    }

    /// It leaves out what all runs have in common.
    fn name(&self, case: &Case) -> String {
        let policy = self
            .plan
            .policies
            .iter()
            .find(|(_, own)| *own == case.policy)
            .map(|(name, _)| name.clone());
        let words = [
            (self.plan.heaps.len() > 1).then(|| case.heap.into()),
            (self.plan.scales.len() > 1).then(|| format!("scale {}", case.scale)),
            policy,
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
            warnings.extend(single.failure.map(|cause| {
                format!("{} failed while it was profiled: {cause}", self.title(single))
            }));
            if single.changed_answers > 0 {
                let count = single.changed_answers;
                warnings.push(format!("{}: {count} answers differ after a collection; does it keep state, or read a clock?", self.title(single)));
            }
        }
        for run in &self.runs {
            warnings.extend(
                run.failures.iter().map(|failure| format!("{}: {failure}", self.name(&run.case))),
            );
            if run.case.policy == Policy::Desiccant && run.evictions > 0 && run.reclaims == 0 {
                warnings.push(format!(
                    "{} evicted but never reclaimed; lower instance_memory, desiccant.threshold or desiccant.timeout",
                    self.name(&run.case)
                ));
            }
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
        let mut table = Table::new([
            "",
            "Failed",
            "Cold starts",
            "Rate",
            "Served/s",
            "p50",
            "p90",
            "p95",
            "p99",
        ]);
        let mut bars = Vec::new();
        for run in &self.runs {
            let counts = [
                grouped(run.failed),
                grouped(run.cold_starts),
                percent(run.cold_start_rate),
                decimal(run.throughput),
            ];
            table.row(
                self.name(&run.case),
                counts.into_iter().chain([run.p50, run.p90, run.p95, run.p99].map(duration)),
            );
            bars.extend(run.cold_start_rate.map(|rate| Bar {
                label: self.name(&run.case),
                parts: vec![rate],
                text: percent(Some(rate)),
            }));
        }
        let chart = Chart { title: "Requests that start cold".into(), legend: Vec::new(), bars };
        Section {
            charts: vec![chart],
            ..section(
                "Requests",
                "A latency runs from the arrival to the answer, in simulated time.",
                table,
            )
        }
    }

    fn resources(&self) -> Section {
        let mut table = Table::new([
            "",
            "Instances",
            "USS",
            "PSS",
            "RSS",
            "Evictions",
            "Reclaims",
            "CPU reclaiming",
        ]);
        for run in &self.runs {
            let sizes = [run.mean_uss, run.mean_pss, run.mean_rss]
                .map(|bytes| bytes.map_or(NONE.into(), mebibytes));
            let work =
                [grouped(run.evictions), grouped(run.reclaims), percent(run.reclaiming_share())];
            table.row(
                self.name(&run.case),
                [decimal(run.mean_instances)].into_iter().chain(sizes).chain(work),
            );
        }
        section(
            "Platform",
            "Means over time, and for one instance. The last column is a share of all CPU time, and counts eager collections.",
            table,
        )
    }

    fn garbage(&self) -> Section {
        let mut table = Table::new([
            "",
            "RSS",
            "USS",
            "Eager",
            "Reclaimed",
            "Live",
            "Saving",
            "Ratio: mean",
            "max",
        ]);
        for single in &self.functions {
            let sizes = [
                single.vanilla_rss,
                single.vanilla_uss,
                single.eager_uss,
                single.reclaimed_uss,
                single.live,
            ];
            let ratios = [single.saving(), single.mean_ratio, single.max_ratio];
            table.row(self.title(single), sizes.map(memory).into_iter().chain(ratios.map(times)));
        }
        let note = format!(
            "One instance after {} invocations. USS leaves out the clean pages of files, as when other instances share them. \
             The frozen-garbage ratio is the USS after each invocation over what a reclaim would leave.",
            self.plan.profile_invocations
        );
        let plots = self.functions.iter().map(|single| single.plot(self.title(single))).collect();
        Section { plots, ..section("Frozen garbage", &note, table) }
    }

    fn times(&self) -> Section {
        let mut table = Table::new(["", "Cold", "Warm", "First reclaim", "Slowdown after it"]);
        for single in &self.functions {
            table.row(
                self.title(single),
                [
                    duration(single.cold_nanos),
                    milliseconds(single.warm_nanos),
                    duration(single.reclaim_nanos),
                    percent(single.slowdown),
                ],
            );
        }
        section(
            "Time of one instance",
            "The slowdown is of the ten invocations after the reclaim, over the ten before it. A collection among those can make it negative.",
            table,
        )
    }

    fn arenas(&self) -> Section {
        let mut table = Table::new([
            "",
            "Each invocation",
            "In the reclaim",
            "USS over system's",
            "Reclaimed over system's",
        ]);
        for single in self.functions.iter().filter(|single| single.heap != "system") {
            let system = self
                .functions
                .iter()
                .find(|other| other.heap == "system" && other.function == single.function);
            let over = |get: fn(&Single) -> Option<u64>| {
                times(system.and_then(|system| ratio(get(single)?, get(system)?)))
            };
            let released = [
                single.arenas_released_serving,
                single.arenas_released_reclaiming.map(|bytes| bytes as f64),
            ];
            let released = released.map(|bytes| {
                bytes.map_or(NONE.into(), |bytes| {
                    format!("{} KiB", grouped((bytes / 1024.0) as u64))
                })
            });
            table.row(
                single.function,
                released
                    .into_iter()
                    .chain([over(|own| own.vanilla_uss), over(|own| own.reclaimed_uss)]),
            );
        }
        section(
            "Arenas released",
            "The pages that the Memento unit gives back by itself, when a free empties an arena.",
            table,
        )
    }

    /// The run that differs from `run` as `change` says.
    fn twin(&self, run: &Run, change: impl Fn(&mut Case)) -> Option<&Run<'_>> {
        let mut wanted = run.case;
        change(&mut wanted);
        let key = |case: &Case| (case.heap_index, case.scale, case.policy, case.mode);
        self.runs.iter().find(|other| key(&other.case) == key(&wanted))
    }

    fn replay_error(&self) -> Section {
        let mut table = Table::new(["", "Cold starts", "Reclaims", "p50", "p99", "PSS", "CPU"]);
        for run in self.runs.iter().filter(|run| run.case.mode == Method::Replay) {
            let Some(executed) = self.twin(run, |case| case.mode = Method::Execute) else {
                continue;
            };
            let figures = |run: &Run| {
                let cpu = run.serving_nanos + run.reclaiming_nanos;
                [
                    Some(run.cold_starts),
                    Some(run.reclaims),
                    run.p50,
                    run.p99,
                    run.mean_pss.map(|bytes| bytes as u64),
                    Some(cpu),
                ]
            };
            let pairs = figures(run).into_iter().zip(figures(executed));
            table.row(
                self.name(&run.case),
                pairs.map(|(own, real)| {
                    times(own.zip(real).and_then(|(own, real)| ratio(own, real)))
                }),
            );
        }
        section("Replay over execution", "", table)
    }

    fn beside_the_paper(&self) -> Section {
        let mut table = Table::new(
            ["", "Paper"].into_iter().chain(self.plan.heaps.iter().map(|(name, _)| name.as_str())),
        );
        let mut row = |name: &str, paper: &str, cell: &dyn Fn(&str) -> String| {
            table.row(
                name,
                [paper.into()]
                    .into_iter()
                    .chain(self.plan.heaps.iter().map(|(heap, _)| cell(heap))),
            );
        };
        let average = |heap: &str, runtimes: &[Runtime], get: fn(&Single) -> Option<f64>| {
            mean(
                self.functions
                    .iter()
                    .filter(|own| own.heap == heap && runtimes.contains(&own.runtime))
                    .filter_map(get),
            )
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
            self.runs
                .iter()
                .filter(|run| run.case.heap == heap && run.case.policy == Policy::Desiccant)
                .filter_map(get)
                .reduce(f64::max)
        };
        for (name, paper, other) in
            [("vanilla", "4.49x", Policy::Vanilla), ("eager", "3.75x", Policy::Eager)]
        {
            let fewer = |run: &Run| {
                ratio(self.twin(run, |case| case.policy = other)?.cold_starts, run.cold_starts)
            };
            row(&format!("Fewer cold starts than {name}, at most"), paper, &|heap| {
                times(most(heap, &fewer))
            });
        }
        row("CPU reclaiming, at most", "6.2%", &|heap| {
            percent(most(heap, &|run| run.reclaiming_share()))
        });
        section("Beside the paper", "Means over the functions, as in the paper.", table)
    }
}
