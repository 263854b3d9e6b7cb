//! Stopping before a thread acts on a signal. The debugger then passes it on, withholds it, or
//! sends another.

use engine::debuggee::{Event, ThreadId};

use super::thread_id;
use crate::process::Ending;
use crate::signal::Effect;
use crate::{Kernel, SigInfo, Signal, Tid};

/// It is kept after an answer: gdb withholds a signal while it calls a function, and passes it later.
pub struct SignalStop {
    signal: Signal,
    info: SigInfo,
    stage: Stage,
    /// Whether the debugger has yet to answer.
    is_open: bool,
}

enum Stage {
    /// It keeps its place among the pending signals.
    Queued,
    /// It is in no queue.
    Taken,
    /// It would have ended the process, with this report.
    Fatal(Option<String>),
}

impl Kernel {
    /// The `siginfo_t` of the last signal that the thread has stopped at.
    pub fn signal_info(&self, thread: ThreadId) -> Option<Vec<u8>> {
        let stop = self.tracer.stops.get(&self.traced(thread)?.0)?;
        Some(stop.info.record(stop.signal).to_vec())
    }

    /// Whether the thread has to leave this pending signal alone for now.
    pub(crate) fn stops_for_signal(&mut self, tid: Tid, signal: Signal) -> bool {
        if !self.probe.attached && !self.cores.are_wanted() {
            return false;
        }
        let thread = &self.threads[&tid];
        let actions = &self.processes[&thread.pid].actions;
        let info = thread.signals.pending.peek(signal).or_else(|| actions.pending.peek(signal));
        let (info, effect) = (info.unwrap_or(SigInfo::KERNEL), actions.effect(signal));
        self.tracer.latest = Some((signal, info));
        // `kill` sees to a fatal one.
        effect != Effect::Kill
            && !self.take_approval(tid, signal)
            && self.stops_unless_quiet(tid, signal, info, Stage::Queued)
    }

    /// Whether the thread has to wait before it enters its handler for a fault.
    pub(crate) fn stops_for_fault(&mut self, tid: Tid, signal: Signal, info: SigInfo) -> bool {
        self.tracer.latest = Some((signal, info));
        self.is_traced(tid)
            && self.processes[&self.threads[&tid].pid].actions.effect(signal) == Effect::Handle
            && self.threads[&tid].signals.blocked & signal.bit() == 0
            && self.stops_unless_quiet(tid, signal, info, Stage::Taken)
    }

    /// Ends a thread's process by a signal, unless a debugger gets to see that first.
    pub(crate) fn kill(&mut self, tid: Tid, signal: Signal, report: Option<String>) {
        let latest = self.tracer.latest.filter(|latest| latest.0 == signal);
        let info = latest.map_or(SigInfo::KERNEL, |latest| latest.1);
        if !self.take_approval(tid, signal) && self.is_traced(tid) && signal != Signal::KILL {
            self.stop_at(tid, signal, info, Stage::Fatal(report));
        } else {
            self.end_by(tid, signal, info, report);
        }
    }

    fn end_by(&mut self, tid: Tid, signal: Signal, info: SigInfo, report: Option<String>) {
        self.dump_core(tid, signal, info);
        self.exit_process(self.threads[&tid].pid, Ending::Killed(signal, report));
    }

    fn take_approval(&mut self, tid: Tid, signal: Signal) -> bool {
        let place = self.tracer.approved.iter().position(|&own| own == (tid, signal));
        place.map(|place| self.tracer.approved.swap_remove(place)).is_some()
    }

    fn stops_unless_quiet(
        &mut self,
        tid: Tid,
        signal: Signal,
        info: SigInfo,
        stage: Stage,
    ) -> bool {
        let stops =
            self.is_traced(tid) && !self.tracer.interests.quiet_signals.contains(&signal.number());
        if stops {
            self.stop_at(tid, signal, info, stage);
        }
        stops
    }

    fn stop_at(&mut self, tid: Tid, signal: Signal, info: SigInfo, stage: Stage) {
        self.tracer.stops.insert(tid, SignalStop { signal, info, stage, is_open: true });
        self.tell(tid, Event::Signal(signal.number()));
    }

    /// Gives threads their signals. Any other that is resumed does without the one it has stopped at.
    pub(super) fn answer_signals(&mut self, signals: &[(ThreadId, u8)]) {
        self.tracer.stops.retain(|tid, _| self.threads.contains_key(tid));
        for &(thread, number) in signals {
            if let Some((tid, _)) = self.traced(thread)
                && let Some(signal) = Signal::new(number.into())
            {
                self.pass(tid, signal);
            }
        }
        let is_resumed = |tid: &Tid| {
            let pid = self.threads.get(tid).map(|thread| thread_id(thread.pid));
            pid.is_some_and(|pid| self.probe.resumes(pid, thread_id(*tid)))
                && !self.tracer.has_news(*tid)
        };
        for tid in Vec::from_iter(self.tracer.stops.keys().copied().filter(is_resumed)) {
            self.withhold(tid);
        }
    }

    /// The signal that the thread is stopped at.
    pub(crate) fn open_signal(&self, tid: Tid) -> Option<(Signal, SigInfo)> {
        let stop = self.tracer.stops.get(&tid).filter(|_| self.threads.contains_key(&tid))?;
        stop.is_open.then_some((stop.signal, stop.info))
    }

    fn withhold(&mut self, tid: Tid) {
        let Some(stop) = self.tracer.stops.get_mut(&tid) else { return };
        if std::mem::take(&mut stop.is_open) && matches!(stop.stage, Stage::Queued) {
            stop.stage = Stage::Taken;
            let set = stop.signal.bit();
            self.take_signal(tid, set);
        }
    }

    pub(super) fn pass(&mut self, tid: Tid, signal: Signal) {
        let own = self.tracer.stops.get(&tid).is_some_and(|stop| stop.signal == signal);
        match own.then(|| self.tracer.stops.remove(&tid)).flatten() {
            Some(SignalStop { stage: Stage::Fatal(report), info, .. }) => {
                return self.end_by(tid, signal, info, report);
            }
            Some(SignalStop { stage: Stage::Queued, .. }) => {}
            Some(SignalStop { info, .. }) => _ = self.signal_thread(tid, signal, info),
            None => self.send_signal(tid, signal),
        }
        if self.pending_signals(tid) & signal.bit() != 0 {
            self.tracer.approved.push((tid, signal));
        }
    }
}
