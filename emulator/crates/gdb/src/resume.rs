//! Continuing and stepping.
//!
//! The threads of a process take their turns exactly as they do with no debugger, whichever of them
//! gdb resumes.

use engine::debuggee::{Event, Selection, ThreadId};
use machine::error::Error;

use super::packet::{Answer, Refusal, number};
use super::signals;
use super::target::Guest;
use super::threads::selection;

/// Instructions between looks for Ctrl-C.
const SLICE: u64 = 1 << 20;

impl Guest<'_> {
    /// Serves `vCont`. Each thread takes the first action that names it.
    pub fn resume(&mut self, text: &str) -> Answer {
        let actions = text.split(';').map(|action| {
            let (action, threads) = action.split_once(':').unwrap_or((action, "-1"));
            Ok((action, selection(threads)?))
        });
        self.start(&actions.collect::<Result<Vec<_>, _>>()?)
    }

    /// Serves the older packets. An address to go on from, which gdb never sends, is refused.
    pub fn resume_selected(&mut self, letter: &str, signal: &str) -> Answer {
        let (action, chosen) = (format!("{letter}{signal}"), self.selected_to_run);
        if chosen.thread.is_some() {
            return self.start(&[(&action, chosen)]);
        }
        let thread = Selection { process: None, thread: Some(self.any_thread()?) };
        self.start(&[(&action, thread), ("c", chosen)])
    }

    fn start(&mut self, actions: &[(&str, Selection)]) -> Answer {
        let (mut stepping, mut signals, mut named) = (None, Vec::new(), Vec::new());
        for &(action, selection) in actions {
            let (steps, signal) = match action.split_at_checked(1) {
                Some((letter @ ("c" | "s"), "")) => (letter == "s", None),
                Some((letter @ ("C" | "S"), signal)) => {
                    (letter == "S", signals::from_gdb(number(signal)?))
                }
                Some(("c" | "s", _)) => return Err(Refusal::Impossible),
                _ => return Err(Refusal::Malformed),
            };
            let mut threads = self.threads(selection);
            threads.retain(|thread| !named.contains(thread));
            stepping = stepping.or(threads.first().copied().filter(|_| steps));
            signals.extend(threads.first().copied().zip(signal));
            named.extend(threads);
        }
        let system = self.emulator.system_mut();
        system.probe().stepping = stepping;
        system.probe().resumed = actions.iter().map(|action| action.1).collect();
        if let Some(exit) = system.resume(&signals) {
            self.emulator.end(exit);
        }
        self.is_running = true;
        Ok(Vec::new())
    }

    /// The threads that gdb expects to hear from.
    pub fn resumed(&mut self) -> Vec<ThreadId> {
        let selections = self.emulator.system_mut().probe().resumed.clone();
        selections.into_iter().flat_map(|selection| self.threads(selection)).collect()
    }

    /// Runs for a moment, and tells gdb if the guest has stopped.
    pub fn run_slice(&mut self) -> Result<(), Error> {
        let mut exit = self.emulator.run_for(if self.is_interrupted { 0 } else { SLICE })?;
        if let Some((thread, Event::Hit(_))) = self.emulator.system_mut().probe().event
            && !self.resumed().contains(&thread)
        {
            let probe = self.emulator.system_mut().probe();
            (probe.event, probe.disarmed) = (None, true);
            exit = self.emulator.step()?;
            self.emulator.system_mut().probe().disarmed = false;
        }
        match (exit, self.emulator.system_mut().probe().event.take()) {
            (_, Some((thread, event @ (Event::Exited(_) | Event::Killed(_)))))
            | (None, Some((thread, event))) => self.report(thread, event),
            (Some(exit), _) => self.report_end(&exit),
            (None, None) => match self.resumed().first() {
                None => self.report_no_thread(),
                Some(&thread) if self.is_interrupted => {
                    self.is_interrupted = false;
                    self.stop(thread, signals::INT, "");
                }
                Some(_) => {}
            },
        }
        Ok(())
    }
}
