//! A process's resource limits. They are the guest's own, and never change the host's.

use linux_raw_sys::general::{
    RLIM_NLIMITS, RLIMIT_CORE, RLIMIT_NOFILE, RLIMIT_NPROC, RLIMIT_STACK,
};

use super::errno::Errno;
use super::family::MAX_TASKS;
use super::mm::STACK;

/// The soft and the hard limit of each resource.
#[derive(Clone)]
pub struct Limits([[u64; 2]; RLIM_NLIMITS as usize]);

impl Default for Limits {
    fn default() -> Self {
        let mut limits = [[u64::MAX; 2]; RLIM_NLIMITS as usize];
        limits[RLIMIT_STACK as usize][0] = STACK.end - STACK.start;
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

    /// The number of threads and zombies at which `clone` fails.
    pub fn tasks(&self) -> u64 {
        self.0[RLIMIT_NPROC as usize][0]
    }

    /// One more than the highest descriptor number.
    pub fn open_files(&self) -> u64 {
        self.0[RLIMIT_NOFILE as usize][0]
    }
}
