//! Controlling terminals. The host has the terminals themselves, but knows nothing of the guest's
//! sessions and process groups, so the signals that follow from those are sent here.

use std::collections::BTreeMap;
use std::os::fd::OwnedFd;

use linux_raw_sys::ioctl::TIOCGDEV;
use rustix::fs::{Mode, OFlags};

use super::fs::{Stat, ioctl};
use super::process::INIT_PID;
use super::{FIRST_PID, Kernel, Pid, Process, SigInfo, Signal};

/// A terminal that controls a session.
pub struct Terminal {
    pub session: Pid,
    pub foreground: Pid,
    /// Names the device without holding it open. None for the emulator's own terminal.
    pub node: Option<OwnedFd>,
    /// Whether the last key typed makes the next one plain.
    pub quotes_next: bool,
}

/// By their device numbers.
pub struct Terminals {
    pub all: BTreeMap<u32, Terminal>,
    /// The emulator's own, with which the first session starts.
    pub own: Option<u32>,
    /// Whether a guest has chosen the foreground group there, as a shell does.
    pub has_shell: bool,
    /// Whether the user has pressed Ctrl-Z there, and the first process is getting ready to stop.
    pub is_stop_wanted: bool,
}

impl Terminals {
    pub fn new() -> Self {
        let flags = OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        let opened = rustix::fs::open("/dev/tty", flags, Mode::empty());
        let own = opened.and_then(|fd| ioctl::number(&fd, TIOCGDEV)).ok();
        let first =
            Terminal { session: FIRST_PID, foreground: FIRST_PID, node: None, quotes_next: false };
        Self {
            all: own.zip(Some(first)).into_iter().collect(),
            own,
            has_shell: false,
            is_stop_wanted: false,
        }
    }

    pub fn of(&self, process: &Process) -> Option<&Terminal> {
        self.all.get(&process.family.terminal?)
    }

    /// The group that the keys of the emulator's own terminal signal.
    pub fn own_foreground(&self) -> Option<Pid> {
        Some(self.all.get(&self.own?)?.foreground)
    }
}

impl Kernel {
    pub(super) fn members(&self, group: Pid) -> impl Iterator<Item = &Process> {
        self.processes.values().filter(move |process| process.family.group == group)
    }

    pub(super) fn signal_group(&mut self, group: Pid, signal: Signal, info: SigInfo) {
        for pid in self.members(group).map(|process| process.pid).collect::<Vec<_>>() {
            self.signal_process(pid, signal, info);
        }
    }

    pub(super) fn signal_foreground(&mut self, device: u32, signal: Signal) {
        if let Some(terminal) = self.terminals.all.get(&device) {
            self.signal_group(terminal.foreground, signal, SigInfo::KERNEL);
        }
    }

    /// Whether no shell could continue the group: no member has a parent in another group of its
    /// session. The user's shell counts as such a parent of the first process.
    pub(super) fn is_orphaned(&self, group: Pid) -> bool {
        !self.members(group).any(|member| match self.processes.get(&member.parent) {
            Some(Process { family, .. }) => {
                family.group != group && family.session == member.family.session
            }
            None => (member.pid, member.parent) == (FIRST_PID, INIT_PID),
        })
    }

    /// Hangs up on a group that has stopped members, and that an exit has just orphaned.
    pub(super) fn wake_orphans(&mut self, group: Pid) {
        if self.is_orphaned(group) && self.members(group).any(|member| member.actions.stopped) {
            self.signal_group(group, Signal::HUP, SigInfo::KERNEL);
            self.signal_group(group, Signal::CONT, SigInfo::KERNEL);
        }
    }

    /// Stops the emulator as its user has asked, since only that stop is one that their shell sees.
    pub(super) fn suspend(&mut self) {
        self.terminals.is_stop_wanted = false;
        let _ =
            rustix::process::kill_process(rustix::process::getpid(), rustix::process::Signal::STOP);
        self.signal_group(self.processes[&FIRST_PID].family.group, Signal::CONT, SigInfo::user(0));
    }

    /// Takes a terminal away from its session.
    pub(super) fn release_terminal(&mut self, device: u32) -> Option<Terminal> {
        for process in self.processes.values_mut() {
            process.family.terminal.take_if(|own| *own == device);
        }
        self.terminals.all.remove(&device)
    }

    /// Tells the leaders of sessions whose pseudo-terminals have lost their masters.
    pub(super) fn notice_hangups(&mut self) {
        let is_gone = |node: &OwnedFd| Stat::of(node).is_ok_and(|stat| stat.links == 0);
        while let Some((&device, &Terminal { session, foreground, .. })) = self
            .terminals
            .all
            .iter()
            .find(|(_, terminal)| terminal.node.as_ref().is_some_and(is_gone))
        {
            self.release_terminal(device);
            if let Some(leader) = self.processes.get_mut(&session) {
                leader.family.last_foreground = Some(foreground);
            }
            self.signal_process(session, Signal::HUP, SigInfo::KERNEL);
            self.signal_process(session, Signal::CONT, SigInfo::KERNEL);
        }
    }

    /// Hangs up on the foreground group of a session whose leader has ended.
    pub(super) fn end_session(&mut self, leader: &Process) {
        if let Some(terminal) = leader.family.terminal.and_then(|own| self.release_terminal(own)) {
            self.signal_group(terminal.foreground, Signal::HUP, SigInfo::KERNEL);
        } else if let Some(group) = leader.family.last_foreground {
            self.signal_group(group, Signal::HUP, SigInfo::KERNEL);
            self.signal_group(group, Signal::CONT, SigInfo::KERNEL);
        }
    }
}
