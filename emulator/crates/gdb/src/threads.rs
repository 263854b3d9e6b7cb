//! Threads and processes: their names in packets, choosing among them, and letting them go.

use engine::debuggee::{ProcessId, Selection, ThreadId};
use engine::system::Exit;

use super::packet::{Answer, Parsed, Refusal, hex, number, ok, or_refuse};
use super::target::Guest;

/// 0 stands for any, and -1 for all.
fn id(text: &str) -> Parsed<Option<ThreadId>> {
    Ok(if text == "-1" { None } else { ThreadId::new(number(text)? as usize) })
}

/// `THREAD`, `pPROCESS` or `pPROCESS.THREAD`.
pub fn selection(text: &str) -> Parsed<Selection> {
    let (process, thread) = match text.strip_prefix('p') {
        Some(both) => both.split_once('.').unwrap_or((both, "-1")),
        None => ("-1", text),
    };
    Ok(Selection { process: id(process)?, thread: id(thread)? })
}

impl Guest<'_> {
    /// The threads of a selection that gdb may know of, first the one whose turn it is.
    pub fn threads(&self, selection: Selection) -> Vec<ThreadId> {
        let (system, current) = (self.emulator.system(), self.emulator.system().current_thread());
        let mut threads = system.threads();
        threads.retain(|&thread| {
            let process = system.process_of(thread).filter(|own| self.processes.contains(own));
            process.is_some_and(|process| selection.includes(process, thread))
        });
        threads.sort_by_key(|&thread| Some(thread) != current);
        threads
    }

    pub fn first_of(&self, selection: Selection) -> Parsed<ThreadId> {
        or_refuse(self.threads(selection).first().copied())
    }

    /// The selected thread.
    pub fn thread(&self) -> Parsed<ThreadId> {
        self.first_of(self.selected)
    }

    /// The same, or another of its process if it has ended.
    pub fn any_thread(&self) -> Parsed<ThreadId> {
        self.thread().or_else(|_| self.first_of(Selection { thread: None, ..self.selected }))
    }

    pub fn name(&self, thread: ThreadId) -> String {
        match self.emulator.system().process_of(thread) {
            Some(process) if self.gdb_knows("multiprocess") => format!("p{process:x}.{thread:x}"),
            _ => format!("{thread:x}"),
        }
    }

    pub fn list_threads(&self) -> Answer {
        let mut threads = self.threads(Selection::default());
        threads.sort();
        let names = Vec::from_iter(threads.into_iter().map(|thread| self.name(thread)));
        Ok(if names.is_empty() { "l".into() } else { format!("m{}", names.join(",")).into() })
    }

    pub fn thread_name(&self, text: &str) -> Answer {
        let name = self.emulator.system().thread_name(self.first_of(selection(text)?)?);
        Ok(hex(or_refuse(name)?.as_bytes()).into())
    }

    pub fn check_thread(&self, text: &str) -> Answer {
        self.first_of(selection(text)?).and(ok())
    }

    pub fn select(&mut self, text: &str) -> Answer {
        match text.split_at_checked(1) {
            Some(("g", thread)) => self.selected = selection(thread)?,
            Some(("c", thread)) => self.selected_to_run = selection(thread)?,
            _ => return Err(Refusal::Malformed),
        }
        ok()
    }

    /// The process of this number, or all for no number.
    fn processes_named(&self, text: &str) -> Parsed<Vec<ProcessId>> {
        if text.is_empty() || !self.gdb_knows("multiprocess") {
            return Ok(self.processes.iter().copied().collect());
        }
        Ok(vec![or_refuse(id(text)?.filter(|process| self.processes.contains(process)))?])
    }

    pub fn detach(&mut self, text: &str) -> Answer {
        for process in self.processes_named(text.trim_start_matches(';'))? {
            self.release(process);
        }
        ok()
    }

    pub fn release(&mut self, process: ProcessId) {
        self.processes.remove(&process);
        if let Some(exit) = self.emulator.system_mut().detach(process) {
            self.emulator.end(exit);
        }
    }

    pub fn kill(&mut self, text: &str) -> Answer {
        for process in self.processes_named(text)? {
            self.processes.remove(&process);
            if !self.kernel_mut().is_some_and(|kernel| kernel.kill_child(process)) {
                self.emulator.end(Exit::signal(libc::SIGKILL as u8).because("killed by gdb"));
            }
        }
        ok()
    }
}
