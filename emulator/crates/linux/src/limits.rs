//! A process's resource limits. They are the guest's own, and never change the host's.

use super::errno::Errno;
use super::family::MAX_TASKS;
use super::mm::STACK;

const COUNT: usize = 16;
const STACK_SIZE: usize = 3;
const CORE_SIZE: usize = 4;
const TASKS: usize = 6;
const OPEN_FILES: usize = 7;
const INFINITY: u64 = u64::MAX;

/// The soft and the hard limit of each resource.
#[derive(Clone)]
pub struct Limits([[u64; 2]; COUNT]);

impl Default for Limits {
    fn default() -> Self {
        let mut limits = [[INFINITY; 2]; COUNT];
        limits[STACK_SIZE][0] = STACK.end - STACK.start;
        limits[CORE_SIZE][0] = 0;
        limits[TASKS] = [MAX_TASKS; 2];
        limits[OPEN_FILES] = [1024, 65_536];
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
        self.0[TASKS][0]
    }

    /// One more than the highest descriptor number.
    pub fn open_files(&self) -> u64 {
        self.0[OPEN_FILES][0]
    }
}
