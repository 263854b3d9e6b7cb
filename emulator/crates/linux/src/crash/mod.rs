//! What a crash leaves behind: a line that says why and where, and on request a core file.

mod callers;
mod core;
mod notes;

use engine::debuggee::{Debuggee, ThreadId};

pub(crate) use self::callers::Code;
pub use self::core::Core;
pub(crate) use self::core::Cores;
use crate::{Kernel, RA, Signal, Tid};

impl Kernel {
    /// Where a thread is, and then each call that has led there: an address, and its place if known.
    pub fn backtrace(&self, thread: ThreadId) -> Option<Vec<(u64, Option<String>)>> {
        let (code, registers) = (Code::of(self, self.traced(thread)?.0), self.registers(thread)?);
        let addresses = [registers.pc].into_iter().chain(code.calls(&registers));
        Some(addresses.map(|address| (address, code.describe(address))).collect())
    }

    /// One line on why and where `signal` ends the thread on `hart`.
    pub(super) fn report(&self, hart: usize, tid: Tid, signal: Signal, cause: &str) -> String {
        let (code, hart) = (Code::of(self, tid), &self.machine.harts[hart]);
        let mut callers = code.callers(&hart.registers());
        // After a wild jump, only the return address says anything.
        let place = match (code.describe(hart.pc), code.describe(hart.x(RA))) {
            (Some(symbol), _) => format!(" ({symbol})"),
            (None, Some(caller)) => {
                callers.retain(|other| *other != caller);
                format!(", with ra {:#x} ({caller})", hart.x(RA))
            }
            (None, None) => String::new(),
        };
        let from = if callers.is_empty() { "" } else { "; called from " };
        let (pc, callers) = (hart.pc, callers.join(", from "));
        format!("guest killed by {signal} at pc {pc:#x}{place}: {cause}{from}{callers}")
    }
}
