//! The tables of the platform's runs.

use study::report::number::{NONE, grouped, mebibytes, percent, ratio, times};
use study::report::{Bar, Chart, Section, Table};

use super::cells::{Column, decimal, duration, tabulate};
use crate::results::{Run, Share};
use crate::{Case, Method, Study};

impl Run<'_> {
    /// On one core, random arrivals wait ten times as long as they are served at a load of over 90%.
    pub(super) fn is_overloaded(&self) -> bool {
        let times = self.mean_queueing_nanos.zip(self.mean_running_nanos);
        times.is_some_and(|(waiting, running)| waiting > 10.0 * running)
    }

    fn reclaiming_share(&self) -> Option<f64> {
        Some(self.cpu_reclaiming? / self.cpu_busy.filter(|&busy| busy > 0.0)?)
    }
}

impl Study<'_> {
    pub(super) fn requests(&self) -> Section {
        let columns: &[Column<&Run>] = &[
            ("Failed", &|run| grouped(run.failed)),
            ("Cold starts", &|run| grouped(run.cold_starts)),
            ("Rate", &|run| percent(run.cold_start_rate)),
            ("Served/s", &|run| decimal(run.throughput)),
            ("p50", &|run| duration(run.p50)),
            ("Its interval", &|run| {
                run.p50_interval
                    .map_or(NONE.into(), |ends| ends.map(Some).map(duration).join(" to "))
            }),
            ("p90", &|run| duration(run.p90)),
            ("p95", &|run| duration(run.p95)),
            ("p99", &|run| duration(run.p99)),
        ];
        let bars = Vec::from_iter(self.shown().into_iter().filter_map(|run| {
            let rate = run.cold_start_rate?;
            Some(Bar { label: self.name(run), parts: vec![rate], text: percent(Some(rate)) })
        }));
        let chart = Chart { title: "Invocations that start cold".into(), legend: Vec::new(), bars };
        let table = tabulate(&self.shown(), |run| self.name(run), columns);
        let note = "The rate is among invocations, of which a chain makes several. A latency runs from the arrival to the answer, in simulated time. The median has a 95% interval, \
            which is wide if it lies between the quick invocations and the slow.";
        Section { charts: vec![chart], ..Section::new("Requests", note, table) }
    }

    pub(super) fn resources(&self) -> Section {
        let columns: &[Column<&Run>] = &[
            ("Instances", &|run| decimal(run.mean_instances)),
            ("USS", &|run| run.mean_uss.map_or(NONE.into(), mebibytes)),
            ("PSS", &|run| run.mean_pss.map_or(NONE.into(), mebibytes)),
            ("RSS", &|run| run.mean_rss.map_or(NONE.into(), mebibytes)),
            ("Evictions", &|run| grouped(run.evictions)),
            ("Reclaims", &|run| grouped(run.reclaims)),
            ("CPU busy", &|run| percent(run.cpu_busy)),
            ("CPU reclaiming", &|run| percent(run.cpu_reclaiming)),
            ("Of the busy", &|run| percent(run.reclaiming_share())),
        ];
        let note = "Means over time, and for one instance. CPU is a share of all cores' whole time, but in the last \
            column a share of the time that they are busy. Reclaiming includes eager collections.";
        Section::new("Platform", note, tabulate(&self.shown(), |run| self.name(run), columns))
    }

    pub(super) fn replay_error(&self) -> Section {
        let mut table = Table::new([
            "",
            "Cold starts",
            "p50",
            "p99",
            "Reclaims",
            "PSS",
            "CPU",
            "Execution's own p50",
        ]);
        let over = |(replayed, executed): (Option<u64>, Option<u64>)| {
            times(replayed.and_then(|replayed| ratio(replayed, executed?)))
        };
        let own_range = |median: Option<u64>, ends: Option<[u64; 2]>| {
            ends.map_or(NONE.into(), |ends| ends.map(|end| over((Some(end), median))).join(" to "))
        };
        for run in self.runs.iter().filter(|run| run.case.mode == Method::Replay) {
            let Some(executed) = self.run_of(Case { mode: Method::Execute, ..run.case }) else {
                continue;
            };
            let figures = |run: &Run| {
                let (pss, cpu) = (
                    run.mean_pss.map(|bytes| bytes as u64),
                    run.serving_nanos + run.reclaiming_nanos,
                );
                [Some(run.cold_starts), run.p50, run.p99, Some(run.reclaims), pss, Some(cpu)]
            };
            let cells = figures(run).into_iter().zip(figures(executed)).map(over);
            table
                .row(self.name(run), cells.chain([own_range(executed.p50, executed.p50_interval)]));
            for own in run.functions.iter().filter(|_| run.functions.len() > 1) {
                let figures =
                    |own: &Share| [Some(own.cold_starts), own.p50, own.p99, None, None, None];
                let other = executed.functions.iter().find(|other| other.function == own.function);
                let cells = figures(own).into_iter().zip(other.map(figures).unwrap_or_default());
                let range =
                    other.map_or(NONE.into(), |other| own_range(other.p50, other.p50_interval));
                table.row(
                    format!("{}, {}", self.name(run), own.function),
                    cells.map(over).chain([range]),
                );
            }
        }
        let note = "The last column is the 95% interval of execution's median, over that median.";
        Section::new("Replay over execution", note, table)
    }
}
