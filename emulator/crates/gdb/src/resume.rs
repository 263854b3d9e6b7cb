//! Continuing and stepping, and what gdb is told when the guest stops.
//!
//! Threads take their turns exactly as they do with no debugger, whichever of them gdb resumes.

use engine::debuggee::Event;
use engine::system::Exit;
use gdbstub::common::{Signal, Tid};
use gdbstub::stub::MultiThreadStopReason;
use gdbstub::target::ext::base::multithread::{
    MultiThreadResume, MultiThreadSchedulerLocking, MultiThreadSchedulerLockingOps,
    MultiThreadSingleStep, MultiThreadSingleStepOps,
};
use gdbstub::target::ext::breakpoints::WatchKind;
use machine::error::Error;
use machine::hart::{Hit, TriggerKind};

use super::signals;
use super::target::Guest;

type Reason = MultiThreadStopReason<u64>;

/// Instructions between looks for Ctrl-C.
const SLICE: u64 = 1 << 20;

/// What gdb's last `vCont` packet asked for.
#[derive(Default)]
pub struct Resumption {
    /// The threads that it named, each with the signal to deliver.
    named: Vec<(Tid, Option<Signal>)>,
    stepping: Option<Tid>,
    /// It expects to hear from the named threads only.
    exclusive: bool,
}

impl Resumption {
    fn includes(&self, thread: Tid) -> bool {
        !self.exclusive || self.named.iter().any(|named| named.0 == thread)
    }
}

impl Guest<'_> {
    /// Runs for a moment, and gives the reason if the guest has stopped.
    pub fn run_slice(&mut self) -> Result<Option<Reason>, Error> {
        let mut exit = self.emulator.run_for(SLICE)?;
        let probe = self.emulator.system_mut().probe();
        let unwanted = |(thread, event): &mut (Tid, Event)| {
            matches!(event, Event::Hit(_)) && !self.resumption.includes(*thread)
        };
        if probe.event.take_if(unwanted).is_some() {
            self.arm(false);
            exit = self.emulator.step()?;
            self.arm(true);
        }
        let event = self.emulator.system_mut().probe().event.take();
        Ok(match exit {
            Some(exit) => Some(ended(&exit)),
            None => event.map(|(thread, event)| self.stopped(thread, event)),
        })
    }

    /// Stops the guest where it is.
    pub fn interrupt(&self) -> Reason {
        let signal = Signal::SIGINT;
        let current = self.emulator.system().current_thread();
        let thread = current.filter(|&thread| self.resumption.includes(thread));
        match thread.or(self.resumption.named.first().map(|named| named.0)) {
            Some(tid) => Reason::SignalWithThread { tid, signal },
            None => Reason::Signal(signal),
        }
    }

    pub fn deliver(&mut self, thread: Tid, signal: u8) {
        if let Some(exit) = self.emulator.system_mut().deliver_signal(thread, signal) {
            self.emulator.end(exit);
        }
    }

    fn stopped(&mut self, tid: Tid, event: Event) -> Reason {
        match event {
            Event::Stepped => Reason::SignalWithThread { tid, signal: Signal::SIGTRAP },
            Event::Signal(number) => {
                self.fault = Some((tid, number));
                Reason::SignalWithThread { tid, signal: signals::to_gdb(number) }
            }
            Event::Hit(Hit { kind, address }) => {
                let watch = |kind| Reason::Watch { tid, kind, addr: address };
                match kind {
                    TriggerKind::Breakpoint => Reason::SwBreak(tid),
                    TriggerKind::HardwareBreakpoint => Reason::HwBreak(tid),
                    TriggerKind::Read => watch(WatchKind::Read),
                    TriggerKind::Write => watch(WatchKind::Write),
                    TriggerKind::ReadWrite => watch(WatchKind::ReadWrite),
                }
            }
        }
    }
}

fn ended(exit: &Exit) -> Reason {
    match exit.signal_number() {
        Some(number) => Reason::Terminated(signals::to_gdb(number)),
        None => Reason::Exited(exit.code),
    }
}

impl MultiThreadResume for Guest<'_> {
    fn resume(&mut self) -> Result<(), Error> {
        self.arm(true);
        self.fault = None;
        self.emulator.system_mut().probe().stepping = self.resumption.stepping;
        for (thread, signal) in self.resumption.named.clone() {
            if let Some(number) = signal.and_then(signals::from_gdb) {
                self.deliver(thread, number);
            }
        }
        Ok(())
    }

    fn clear_resume_actions(&mut self) -> Result<(), Error> {
        self.resumption = Resumption::default();
        Ok(())
    }

    fn set_resume_action_continue(
        &mut self,
        tid: Tid,
        signal: Option<Signal>,
    ) -> Result<(), Error> {
        self.resumption.named.push((tid, signal));
        Ok(())
    }

    fn support_single_step(&mut self) -> Option<MultiThreadSingleStepOps<'_, Self>> {
        Some(self)
    }

    fn support_scheduler_locking(&mut self) -> Option<MultiThreadSchedulerLockingOps<'_, Self>> {
        Some(self)
    }
}

impl MultiThreadSingleStep for Guest<'_> {
    fn set_resume_action_step(&mut self, tid: Tid, signal: Option<Signal>) -> Result<(), Error> {
        self.resumption.stepping = Some(tid);
        self.set_resume_action_continue(tid, signal)
    }
}

impl MultiThreadSchedulerLocking for Guest<'_> {
    fn set_resume_action_scheduler_lock(&mut self) -> Result<(), Error> {
        self.resumption.exclusive = true;
        Ok(())
    }
}
