//! The reasons not to take a speedup at face value.

use engine::system::ExitReason;

use super::Scope;
use super::figures::idle_share;
use super::run::{Run, is_on_hardware};
use crate::chapters;

#[derive(Clone)]
pub struct Doubt {
    /// A few words to stand beside the speedup, unless they do not concern that.
    pub caveat: Option<String>,
    /// The details, unless [`general`] has given them.
    pub warning: Option<String>,
}

impl Doubt {
    /// One whose caveat is all there is to say.
    pub fn said(caveat: String) -> Self {
        Self { warning: Some(caveat.clone()), caveat: Some(caveat) }
    }
}

/// The warnings that concern single runs, or all of them.
pub fn general(runs: &[Run], scope: Scope) -> Vec<String> {
    let mut warnings = Vec::new();
    for run in runs {
        for warning in &run.warnings {
            let is_common = runs.iter().all(|other| other.warnings.contains(warning));
            let text =
                if is_common { warning.clone() } else { format!("on {}: {warning}", run.name) };
            if !warnings.contains(&text) {
                warnings.push(text);
            }
        }
        if let Some(failure) = failure(run).filter(|failure| !warnings.contains(failure)) {
            let detail = run.message.clone().or_else(|| run.stderr.last_line());
            let detail = detail.filter(|_| run.trail.obstacle.is_none());
            warnings.push(detail.map_or(failure.clone(), |detail| format!("{failure}: {detail}")));
        }
        if let Some(share) = idle_share(run.scoped(scope)) {
            let (name, percent) = (&run.name, 100.0 * share);
            warnings.push(format!(
                "{name} was idle for {percent:.0}% of its time, and no heap shortens a wait"
            ));
        }
    }
    if scope == Scope::Whole && runs.iter().any(|run| run.stats.roi.is_some()) {
        warnings.push(
            "not every run entered the region of interest, so whole runs are compared".into(),
        );
    }
    warnings
}

/// What stands between `run` and a plain speedup over `baseline`.
pub fn between(baseline: &Run, run: &Run, scope: Scope) -> Vec<Doubt> {
    let told = |caveat| Doubt { caveat: Some(caveat), warning: None };
    if let Some(obstacle) = baseline.trail.obstacle.as_ref().or(run.trail.obstacle.as_ref()) {
        return vec![told(obstacle.clone())];
    }
    let mut doubts: Vec<_> = [baseline, run].into_iter().filter_map(failure).map(told).collect();
    doubts.extend(differences(baseline, run));
    for caveat in chapters().filter_map(|chapter| chapter.caveat(run.scoped(scope), &run.heap)) {
        let is_told = run.warnings.iter().any(|warning| warning.starts_with(&caveat));
        let warning =
            (is_on_hardware(&run.heap) && !is_told).then(|| format!("{}: {caveat}", run.name));
        doubts.push(Doubt { caveat: Some(caveat), warning });
    }
    if idle_share(baseline.scoped(scope)).or(idle_share(run.scoped(scope))).is_some() {
        doubts.push(told("most of the time was idle".into()));
    }
    doubts
}

/// Whether the baseline did the same work on the user's files as on its copies of them.
pub fn of_files(private: &Run, for_real: Option<&Run>) -> Option<Doubt> {
    let real = for_real.filter(|_| private.trail.obstacle.is_none())?;
    let [before, after] = [private, real].map(|run| run.stats.instructions);
    let (name, status, real_status) = (&private.name, private.status(), real.status());
    let caveat = "the program did other work on the real files than on its copies";
    let warning = format!(
        "on copies of the files, {name} ran {before} instructions and ended with status {status}; on the real ones, {after} and {real_status}"
    );
    (status != real_status || before.abs_diff(after) > before / 20)
        .then(|| Doubt { caveat: Some(caveat.into()), warning: Some(warning) })
}

/// What the runs leave behind for later ones, where `--prepare` does not clear it up.
pub fn of_leftovers(baseline: &Run, run: &Run) -> Vec<Doubt> {
    let file = baseline.trail.revisited.as_ref().map(|file| Doubt {
        caveat: Some(format!("the program changed {file}, so the next comparison may differ")),
        warning: Some(format!(
            "every run started from the files as they were, and {file} is now as one run on {} leaves it: \
             compare again to measure from there, or restore it with --prepare",
            baseline.name
        )),
    });
    let peer = baseline.trail.peer.as_ref().or(run.trail.peer.as_ref()).map(|peer| Doubt {
        caveat: Some(format!("all runs talked to {peer}")),
        warning: Some(format!(
            "{peer} is outside the guest, so one run may change what another gets from it: reset it with --prepare"
        )),
    });
    let is_stopped = baseline.trail.obstacle.is_some() || run.trail.obstacle.is_some();
    file.into_iter().chain(peer).filter(|_| !is_stopped).collect()
}

/// We cannot tell whether the user's command restores the file.
pub fn of_preparing(baseline: &Run) -> Option<Doubt> {
    let file = baseline.trail.revisited.as_ref()?;
    let warning = format!(
        "the program changed {file}, so the next comparison will differ unless --prepare restores it"
    );
    Some(Doubt { caveat: None, warning: Some(warning) })
}

/// Why the run without bypass cannot stand in for `run`, if it cannot.
pub fn of_twin(run: &Run, twin: &Run, scope: Scope) -> Option<Doubt> {
    let is_alike = twin.has_finished() && twin.status() == run.status() && twin.cycles(scope) > 0;
    let warning =
        format!("the run on {} did not end as the first did, so bypass is not measured", twin.name);
    (!is_alike).then_some(Doubt { caveat: None, warning: Some(warning) })
}

fn differences(a: &Run, b: &Run) -> Vec<Doubt> {
    let mut doubts = Vec::new();
    let mut doubt = |caveat: &str, detail: String| {
        let warning = Some(format!("{caveat} between {} and {}: {detail}", a.name, b.name));
        doubts.push(Doubt { caveat: Some(caveat.into()), warning });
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
    if run.trail.obstacle.is_some() {
        return run.trail.obstacle.clone();
    }
    let what = match (run.stats.exit_reason, run.status()) {
        (Some(ExitReason::Exited), 0) => return None,
        (Some(ExitReason::Exited), status) => format!("exited with status {status}"),
        (Some(ExitReason::Signal), status) => format!("died of signal {}", status - 128),
        _ => "stopped at a limit".into(),
    };
    Some(format!("the run on {} {what}", run.name))
}
