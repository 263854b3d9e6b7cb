//! How threads and processes begin and end, and what their parents learn of it.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};

use super::fs::ProcessFile;
use super::process::{Ending, FIRST_PID, INIT_PID, Pid, Process, Tid};
use super::usage::Usage;
use super::{Cost, Kernel, OpenFile, SigInfo, Signal};

/// The most threads and zombies, of all processes together.
pub const MAX_TASKS: u64 = 16_384;
/// As Linux's highest `pid_max`. Numbers start again from the lowest once they reach it.
pub const MAX_TID: Tid = 1 << 22;

/// A process's place among the others.
#[derive(Default)]
pub struct Family {
    pub threads: BTreeSet<Tid>,
    /// Its children, zombies among them.
    pub offspring: BTreeSet<Pid>,
    pub group: Pid,
    pub session: Pid,
    /// The device of its controlling terminal.
    pub terminal: Option<u32>,
    /// For a session's leader, the foreground group at the time of a hang-up.
    pub last_foreground: Option<Pid>,
    /// Whether it adopts the orphans among its descendants.
    pub is_subreaper: bool,
    /// What it gets when its parent ends.
    pub death_signal: Option<Signal>,
    /// Its pidfds.
    pub handles: Vec<Weak<OpenFile>>,
    /// In simulated time.
    pub started: u64,
    /// That of its first thread, once that has ended.
    pub name: Vec<u8>,
    /// What its parent gets when it ends.
    pub exit_signal: Option<Signal>,
    pub has_execed: bool,
    /// How it ended, once it is a zombie.
    pub end: Option<Change>,
    /// Of the descendants that were waited for.
    pub children: Usage,
}

impl Family {
    pub fn new(pid: Pid, group: Pid, session: Pid, exit_signal: Option<Signal>) -> Self {
        Self { threads: BTreeSet::from([pid]), group, session, exit_signal, ..Self::default() }
    }
}

/// What a thread has arranged with the scheduler and with other threads.
#[derive(Default)]
pub struct Ties {
    /// The futex to clear and wake at its end, or 0.
    pub clear_tid: u64,
    /// The head of its list of robust locks, or 0.
    pub robust_list: u64,
    /// The thread that is held until this one ends or calls `execve`.
    pub vfork_parent: Option<Tid>,
    /// Whether it is such a thread.
    pub in_vfork: bool,
    /// The complement of its affinity mask.
    pub barred_harts: u64,
    pub nice: i32,
    pub policy: u32,
    pub io_priority: u16,
}

/// News of a child for its parent.
#[derive(Clone, Copy)]
pub enum Change {
    Exited(u8),
    Killed(Signal),
    Stopped(Signal),
    Continued,
}

impl Change {
    /// As `wait4` reports it. No guest dumps core.
    pub fn wait_status(self) -> u32 {
        match self {
            Self::Exited(status) => u32::from(status) << 8,
            Self::Killed(signal) => signal.number().into(),
            Self::Stopped(signal) => u32::from(signal.number()) << 8 | 0x7f,
            Self::Continued => 0xffff,
        }
    }

    /// As `waitid` and the parent's signal report it.
    pub fn info(self, child: Pid) -> SigInfo {
        let (code, status) = match self {
            Self::Exited(status) => (libc::CLD_EXITED, status),
            Self::Killed(signal) => (libc::CLD_KILLED, signal.number()),
            Self::Stopped(signal) => (libc::CLD_STOPPED, signal.number()),
            Self::Continued => (libc::CLD_CONTINUED, Signal::CONT.number()),
        };
        SigInfo::child(code, child, status.into())
    }
}

impl Process {
    /// A child, as `fork` makes it.
    pub fn fork(&self, pid: Pid, exit_signal: Option<Signal>, now: u64) -> Self {
        let Family { group, session, terminal, .. } = self.family;
        Self {
            pid,
            parent: self.pid,
            executable: self.executable.clone(),
            program_file: self.program_file.clone(),
            cwd: Arc::clone(&self.cwd),
            proc_cwd: self.proc_cwd.clone(),
            credentials: self.credentials.clone(),
            settings: self.settings,
            transfers: Default::default(),
            umask: self.umask,
            limits: self.limits.clone(),
            actions: self.actions.for_fork(),
            usage: Usage::default(),
            family: Family {
                terminal,
                started: now,
                ..Family::new(pid, group, session, exit_signal)
            },
        }
    }

    /// With that of its descendants.
    pub fn total_usage(&self) -> Usage {
        let mut total = self.usage;
        total.add(self.family.children);
        total
    }
}

impl Kernel {
    /// Zombies, then living processes.
    pub(super) fn all_processes(&self) -> impl Iterator<Item = &Process> {
        self.zombies.values().chain(self.processes.values())
    }

    /// An unused number for a thread or a process, unless there are `limit` of them already.
    pub(super) fn new_tid(&mut self, limit: u64) -> Option<Tid> {
        if (self.threads.len() + self.zombies.len()) as u64 >= limit {
            return None;
        }
        let is_free = |tid: &Tid| {
            !self.threads.contains_key(tid)
                && (!self.tids_wrapped && *tid > self.last_tid
                    || self.all_processes().all(|other| {
                        ![other.pid, other.family.group, other.family.session].contains(tid)
                    }))
        };
        let tid = (self.last_tid + 1..MAX_TID).chain(FIRST_PID..).find(is_free)?;
        self.tids_wrapped |= tid <= self.last_tid;
        self.last_tid = tid;
        Some(tid)
    }

    /// Ends one thread, and with the last one its process.
    pub(super) fn exit_thread(&mut self, tid: Tid, status: u8) {
        let pid = self.threads[&tid].pid;
        let threads = &self.processes[&pid].family.threads;
        if threads.iter().any(|&other| other != tid && !self.is_service(other)) {
            self.remove_thread(tid);
        } else {
            self.exit_process(pid, Ending::Exited(status));
        }
    }

    /// Ends a process and all its threads. The run ends with the first process.
    pub(super) fn exit_process(&mut self, pid: Pid, ending: Ending) {
        self.observe_footprint();
        self.trace_end(pid, &ending);
        for tid in self.threads_of(pid) {
            self.remove_thread(tid);
        }
        let Some(process) = self.processes.remove(&pid) else { return };
        self.leave_family(&process);
        if pid == FIRST_PID {
            if self.exit.is_none() && !self.processes.is_empty() {
                let count = self.processes.len();
                machine::warn!("the run ends with its first process, and with it {count} more");
            }
            self.exit.get_or_insert(ending.into());
            return;
        }
        let change = match ending {
            Ending::Exited(status) => Change::Exited(status),
            Ending::Killed(signal, report) => {
                // Only the emulator knows where a child crashed.
                let crashes = [Signal::ILL, Signal::TRAP, Signal::ABRT, Signal::BUS, Signal::SEGV];
                if let Some(report) = report.filter(|_| crashes.contains(&signal)) {
                    self.warn_once(format!("process {pid}: {report}"));
                }
                Change::Killed(signal)
            }
        };
        self.bury(process, change);
    }

    /// Does what a process's end means for all but its parent.
    fn leave_family(&mut self, process: &Process) {
        let Family { group, session, ref offspring, ref handles, .. } = process.family;
        for file in handles.iter().filter_map(Weak::upgrade) {
            file.kind().into_iter().for_each(ProcessFile::end);
        }
        self.undo_semaphores(process.pid);
        if process.pid == session {
            self.end_session(process);
        }
        // The groups that it tied to a shell.
        let anchors =
            |other: &&Process| other.family.group != group && other.family.session == session;
        let children = offspring.iter().filter_map(|child| self.processes.get(child));
        let mut groups: BTreeSet<_> =
            children.filter(anchors).map(|child| child.family.group).collect();
        groups.extend(self.processes.get(&process.parent).filter(anchors).map(|_| group));
        let parent = |child: &&Process| self.processes.get(&child.parent);
        let reaper =
            std::iter::successors(parent(&process), parent).find(|p| p.family.is_subreaper);
        let reaper = reaper.map_or(INIT_PID, |reaper| reaper.pid);
        offspring.iter().for_each(|&child| self.adopt(reaper, child));
        groups.into_iter().for_each(|group| self.wake_orphans(group));
    }

    fn adopt(&mut self, parent: Pid, pid: Pid) {
        if let Some(parent) = self.processes.get_mut(&parent) {
            parent.family.offspring.insert(pid);
        }
        let Some(child) = self.zombies.get_mut(&pid).or(self.processes.get_mut(&pid)) else {
            return;
        };
        (child.parent, child.family.exit_signal) = (parent, Some(Signal::CHLD));
        let (end, signal) = (child.family.end, child.family.death_signal);
        if let Some((zombie, change)) = self.zombies.remove(&pid).zip(end) {
            self.bury(zombie, change);
        } else if let Some(signal) = signal {
            self.signal_process(pid, signal, SigInfo::user(parent));
        }
    }

    /// Keeps an ended process for its parent to wait for, and tells the parent.
    fn bury(&mut self, mut process: Process, change: Change) {
        let (pid, parent, signal) = (process.pid, process.parent, process.family.exit_signal);
        let Some(actions) = self.processes.get(&parent).map(|parent| &parent.actions) else {
            return;
        };
        if signal != Some(Signal::CHLD) || !actions.reaps_children() {
            process.family.end = Some(change);
            // A zombie must not keep a descriptor of the host open.
            (process.cwd, process.program_file) = (Arc::clone(&self.roots.host), None);
            self.zombies.insert(pid, process);
        } else {
            self.process_mut(parent).family.offspring.remove(&pid);
        }
        for tid in self.threads_of(parent) {
            self.scheduler.wake_parent(tid);
        }
        if let Some(signal) = signal {
            self.signal_process(parent, signal, change.info(pid));
        }
    }

    /// Does for `execve` all that concerns other threads and processes. The caller is then the only
    /// thread of its process and has the process's number, which this returns.
    pub(super) fn before_exec(&mut self, tid: Tid) -> Tid {
        let pid = self.threads[&tid].pid;
        for other in self.threads_of(pid).into_iter().filter(|&other| other != tid) {
            self.remove_thread(other);
        }
        self.leave_space(tid);
        let family = &mut self.process_mut(pid).family;
        (family.threads, family.has_execed) = (BTreeSet::from([pid]), true);
        self.unshare_files(tid);
        let thread = self.threads.remove(&tid).expect("the caller is alive");
        self.threads.insert(pid, thread);
        self.scheduler.rename(tid, pid);
        pid
    }

    /// Gives a thread a table of descriptors of its own.
    pub(super) fn unshare_files(&mut self, tid: Tid) {
        let shared = self.threads[&tid].files;
        if self.files.users(shared) > 1 {
            self.files.release(shared);
            self.thread_mut(tid).files = self.files.insert(self.files[shared].clone());
        }
    }

    /// Tells whoever waits for a thread to be done with its address space.
    fn leave_space(&mut self, tid: Tid) {
        self.release_futexes(tid);
        self.note_peak(tid);
        self.count_heap(tid);
        if let Some(parent) = self.thread_mut(tid).ties.vfork_parent.take()
            && let Some(thread) = self.threads.get_mut(&parent)
        {
            thread.ties.in_vfork = false;
            self.scheduler.wake(parent);
        }
    }

    fn remove_thread(&mut self, tid: Tid) {
        self.scheduler.forget(tid);
        self.leave_space(tid);
        let Some(thread) = self.threads.remove(&tid) else { return };
        self.work().add(Cost::Exit, 1);
        let family = &mut self.process_mut(thread.pid).family;
        family.threads.remove(&tid);
        if tid == thread.pid {
            family.name = thread.name;
        }
        self.redirect_signals(thread.pid);
        self.files.release(thread.files);
        if self.memory.threads_in(thread.space) == 1 {
            self.memory.unload(&mut self.machine, thread.space);
        }
        self.memory.release_space(&mut self.machine, thread.space);
    }
}
