//! What gdb is told when the guest stops, or when a process ends.

use engine::debuggee::{Event, ProcessId, Selection, ThreadId};
use engine::system::{Exit, ExitReason};
use machine::hart::{Hit, TriggerKind};

use super::objects::ON_TARGET;
use super::packet::{console, hex};
use super::signals::{self, TRAP};
use super::target::Guest;

impl Guest<'_> {
    pub fn report(&mut self, thread: ThreadId, event: Event) {
        let reason = match event {
            Event::Stepped => String::new(),
            Event::Hit(hit) => self.describe_hit(hit),
            Event::Signal(number) => return self.stop(thread, signals::to_gdb(number), ""),
            Event::Deadlock => return self.report_deadlock(thread),
            Event::CallEntry(number) => return self.report_call(thread, number, true),
            Event::CallReturn(number) => return self.report_call(thread, number, false),
            Event::Fork(child) | Event::Vfork(child) => {
                self.processes.insert(child);
                let kind = if event == Event::Fork(child) { "fork" } else { "vfork" };
                format!("{kind}:{};", self.name(child))
            }
            Event::VforkDone => "vforkdone:;".into(),
            Event::Exec => {
                let path = self.kernel().and_then(|kernel| kernel.executable(thread));
                format!("exec:{};", hex(&[ON_TARGET.as_bytes(), path.unwrap_or_default()].concat()))
            }
            Event::Exited(status) => return self.end(thread, 'W', status),
            Event::Killed(number) => return self.end(thread, 'X', signals::to_gdb(number)),
        };
        self.stop(thread, TRAP, &reason);
    }

    fn describe_hit(&self, Hit { kind, address }: Hit) -> String {
        match kind {
            TriggerKind::Breakpoint if self.gdb_knows("swbreak") => "swbreak:;".into(),
            TriggerKind::HardwareBreakpoint if self.gdb_knows("hwbreak") => "hwbreak:;".into(),
            TriggerKind::Breakpoint | TriggerKind::HardwareBreakpoint => String::new(),
            TriggerKind::Read => format!("rwatch:{address:x};"),
            TriggerKind::Write => format!("watch:{address:x};"),
            TriggerKind::ReadWrite => format!("awatch:{address:x};"),
        }
    }

    fn report_deadlock(&mut self, thread: ThreadId) {
        let resumed = self.resumed();
        let Some(&thread) = resumed.iter().find(|&&own| own == thread).or(resumed.first()) else {
            return self.report_no_thread();
        };
        let probe = self.emulator.system_mut().probe();
        let text = if self.processes.iter().all(|&process| probe.resumes_any_of(process)) {
            "Deadlock: every thread waits for something that cannot happen."
        } else {
            "Every thread waits, and gdb holds another process: try `set schedule-multiple on`."
        };
        self.stop_and_say(thread, text);
    }

    /// All threads that gdb has resumed have ended.
    pub fn report_no_thread(&mut self) {
        if self.gdb_knows("no-resumed") {
            self.finish(b"N".into());
        } else if let Ok(thread) = self.first_of(Selection::default()) {
            self.stop(thread, signals::NONE, "");
        }
    }

    /// The run is over. gdb hears of one process each time that it resumes any.
    pub fn report_end(&mut self, exit: &Exit) {
        let probe = self.emulator.system_mut().probe();
        let resumed = self.processes.iter().find(|&&process| probe.resumes_any_of(process));
        let Some(&process) = resumed.or(self.processes.first()) else { return };
        if process != self.first && exit.reason != ExitReason::Limit {
            self.outbox.push(console("The run has ended with its first process.\n"));
            return self.end(process, 'X', signals::KILL);
        }
        match exit.signal_number() {
            Some(number) => self.end(process, 'X', signals::to_gdb(number)),
            None => self.end(process, 'W', exit.code),
        }
    }

    fn end(&mut self, process: ProcessId, letter: char, code: u8) {
        self.processes.remove(&process);
        self.selected = Selection::default();
        let whose = self.gdb_knows("multiprocess").then(|| format!(";process:{process:x}"));
        self.finish(format!("{letter}{code:02x}{}", whose.unwrap_or_default()).into());
    }

    /// For a stop that the protocol has no reason for.
    pub fn stop_and_say(&mut self, thread: ThreadId, text: &str) {
        self.outbox.push(console(&format!("\n{text}\n")));
        self.stop(thread, signals::NONE, "");
    }

    pub fn stop(&mut self, thread: ThreadId, signal: u8, reason: &str) {
        let reply = self.stop_reply(thread, signal, reason);
        self.finish(reply);
    }

    /// gdb takes the thread of a stop to be selected from then on.
    pub fn stop_reply(&mut self, thread: ThreadId, signal: u8, reason: &str) -> Vec<u8> {
        let process = self.emulator.system().process_of(thread);
        self.selected = Selection { process, thread: Some(thread) };
        format!("T{signal:02x}{reason}thread:{};", self.name(thread)).into()
    }

    fn finish(&mut self, reply: Vec<u8>) {
        self.is_running = false;
        self.outbox.push(reply);
    }
}
