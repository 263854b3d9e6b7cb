//! `stat`, `statm` and `status`.

use super::machine::hart_list;
use super::process::{Living, Task};
use crate::abi::ticks;
use crate::credentials::Ids;
use crate::mm::{AddressSpace, Vma};
use crate::usage::Usage;
use crate::{Access, PAGE_SIZE, USER, uapi};

fn code_bytes(space: &AddressSpace) -> [u64; 2] {
    let is_code = |vma: &Vma| vma.protection.allows(Access::Fetch);
    [USER.start..space.brk.start, space.brk.start..USER.end]
        .map(|part| space.bytes_of(part, is_code))
}

impl Task<'_> {
    fn state(&self) -> &'static str {
        match self.living {
            None => "Z (zombie)",
            Some(_) if self.process.actions.stopped => "T (stopped)",
            Some(living) if self.kernel.scheduler.is_blocked(living.tid) => "S (sleeping)",
            Some(_) => "R (running)",
        }
    }

    fn usage(&self) -> Usage {
        let own = self.living.filter(|_| !self.is_whole).map(|living| living.thread.usage);
        own.unwrap_or(self.process.usage)
    }

    pub fn stat(&self) -> Vec<u8> {
        let (process, family, used) = (self.process, &self.process.family, self.usage());
        let [user, system] = used.user_and_system_nanos().map(ticks);
        let [children_user, children_system] = family.children.user_and_system_nanos().map(ticks);
        let foreground =
            self.kernel.terminals.of(process).map_or(-1, |terminal| terminal.foreground);
        let nice = self.living.map_or(0, |living| living.thread.ties.nice);
        let [ignored, caught] = process.actions.ignored_and_caught();
        // By the numbers that proc(5) gives the fields.
        let mut fields = [0i128; 53];
        for (number, value) in [
            (4, process.parent),
            (5, family.group),
            (6, family.session),
            (8, foreground),
            (18, 20 + nice),
            (19, nice),
        ] {
            fields[number] = value.into();
        }
        let always = [
            (7, family.terminal.unwrap_or(0).into()),
            (10, used.page_faults),
            (11, family.children.page_faults),
            (14, user),
            (15, system),
            (16, children_user),
            (17, children_system),
            (20, self.threads().len() as u64),
            (22, ticks(family.started)),
            (25, process.limits.soft(uapi::RLIMIT_RSS)),
            (33, ignored),
            (34, caught),
            (38, family.exit_signal.map_or(0, |signal| signal.number().into())),
            (52, family.end.map_or(0, |end| end.wait_status().into())),
        ];
        let living = self.living.map(|Living { tid, thread, space }| {
            [
                (23, space.vmas.bytes),
                (24, space.resident.pages),
                (28, space.layout.stack_pointer),
                (31, thread.signals.pending.set()),
                (32, thread.signals.blocked),
                (39, self.kernel.scheduler.hart_running(tid).unwrap_or(0) as u64),
                (41, thread.ties.policy.into()),
                (47, space.brk.start),
                (48, space.layout.arguments.start),
                (49, space.layout.arguments.end),
                (50, space.layout.environment.start),
                (51, space.layout.environment.end),
            ]
        });
        for (number, value) in always.into_iter().chain(living.into_iter().flatten()) {
            fields[number] = value.into();
        }
        let rest = fields.map(|field| field.to_string())[4..].join(" ");
        let (head, tail) = (format!("{} (", self.id), format!(") {} {rest}\n", &self.state()[..1]));
        [head.as_bytes(), self.name(), tail.as_bytes()].concat()
    }

    pub fn statm(&self) -> String {
        let bytes = self.living.map_or([0; 7], |Living { space, .. }| {
            let resident = space.resident.pages * PAGE_SIZE;
            let shared = resident.saturating_sub(self.resident(space, USER).anonymous);
            let data = space.bytes_of(USER, Vma::is_data) + (USER.end - space.layout.stack);
            [space.vmas.bytes, resident, shared, code_bytes(space)[0], 0, data, 0]
        });
        bytes.map(|bytes| (bytes / PAGE_SIZE).to_string()).join(" ") + "\n"
    }

    fn memory_rows(&self, space: &AddressSpace) -> [(&'static str, String); 12] {
        let (resident, [program, libraries]) =
            (space.resident.pages * PAGE_SIZE, code_bytes(space));
        let anonymous = self.resident(space, USER).anonymous;
        [
            ("VmPeak", space.vmas.peak_bytes),
            ("VmSize", space.vmas.bytes),
            ("VmLck", space.bytes_of(USER, Vma::is_locked)),
            ("VmHWM", space.resident.peak * PAGE_SIZE),
            ("VmRSS", resident),
            ("RssAnon", anonymous),
            ("RssFile", resident.saturating_sub(anonymous)),
            ("VmData", space.bytes_of(USER, Vma::is_data)),
            ("VmStk", USER.end - space.layout.stack),
            ("VmExe", program),
            ("VmLib", libraries),
            ("VmSwap", 0),
        ]
        .map(|(name, bytes)| (name, format!("{:8} kB", bytes >> 10)))
    }

    pub fn status(&self) -> String {
        let (process, credentials, used) = (self.process, &self.process.credentials, self.usage());
        let ids = |Ids { real, effective, saved, files }| {
            format!("{real}\t{effective}\t{saved}\t{files}")
        };
        let set = |bits: u64| format!("{bits:016x}");
        let [ignored, caught] = process.actions.ignored_and_caught();
        let signals = self.living.map(|living| &living.thread.signals);
        let barred = self.living.map_or(0, |living| living.thread.ties.barred_harts);
        let harts = u64::MAX >> (64 - self.kernel.machine.harts.len()) & !barred;
        let first = [
            ("Name", String::from_utf8_lossy(self.name()).replace('\n', r"\n")),
            ("Umask", format!("{:04o}", process.umask)),
            ("State", self.state().into()),
            ("Tgid", process.pid.to_string()),
            ("Pid", self.id.to_string()),
            ("PPid", process.parent.to_string()),
            ("TracerPid", "0".into()),
            ("Uid", ids(credentials.users)),
            ("Gid", ids(credentials.groups)),
            ("Groups", credentials.supplementary.iter().map(|id| format!("{id} ")).collect()),
        ];
        let last = [
            ("Threads", self.threads().len().to_string()),
            ("SigPnd", set(signals.map_or(0, |signals| signals.pending.set()))),
            ("ShdPnd", set(process.actions.pending.set())),
            ("SigBlk", set(signals.map_or(0, |signals| signals.blocked))),
            ("SigIgn", set(ignored)),
            ("SigCgt", set(caught)),
            ("CapInh", set(credentials.capabilities.inheritable.bits())),
            ("CapPrm", set(credentials.capabilities.permitted.bits())),
            ("CapEff", set(credentials.capabilities.effective.bits())),
            ("CapBnd", set(credentials.bounding.bits())),
            ("NoNewPrivs", u8::from(process.settings.no_new_privileges).to_string()),
            ("Seccomp", "0".into()),
            ("Cpus_allowed_list", hart_list(harts)),
            ("voluntary_ctxt_switches", used.waits.to_string()),
            ("nonvoluntary_ctxt_switches", used.preemptions.to_string()),
        ];
        let memory = self.living.map(|living| self.memory_rows(living.space));
        let rows = first.into_iter().chain(memory.into_iter().flatten()).chain(last);
        rows.map(|(name, value)| format!("{name}:\t{value}\n")).collect()
    }
}
