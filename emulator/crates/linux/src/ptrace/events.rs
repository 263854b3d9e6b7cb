//! Which threads run under a debugger, and when it hears of their events.
//!
//! A process that the debugger has not resumed stands still. Within one that it has, all threads
//! take their usual turns. One that it does not expect to hear from is held only once it has news.

use engine::Stop;
use engine::debuggee::{Debuggee, Event, ProcessId};
use engine::system::Exit;

use super::{Tracer, thread_id};
use crate::process::Ending;
use crate::{FIRST_PID, Kernel, Pid, Signal, Tid};

#[derive(Clone, Copy)]
pub struct News {
    pub pid: Pid,
    tid: Tid,
    event: Event,
}

impl News {
    fn child(self) -> Option<Pid> {
        match self.event {
            Event::Fork(child) | Event::Vfork(child) => Some(child.get() as Pid),
            _ => None,
        }
    }

    fn is_end(self) -> bool {
        matches!(self.event, Event::Exited(_) | Event::Killed(_))
    }
}

impl Tracer {
    #[inline]
    pub(crate) fn holds(&self, tid: Tid) -> bool {
        self.held.contains_key(&tid)
    }

    pub(crate) fn note_parked(&mut self, tid: Tid) {
        self.held.entry(tid).and_modify(|is_parked| *is_parked = true);
    }

    pub(super) fn has_news(&self, tid: Tid) -> bool {
        self.news.iter().any(|news| news.tid == tid)
    }
}

impl Kernel {
    /// Runs the thread on `hart`, with the debugger's triggers for its address space.
    pub(crate) fn run_thread(&mut self, hart: usize, tid: Tid, budget: u64) -> Stop {
        if !self.probe.attached {
            return self.run_watched(hart, tid, budget);
        }
        if self.tracer.holds(tid) || self.stops_after_vfork(tid) {
            return Stop::Budget;
        }
        let (pid, space) = (self.threads[&tid].pid, self.threads[&tid].space.index());
        let is_heard = self.probe.resumes(thread_id(pid), thread_id(tid));
        let loan = self.tracer.lenders.values().find(|loan| loan.space == space && !is_heard);
        let triggers = loan.map_or(self.probe.armed(space), |loan| &loan.triggers);
        let (triggers, must_wait) =
            (if self.is_traced(tid) { triggers } else { &[] }, loan.is_some());
        self.machine.harts[hart].set_triggers(triggers);
        match self.run_watched(hart, tid, self.probe.allowance(thread_id(tid), budget)) {
            // It hits the trigger again once gdb has put that back.
            Stop::Trigger(_) if must_wait => {
                self.tracer.held.insert(tid, false);
                Stop::Budget
            }
            stop => stop,
        }
    }

    /// Reports an event of a traced thread, now or once the debugger resumes it.
    pub(super) fn tell(&mut self, tid: Tid, event: Event) {
        self.tracer.news.push_back(News { pid: self.threads[&tid].pid, tid, event });
        self.announce();
    }

    /// Hands over the oldest news that the debugger expects, and holds the threads with other news.
    fn announce(&mut self) {
        self.drop_news(|kernel, news| !news.is_end() && !kernel.threads.contains_key(&news.tid));
        self.tracer.lenders.retain(|tid, _| self.threads.contains_key(tid));
        let is_expected = |news: &News| match news.event {
            // The thread that the debugger had resumed may be gone.
            Event::Exec | Event::Exited(_) | Event::Killed(_) => {
                self.probe.resumes_any_of(thread_id(news.pid))
            }
            _ => self.probe.resumes(thread_id(news.pid), thread_id(news.tid)),
        };
        if self.probe.event.is_none()
            && let Some(place) = self.tracer.news.iter().position(is_expected)
            && let Some(news) = self.tracer.news.remove(place)
        {
            self.probe.report(thread_id(news.tid), news.event);
            if news.is_end() {
                self.tracer.processes.remove(&news.pid);
            }
        }
        self.update_holds();
    }

    pub(super) fn drop_news(&mut self, is_stale: impl Fn(&Self, &News) -> bool) {
        while let Some(place) = self.tracer.news.iter().position(|news| is_stale(self, news)) {
            // The debugger will never learn of this child.
            if let Some(child) = self.tracer.news.remove(place).and_then(News::child) {
                self.tracer.processes.remove(&child);
            }
        }
    }

    fn must_hold(&self, tid: Tid) -> bool {
        let pid = self.threads[&tid].pid;
        !self.probe.resumes_any_of(thread_id(pid))
            || self.tracer.news.iter().any(|news| news.child() == Some(pid))
            || self.tracer.has_news(tid)
            || self.open_signal(tid).is_some()
    }

    fn update_holds(&mut self) {
        let mut before = std::mem::take(&mut self.tracer.held);
        for tid in self.threads().into_iter().map(|thread| thread.get() as Tid) {
            if self.must_hold(tid) {
                self.tracer.held.insert(tid, before.remove(&tid).unwrap_or(false));
            }
        }
        for (tid, _) in before.into_iter().filter(|&(_, is_parked)| is_parked) {
            self.scheduler.wake(tid);
        }
    }

    /// Takes up the run where an event has cut it short.
    pub(super) fn go_on(&mut self) -> Option<Exit> {
        self.announce();
        if self.probe.event.is_none() && self.exit.is_none() {
            self.return_to_user(self.scheduler.current);
        }
        self.exit.clone()
    }

    /// Stops tracing a process. The run goes on at once if that was the last.
    pub(super) fn release(&mut self, pid: Pid) {
        self.tracer.processes.remove(&pid);
        self.drop_news(|_, news| news.pid == pid);
        for tid in self.threads_of(pid) {
            self.tracer.lenders.remove(&tid);
            if let Some((signal, _)) = self.open_signal(tid) {
                self.pass(tid, signal);
            }
        }
        self.update_holds();
        if self.tracer.processes.is_empty() {
            self.go_on();
            self.tracer = Tracer::default();
        }
    }

    /// Ends a process for the debugger. False for the first, whose end is that of the whole run.
    pub fn kill_child(&mut self, process: ProcessId) -> bool {
        let pid = process.get() as Pid;
        if pid != FIRST_PID {
            self.tracer.processes.remove(&pid);
            self.exit_process(pid, Ending::Killed(Signal::KILL, None));
        }
        pid != FIRST_PID
    }

    /// Hears that a process is about to end.
    pub(crate) fn trace_end(&mut self, pid: Pid, ending: &Ending) {
        if self.probe.attached && pid != FIRST_PID && self.tracer.processes.contains(&pid) {
            let event = match *ending {
                Ending::Exited(status) => Event::Exited(status),
                Ending::Killed(signal, _) => Event::Killed(signal.number()),
            };
            self.drop_news(|_, news| news.pid == pid);
            self.tracer.news.push_back(News { pid, tid: pid, event });
            self.announce();
        }
    }

    /// Whether a debugger gets to see that every thread waits for ever.
    pub(crate) fn stops_for_deadlock(&mut self) -> bool {
        let mut threads = self.threads().into_iter().filter(|_| self.probe.attached);
        let first = threads.clone().next();
        let resumed = threads.find(|&thread| {
            self.process_of(thread).is_some_and(|process| self.probe.resumes(process, thread))
        });
        resumed.or(first).map(|thread| self.probe.report(thread, Event::Deadlock)).is_some()
    }
}
