//! Runs the stages of `cargo xtask test` side by side, so that no core waits for the network or
//! for a step with one thread.

use std::io::{self, Seek};
use std::sync::mpsc;
use std::time::Instant;
use std::{env, thread};

use anyhow::{Context, Result, ensure};

use crate::shell::{Run, command};

/// Its name, the stages that must pass first if they run at all, and its work.
pub type Stage = (&'static str, &'static [&'static str], fn() -> Result<()>);

/// Most stages can use several cores, so more would only cost memory.
const AT_ONCE: usize = 3;

pub fn names(stages: &[Stage]) -> String {
    stages.iter().map(|(name, ..)| *name).collect::<Vec<_>>().join(", ")
}

/// Runs the `chosen` stages, or all of them, and prints their times.
pub fn run(all: &[Stage], chosen: &[&str]) -> Result<()> {
    for name in chosen {
        let known = all.iter().any(|(stage, ..)| stage == name);
        ensure!(known, "no stage is called {name}; there are {}", names(all));
    }
    let mut stages = all.to_vec();
    stages.retain(|(name, ..)| chosen.is_empty() || chosen.contains(name));
    if let [(name, _, work)] = stages[..] {
        return work().with_context(|| format!("stage {name} failed"));
    }
    let (start, xtask) = (Instant::now(), env::current_exe()?);
    let ended = schedule(stages, |name| {
        eprintln!("--> {name} starts");
        // A process of its own keeps each stage's output in one piece.
        let mut log = tempfile::tempfile()?;
        let mut stage = command(&xtask);
        stage.args(["test", name]).stderr(log.try_clone()?);
        let result = stage.finish(log.try_clone()?.into());
        log.rewind()?;
        let mut stderr = io::stderr().lock();
        eprintln!("==> {name}");
        io::copy(&mut log, &mut stderr)?;
        result.map(drop)
    });
    eprintln!();
    for Ended { name, seconds, result } in &ended {
        eprintln!("{name:<16}{seconds:7.1} s  {}", if result.is_ok() { "ok" } else { "FAILED" });
    }
    eprintln!("{:<16}{:7.1} s", "wall time", start.elapsed().as_secs_f64());
    ended.into_iter().try_for_each(|stage| stage.result)
}

struct Ended {
    name: &'static str,
    seconds: f64,
    result: Result<()>,
}

/// Starts each stage as early as it may, the first listed first, and none after a failure.
fn schedule(mut waiting: Vec<Stage>, work: impl Fn(&str) -> Result<()> + Sync) -> Vec<Ended> {
    let (mut running, mut ended) = (Vec::new(), Vec::<Ended>::new());
    let (sender, receiver) = mpsc::channel();
    thread::scope(|scope| {
        loop {
            let is_pending = |name: &&str| {
                running.contains(name) || waiting.iter().any(|(other, ..)| other == name)
            };
            let ready = waiting.iter().position(|(_, needs, _)| !needs.iter().any(is_pending));
            let may_start = running.len() < AT_ONCE && ended.iter().all(|end| end.result.is_ok());
            if let Some(index) = ready.filter(|_| may_start) {
                let (name, sender, work) = (waiting.remove(index).0, &sender, &work);
                running.push(name);
                scope.spawn(move || {
                    let (start, result) = (Instant::now(), work(name));
                    sender.send(Ended { name, seconds: start.elapsed().as_secs_f64(), result })
                });
            } else if running.is_empty() {
                return ended;
            } else {
                let end = receiver.recv().expect("a sender is alive");
                running.retain(|name| *name != end.name);
                ended.push(end);
            }
        }
    })
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::schedule;
    use crate::STAGES;

    #[test]
    fn every_stage_runs_and_only_after_those_that_it_needs() {
        let done = Mutex::new(Vec::new());
        let ended = schedule(STAGES.to_vec(), |name| {
            let (_, needs, _) = STAGES.iter().find(|stage| stage.0 == name).unwrap();
            let mut done = done.lock().unwrap();
            let is_ready = needs.iter().all(|need| done.contains(&need.to_string()));
            done.push(name.to_owned());
            anyhow::ensure!(is_ready);
            Ok(())
        });
        assert_eq!(ended.iter().filter(|end| end.result.is_ok()).count(), STAGES.len());
    }

    #[test]
    fn a_failure_is_reported_and_holds_back_what_follows() {
        let ended = schedule(STAGES.to_vec(), |name| {
            anyhow::ensure!(name != "build");
            Ok(())
        });
        assert!(ended.iter().any(|end| end.name == "build" && end.result.is_err()));
        assert!(ended.iter().all(|end| end.name != "tests"));
    }
}
