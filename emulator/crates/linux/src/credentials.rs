//! Who a process is. If the emulator may change its user, so may a guest, and the host then checks
//! that guest's calls against the user that it has become.

use rustix::process::{self as host, Gid, Uid};
use rustix::thread::{self, CapabilitySet};

use super::{Errno, Kernel, Tid};

/// The four users, or groups, of a process.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Ids {
    pub real: u32,
    pub effective: u32,
    pub saved: u32,
    pub files: u32,
}

impl Ids {
    fn new(real: u32, effective: u32) -> Self {
        Self { real, effective, saved: effective, files: effective }
    }

    pub fn holds(self, id: u32) -> bool {
        [self.real, self.effective, self.saved].contains(&id)
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct Credentials {
    pub users: Ids,
    pub groups: Ids,
    pub supplementary: Vec<u32>,
    pub capabilities: thread::CapabilitySets,
    pub bounding: CapabilitySet,
    /// `PR_SET_KEEPCAPS`.
    pub keeps_capabilities: bool,
}

/// Linux 6.1 has 41.
pub const ALL_CAPABILITIES: CapabilitySet = CapabilitySet::from_bits_retain((1 << 41) - 1);

impl Credentials {
    pub fn of_host() -> Self {
        let held = thread::capabilities(None).map_or(CapabilitySet::empty(), |own| own.effective);
        let held = held & ALL_CAPABILITIES;
        Self {
            users: Ids::new(host::getuid().as_raw(), host::geteuid().as_raw()),
            groups: Ids::new(host::getgid().as_raw(), host::getegid().as_raw()),
            supplementary: host::getgroups().into_iter().flatten().map(Gid::as_raw).collect(),
            capabilities: thread::CapabilitySets {
                effective: held,
                permitted: held,
                inheritable: CapabilitySet::empty(),
            },
            bounding: ALL_CAPABILITIES,
            keeps_capabilities: false,
        }
    }

    pub fn is_root(&self) -> bool {
        self.users.effective == 0
    }

    pub fn can(&self, capability: CapabilitySet) -> bool {
        self.capabilities.effective.contains(capability)
    }

    pub fn may_signal(&self, other: &Self) -> bool {
        let own = [self.users.real, self.users.effective];
        self.is_root() || own.contains(&other.users.real) || own.contains(&other.users.saved)
    }

    /// Changes the users, and with them the capabilities, as capabilities(7) says.
    pub fn set_users(&mut self, users: Ids) {
        let (before, sets) = (std::mem::replace(&mut self.users, users), &mut self.capabilities);
        if before.holds(0) && !users.holds(0) && !self.keeps_capabilities {
            sets.permitted = CapabilitySet::empty();
        }
        match (before.effective, users.effective) {
            (0, 1..) => sets.effective = CapabilitySet::empty(),
            (1.., 0) => sets.effective = sets.permitted,
            _ => sets.effective &= sets.permitted,
        }
    }

    pub fn reset_for_exec(&mut self, host: &Self) {
        self.users = Ids::new(self.users.real, self.users.effective);
        self.groups = Ids::new(self.groups.real, self.groups.effective);
        let held = if self.users == host.users || self.users.holds(0) {
            host.capabilities.permitted & self.bounding
        } else {
            CapabilitySet::empty()
        };
        let is_active = self.users.effective == host.users.effective;
        self.capabilities.permitted = held;
        self.capabilities.effective = if is_active { held } else { CapabilitySet::empty() };
        self.keeps_capabilities = false;
    }

    fn for_files(&self) -> (u32, u32, &[u32]) {
        (self.users.files, self.groups.files, &self.supplementary)
    }

    fn set_groups(&self) -> Result<(), Errno> {
        let groups: Vec<_> = self.supplementary.iter().map(|&id| Gid::from_raw(id)).collect();
        thread::set_thread_groups(&groups)
    }

    /// Returns to the emulator's own, which these are. Only what was never changed can fail.
    pub fn restore(&self) {
        let _ = thread::set_thread_res_uid(None, Uid::from_raw(self.users.effective), None);
        let _ = thread::set_thread_res_gid(None, Gid::from_raw(self.groups.effective), None);
        let _ = self.set_groups();
    }

    /// Has this thread of the host act with these credentials for a while.
    pub fn assume(&self, own: &Self) -> Result<Option<Acting>, Errno> {
        // An overlay makes its copies as the emulator's user.
        if self.for_files() == own.for_files() || overlay::is_up() {
            return Ok(None);
        }
        let acting = Acting(own.clone());
        if self.supplementary != own.supplementary {
            self.set_groups()?;
        }
        thread::set_thread_res_gid(None, Gid::from_raw(self.groups.files), None)?;
        thread::set_thread_res_uid(None, Uid::from_raw(self.users.files), None)?;
        Ok(Some(acting))
    }
}

/// Gives the emulator these credentials back when it is dropped.
pub struct Acting(Credentials);

impl Drop for Acting {
    fn drop(&mut self) {
        self.0.restore();
    }
}

impl Kernel {
    /// The host has accepted each process's credentials when they were set.
    pub(super) fn act_as(&self, tid: Tid) -> Option<Acting> {
        let process = self.has_other_users.then(|| &self.processes[&self.threads[&tid].pid])?;
        process.credentials.assume(&self.host_credentials).ok().flatten()
    }
}
