//! Stops at system calls, for `catch syscall`. A gdb that refuses that command for RISC-V, as
//! versions 13 and 16 do, has `monitor catch` instead.

use engine::debuggee::ThreadId;
use linux::ptrace::{Calls, call_names};

use super::packet::{Answer, Refusal, list, ok};
use super::signals::TRAP;
use super::target::Guest;

#[derive(Default)]
pub struct Catchpoints {
    of_gdb: Calls,
    of_monitor: Calls,
}

impl Guest<'_> {
    pub fn catch_calls(&mut self, text: &str) -> Answer {
        self.catchpoints.of_gdb = match text.split_at_checked(1) {
            Some(("0", "")) => Calls::default(),
            Some(("1", numbers)) => Calls { all: numbers.is_empty(), numbers: list(numbers)? },
            _ => return Err(Refusal::Malformed),
        };
        self.update_calls();
        ok()
    }

    /// The answer to `monitor catch`, which replaces its earlier list.
    pub fn monitor_catch(&mut self, words: &[&str]) -> String {
        let find = |word: &&str| {
            let named = call_names().find(|(_, name)| name == word).map(|(number, _)| number);
            named.or(word.parse().ok()).ok_or_else(|| format!("no system call is named {word}"))
        };
        let numbers = match words {
            [] => Err("usage: monitor catch CALL... | all | none".into()),
            ["all" | "none"] => Ok(Vec::new()),
            _ => words.iter().map(find).collect(),
        };
        match numbers {
            Ok(numbers) => {
                self.catchpoints.of_monitor = Calls { all: words == ["all"], numbers };
                self.update_calls();
                format!("system calls to catch: {}", words.join(" "))
            }
            Err(misuse) => misuse,
        }
    }

    fn update_calls(&mut self) {
        let Catchpoints { of_gdb, of_monitor } = &self.catchpoints;
        let numbers = [&of_gdb.numbers[..], &of_monitor.numbers].concat();
        let calls = Calls { all: of_gdb.all || of_monitor.all, numbers };
        if let Some(kernel) = self.kernel_mut() {
            kernel.interests().calls = calls;
        }
    }

    pub fn report_call(&mut self, thread: ThreadId, number: u64, is_entry: bool) {
        if self.catchpoints.of_gdb.contains(number) {
            let edge = if is_entry { "entry" } else { "return" };
            return self.stop(thread, TRAP, &format!("syscall_{edge}:{number:x};"));
        }
        let name = call_names().find(|own| own.0 == number).map(|own| own.1.to_owned());
        let edge = if is_entry { "Call to" } else { "Returned from" };
        self.stop_and_say(
            thread,
            &format!("{edge} syscall {}", name.unwrap_or(number.to_string())),
        );
    }
}
