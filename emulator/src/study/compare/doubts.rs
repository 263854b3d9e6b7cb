//! The reasons not to take a speedup at face value.

use super::Scope;
use super::figures::idle_share;
use super::run::{Run, count, is_on_unit};

pub struct Doubt {
    /// A few words to stand beside the speedup.
    pub caveat: String,
    /// The details, unless [`general`] has given them.
    pub warning: Option<String>,
}

/// The warnings that concern single runs, or all of them.
pub fn general(runs: &[Run], scope: Scope) -> Vec<String> {
    let main = || runs.iter().filter(|run| !run.is_extra);
    let mut warnings = Vec::new();
    for run in main() {
        for warning in &run.warnings {
            let is_common = main().all(|other| other.warnings.contains(warning));
            let text =
                if is_common { warning.clone() } else { format!("on {}: {warning}", run.name) };
            if !warnings.contains(&text) {
                warnings.push(text);
            }
        }
        if let Some(failure) = failure(run) {
            let detail = run.message.clone().or_else(|| run.stderr.last_line());
            warnings.push(detail.map_or(failure.clone(), |detail| format!("{failure}: {detail}")));
        }
        if let Some(share) = idle_share(run.scoped(scope)) {
            warnings.push(format!(
                "{} was idle for {:.0}% of its time, and no heap shortens a wait",
                run.name,
                100.0 * share
            ));
        }
    }
    if scope == Scope::Whole && runs.iter().any(|run| !run.stats["roi"].is_null()) {
        warnings.push(
            "not every run entered the region of interest, so whole runs are compared".into(),
        );
    }
    warnings
}

/// What stands between `run` and a plain speedup over `baseline`.
pub fn between(baseline: &Run, run: &Run, scope: Scope) -> Vec<Doubt> {
    let told = |caveat| Doubt { caveat, warning: None };
    let mut doubts: Vec<_> = [baseline, run].into_iter().filter_map(failure).map(told).collect();
    doubts.extend(differences(baseline, run));
    if is_on_unit(&run.heap) && count(run.scoped(scope), "/memento/allocs") == 0 {
        let is_told = run.warnings.iter().any(|warning| warning.starts_with(UNUSED));
        let warning = (!is_told).then(|| format!("{}: {UNUSED}", run.name));
        doubts.push(Doubt { caveat: UNUSED.into(), warning });
    }
    if run.stats["offload"].is_object() && count(run.scoped(scope), "/offload/allocs") == 0 {
        doubts.push(told("no allocation reached the offloaded heap".into()));
    }
    doubts.extend(super::lifetime_caveat(run.scoped(scope)).map(|caveat| told(caveat.into())));
    if idle_share(baseline.scoped(scope)).or(idle_share(run.scoped(scope))).is_some() {
        doubts.push(told("most of the time was idle".into()));
    }
    doubts
}

const UNUSED: &str = "no allocation reached the Memento unit";

/// Why the run without bypass cannot stand in for `run`, if it cannot.
pub fn of_twin(run: &Run, twin: &Run) -> Option<String> {
    let failure = failure(twin).filter(|_| !twin.has_finished() || twin.status() != run.status());
    failure.map(|failure| format!("{failure}, so the gain is not broken down"))
}

fn differences(a: &Run, b: &Run) -> Vec<Doubt> {
    let mut doubts = Vec::new();
    let mut doubt = |caveat: &str, detail: String| {
        let warning = Some(format!("{caveat} between {} and {}: {detail}", a.name, b.name));
        doubts.push(Doubt { caveat: caveat.into(), warning });
    };
    if a.status() != b.status() {
        doubt("exit codes differ", format!("{} and {}", a.status(), b.status()));
    }
    for (caveat, ours, theirs) in [
        ("standard output differs", &a.stdout, &b.stdout),
        ("standard error differs", &a.stderr, &b.stderr),
    ] {
        match ours.difference(theirs) {
            Ok(None) => {}
            Ok(Some(line)) => doubt(caveat, format!("first in line {line}")),
            Err(error) => doubt("output could not be compared", error.to_string()),
        }
    }
    doubts
}

fn failure(run: &Run) -> Option<String> {
    let what = match (run.stats["exit_reason"].as_str(), run.status()) {
        (Some("exited"), 0) => return None,
        (Some("exited"), status) => format!("exited with status {status}"),
        (Some("signal"), status) => format!("died of signal {}", status - 128),
        _ => "stopped at a limit".into(),
    };
    Some(format!("the run on {} {what}", run.name))
}
