//! The events of system calls. They are read off what a call has done, so no call knows of them.

use engine::debuggee::Event;
use machine::hart::Trigger;

use super::thread_id;
use crate::{A0, Kernel, Pid, Tid};

const A7: usize = 17;
/// `clone` and `clone3`.
const CLONES: [u64; 2] = [220, 435];

/// A `vfork` that is under way.
pub struct Loan {
    call: u64,
    pub space: usize,
    /// gdb takes its breakpoints out for so long, and counts on the other threads standing still.
    pub triggers: Vec<Trigger>,
}

impl Kernel {
    /// Serves the `ecall` of a traced thread, unless the debugger is to see it first.
    pub(crate) fn traced_call(&mut self, hart: usize, tid: Tid) {
        let (state, thread) = (&self.machine.harts[hart], &self.threads[&tid]);
        let (number, pc, retired) = (state.x(A7), state.pc, state.retired());
        let (pid, space) = (thread.pid, thread.space);
        // A call that waits is made again and again, and is still one call.
        let is_new = self.tracer.entered.insert(tid, pc) != Some(pc) && !thread.signals.in_call;
        if is_new && self.tracer.interests.calls.contains(number) {
            return self.tell(tid, Event::CallEntry(number));
        }
        self.system_call(hart, tid);
        if self.machine.harts[hart].retired() == retired {
            return;
        }
        self.tracer.entered.remove(&tid);
        // `execve` gives its caller the number of the process.
        if let Some(new) = self.threads.get(&pid).map(|leader| leader.space)
            && new != space
        {
            self.probe.triggers.remove(&new.index());
            self.tracer.stops.remove(&pid);
            self.tracer.entered.remove(&pid);
            self.tracer.lenders.remove(&pid);
            self.drop_news(|_, news| news.pid == pid);
            if self.tracer.interests.execs {
                self.tell(pid, Event::Exec);
            }
            self.tell_return(pid, number);
        } else if self.threads.contains_key(&tid) {
            let child = self.machine.harts[hart].x(A0) as Pid;
            if CLONES.contains(&number) && self.processes.contains_key(&child) {
                self.trace_fork(tid, child, number);
            }
            if !self.tracer.lenders.contains_key(&tid) {
                self.tell_return(tid, number);
            }
        }
    }

    fn tell_return(&mut self, tid: Tid, number: u64) {
        if self.tracer.interests.calls.contains(number) {
            self.tell(tid, Event::CallReturn(number));
        }
    }

    fn trace_fork(&mut self, tid: Tid, child: Pid, number: u64) {
        let (parent, space) = (&self.threads[&tid], self.threads[&child].space);
        let event = match (parent.space == space, parent.ties.in_vfork) {
            (false, _) if self.tracer.interests.forks => {
                self.probe.triggers.remove(&space.index());
                Event::Fork(thread_id(child))
            }
            (true, true) if self.tracer.interests.vforks => {
                let (space, triggers) = (space.index(), self.probe.armed(space.index()).to_vec());
                self.tracer.lenders.insert(tid, Loan { call: number, space, triggers });
                Event::Vfork(thread_id(child))
            }
            // gdb has no notion of two processes that run at once in one address space.
            _ => return,
        };
        self.tracer.processes.insert(child);
        self.tell(tid, event);
    }

    /// Whether the thread is still to wait for its `vfork` child, or to tell that it has done so.
    pub(super) fn stops_after_vfork(&mut self, tid: Tid) -> bool {
        if self.threads[&tid].ties.in_vfork {
            return true;
        }
        let Some(loan) = self.tracer.lenders.remove(&tid) else { return false };
        self.tell(tid, Event::VforkDone);
        self.tell_return(tid, loan.call);
        true
    }
}
