//! Processes and threads. `family` has their beginnings and ends.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use engine::system::Exit;
use machine::hart::Registers;

use super::credentials::Credentials;
use super::family::{Family, Ties};
use super::limits::Limits;
use super::shared::Id;
use super::signal::{Actions, Signal, ThreadSignals};
use super::usage::Usage;
use super::wait::Restart;
use super::watch::Calls;
use super::{FdTable, Kernel, OpenFile, SpaceId};

/// A process's number is that of its first thread.
pub type Pid = i32;
pub type Tid = i32;

/// Guests are numbered apart from the host's processes, and alike in every run.
pub const FIRST_PID: Pid = 1000;
/// The parent of the first process.
pub const INIT_PID: Pid = 1;

pub struct Process {
    pub pid: Pid,
    pub parent: Pid,
    /// The absolute path of its program.
    pub executable: Vec<u8>,
    /// That file, even if it has lost its name.
    pub program_file: Option<Arc<OpenFile>>,
    pub cwd: Arc<OwnedFd>,
    /// The working directory in its place, if that is one of the guest's own in `/proc`.
    pub proc_cwd: Option<String>,
    pub credentials: Credentials,
    pub settings: Settings,
    /// The bytes and the calls, of reading and of writing.
    pub transfers: [[u64; 2]; 2],
    pub umask: u32,
    pub limits: Limits,
    pub actions: Actions,
    /// Of all its threads, living and ended.
    pub usage: Usage,
    pub family: Family,
}

/// What a process may set and read back, and its children inherit. None changes what it can do here.
#[derive(Clone, Copy, Default)]
pub struct Settings {
    pub is_undumpable: bool,
    pub no_new_privileges: bool,
    pub personality: u32,
    pub oom_score_adjustment: i32,
    /// In nanoseconds, or 0 for the default.
    pub timer_slack: u64,
}

pub struct Thread {
    pub pid: Pid,
    /// As `PR_GET_NAME` gives it.
    pub name: Vec<u8>,
    pub space: SpaceId,
    pub files: Id<FdTable>,
    /// Valid while the thread is not on a hart.
    pub registers: Registers,
    pub signals: ThreadSignals,
    /// What the system call that it is blocked in has to remember.
    pub restart: Restart,
    pub usage: Usage,
    pub ties: Ties,
    pub calls: Calls,
}

impl Thread {
    /// The size of a name, without its NUL.
    pub const MAX_NAME: usize = 15;

    pub fn new(pid: Pid, space: SpaceId, files: Id<FdTable>, registers: Registers) -> Self {
        Self {
            pid,
            name: Vec::new(),
            space,
            files,
            registers,
            signals: ThreadSignals::default(),
            restart: Restart::default(),
            usage: Usage::default(),
            ties: Ties::default(),
            calls: Calls::default(),
        }
    }

    pub fn may_run_on(&self, hart: usize) -> bool {
        self.ties.barred_harts >> hart & 1 == 0
    }
}

/// How a process ended.
pub enum Ending {
    Exited(u8),
    /// With a report for the user, unless a shell too would pass over this signal in silence.
    Killed(Signal, Option<String>),
}

impl From<Ending> for Exit {
    fn from(ending: Ending) -> Self {
        match ending {
            Ending::Exited(status) => Self::status(status),
            Ending::Killed(signal, message) => {
                message.into_iter().fold(Self::signal(signal.number()), Self::because)
            }
        }
    }
}

impl Kernel {
    pub(super) fn thread_mut(&mut self, tid: Tid) -> &mut Thread {
        self.threads.get_mut(&tid).expect("the thread is alive")
    }

    pub(super) fn process_mut(&mut self, pid: Pid) -> &mut Process {
        self.processes.get_mut(&pid).expect("the process is alive")
    }

    pub(super) fn threads_of(&self, pid: Pid) -> Vec<Tid> {
        let process = self.processes.get(&pid);
        process.map_or_else(Vec::new, |process| process.family.threads.iter().copied().collect())
    }
}
