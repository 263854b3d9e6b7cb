//! The notes of a core file: the process, the registers of its threads, and the files that it maps.

use engine::debuggee::Debuggee;

use crate::ptrace::thread_id;
use crate::{Kernel, PAGE_SIZE, Record, SigInfo, Signal, Tid};

const NT_PRSTATUS: u32 = 1;
const NT_PRFPREG: u32 = 2;
const NT_PRPSINFO: u32 = 3;
const NT_AUXV: u32 = 6;
const NT_SIGINFO: u32 = u32::from_be_bytes(*b"SIGI");
const NT_FILE: u32 = u32::from_be_bytes(*b"FILE");
const AT_SYSINFO_EHDR: u64 = 33;

fn note(kind: u32, body: &[u8]) -> Vec<u8> {
    let head = Record::default().ints(&[5, body.len() as u32, kind]).bytes(b"CORE").pad_to(20);
    head.bytes(body).pad_to(20 + body.len().next_multiple_of(4)).to_vec()
}

impl Kernel {
    /// The thread that has crashed comes first, which makes it gdb's current one.
    pub(super) fn notes(
        &self,
        tid: Tid,
        signal: Signal,
        info: SigInfo,
        vdso: Option<u64>,
    ) -> Vec<u8> {
        let vdso = vdso.map_or_else(Record::default, |at| Record::of(&[AT_SYSINFO_EHDR, at]));
        let mut notes = vec![
            note(NT_PRPSINFO, &self.process_info(tid)),
            self.thread_notes(tid, signal),
            note(NT_SIGINFO, &info.record(signal)),
            note(NT_AUXV, &vdso.bytes(&self.space(tid).auxiliary_vector)),
            note(NT_FILE, &self.mapped_files(tid)),
        ];
        let others = self.threads_of(self.threads[&tid].pid).into_iter().filter(|&own| own != tid);
        notes.extend(others.map(|other| self.thread_notes(other, signal)));
        notes.concat()
    }

    /// The numbers of a thread's parent, group and session.
    fn relatives(&self, tid: Tid) -> [u32; 3] {
        let process = &self.processes[&self.threads[&tid].pid];
        [process.parent, process.family.group, process.family.session].map(|pid| pid as u32)
    }

    /// A `struct elf_prstatus` with no times, and the float registers.
    fn thread_notes(&self, tid: Tid, signal: Signal) -> Vec<u8> {
        let (thread, number) = (&self.threads[&tid], signal.number().into());
        let registers = self.registers(thread_id(tid)).expect("the thread is alive");
        let status = (Record::default().ints(&[number, 0, 0, number]))
            .words(&[self.pending_signals(tid), thread.signals.blocked])
            .u32(tid as u32)
            .ints(&self.relatives(tid))
            .pad_to(112)
            .u64(registers.pc)
            .words(&registers.x[1..])
            .u64(1);
        let floats = Record::of(&registers.f).u64(registers.fcsr.into());
        [note(NT_PRSTATUS, &status), note(NT_PRFPREG, &floats)].concat()
    }

    /// A `struct elf_prpsinfo`.
    fn process_info(&self, tid: Tid) -> Record {
        use rustix::process::{getgid, getuid};
        let (thread, arguments) = (&self.threads[&tid], &self.space(tid).layout.arguments);
        let mut line =
            vec![0; (arguments.end - arguments.start).saturating_sub(1).min(79) as usize];
        self.inspect(tid, arguments.start, &mut line);
        line.iter_mut().filter(|byte| **byte == 0).for_each(|byte| *byte = b' ');
        (Record::default().bytes(b"\0R").pad_to(16))
            .ints(&[getuid().as_raw(), getgid().as_raw(), thread.pid as u32])
            .ints(&self.relatives(tid))
            .bytes(&thread.name)
            .pad_to(56)
            .bytes(&line)
            .pad_to(136)
    }

    fn mapped_files(&self, tid: Tid) -> Record {
        let (mut places, mut paths) = (Vec::new(), Vec::new());
        let (space, heaps) = (self.space(tid), self.heap_images(tid));
        for (range, vma) in space.areas() {
            if let Some(backing) = &vma.backing
                && let Some(path) = backing.object.path()
                && !heaps.iter().any(|heap| heap.overlaps(&range))
            {
                places.extend([range.start, range.end, backing.offset / PAGE_SIZE]);
                paths.extend(self.roots.guest_path(&path).into_iter().chain([0]));
            }
        }
        Record::of(&[places.len() as u64 / 3, PAGE_SIZE]).words(&places).bytes(&paths)
    }
}
