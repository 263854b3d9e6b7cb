//! A process's resource limits. They are the guest's own, and never change the host's.

use linux_raw_sys::general::{
    RLIM_NLIMITS, RLIMIT_CORE, RLIMIT_CPU, RLIMIT_NICE, RLIMIT_NOFILE, RLIMIT_NPROC, RLIMIT_RTPRIO,
    RLIMIT_STACK,
};

use super::abi::NANOS_PER_SECOND;
use super::family::MAX_TASKS;
use super::mm::USUAL_STACK;
use super::{Errno, Kernel, SigInfo, Signal, Tid};

/// The soft and the hard limit of each resource.
#[derive(Clone)]
pub struct Limits([[u64; 2]; RLIM_NLIMITS as usize]);

impl Default for Limits {
    fn default() -> Self {
        let mut limits = [[u64::MAX; 2]; RLIM_NLIMITS as usize];
        limits[RLIMIT_STACK as usize][0] = USUAL_STACK;
        limits[RLIMIT_NICE as usize] = [0; 2];
        limits[RLIMIT_RTPRIO as usize] = [0; 2];
        limits[RLIMIT_CORE as usize][0] = 0;
        limits[RLIMIT_NPROC as usize] = [MAX_TASKS; 2];
        limits[RLIMIT_NOFILE as usize] = [1024, 65_536];
        Self(limits)
    }
}

impl Limits {
    pub fn get(&self, resource: u32) -> Result<[u64; 2], Errno> {
        self.0.get(resource as usize).copied().ok_or(Errno::INVAL)
    }

    pub fn set(&mut self, resource: u32, [soft, hard]: [u64; 2]) -> Result<(), Errno> {
        let [_, old_hard] = self.get(resource)?;
        if soft > hard {
            return Err(Errno::INVAL);
        }
        if hard > old_hard {
            return Err(Errno::PERM);
        }
        self.0[resource as usize] = [soft, hard];
        Ok(())
    }

    pub fn soft(&self, resource: u32) -> u64 {
        self.0[resource as usize][0]
    }

    /// The number of threads and zombies at which `clone` fails.
    pub fn tasks(&self) -> u64 {
        self.0[RLIMIT_NPROC as usize][0]
    }

    /// One more than the highest descriptor number.
    pub fn open_files(&self) -> u64 {
        self.0[RLIMIT_NOFILE as usize][0]
    }
}

impl Kernel {
    /// As on Linux, each `SIGXCPU` moves the soft limit on by a second.
    pub(super) fn enforce_time_limit(&mut self, tid: Tid) {
        let Some(pid) = self.threads.get(&tid).map(|thread| thread.pid) else { return };
        let process = self.process_mut(pid);
        let used = process.usage.cpu_nanos / NANOS_PER_SECOND;
        let [soft, hard] = &mut process.limits.0[RLIMIT_CPU as usize];
        if used >= *hard {
            self.signal_process(pid, Signal::KILL, SigInfo::KERNEL);
        } else if used >= *soft {
            *soft += 1;
            self.signal_process(pid, Signal::XCPU, SigInfo::KERNEL);
        }
    }
}
