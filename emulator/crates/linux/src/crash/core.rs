//! A core file, as Linux writes it: an ELF file of notes, and then of the process's memory.

use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use engine::debuggee::ThreadId;
use machine::elf::PROGRAM_HEADER_SIZE;

use crate::mm::{Protection, USER, Vma};
use crate::{Access, Kernel, PAGE_SIZE, Program, Record, SigInfo, Signal, Tid};

/// QUIT, ILL, TRAP, ABRT, BUS, FPE, SEGV, XCPU, XFSZ and SYS.
const DUMPING: [u8; 10] = [3, 4, 5, 6, 7, 8, 11, 24, 25, 31];
/// Where the file holds the heap's symbols, past all that the guest can map. They pose as the vDSO,
/// since that is the one image that gdb reads from a core itself.
const HEAP_SYMBOLS: u64 = USER.end;

const HEADER_SIZE: u64 = 64;
const PT_LOAD: u32 = 1;
const PT_NOTE: u32 = 4;
/// With this many segments or more, the first section header has their number.
const PN_XNUM: usize = 0xffff;

/// A core file, and the host's paths that gdb needs with it.
pub struct Core {
    pub bytes: Vec<u8>,
    pub program: PathBuf,
    /// Where a dynamic program has its libraries, unless they are the host's.
    pub sysroot: Option<PathBuf>,
}

#[derive(Default)]
pub struct Cores {
    are_wanted: bool,
    latest: Option<Core>,
}

impl Cores {
    pub fn are_wanted(&self) -> bool {
        self.are_wanted
    }
}

struct Segment {
    range: Range<u64>,
    protection: Protection,
    /// The start of its memory. The rest is zeros, or is in the file that it maps.
    bytes: Vec<u8>,
}

impl Kernel {
    /// From now on, keeps the core of the last process that crashes.
    pub fn keep_cores(&mut self) {
        self.cores.are_wanted = true;
    }

    pub fn take_core(&mut self) -> Option<Core> {
        self.cores.latest.take()
    }

    /// Hears that a signal is about to end the thread's process.
    pub(crate) fn dump_core(&mut self, tid: Tid, signal: Signal, info: SigInfo) {
        if self.cores.are_wanted && DUMPING.contains(&signal.number()) {
            self.cores.latest = self.core(tid, signal, info);
        }
    }

    /// A core of the thread's process as it is now, for a debugger.
    pub fn core_of(&self, thread: ThreadId) -> Option<Core> {
        let tid = self.traced(thread)?.0;
        let (signal, info) = self.open_signal(tid).unwrap_or((Signal::TRAP, SigInfo::KERNEL));
        self.core(tid, signal, info)
    }

    fn core(&self, tid: Tid, signal: Signal, info: SigInfo) -> Option<Core> {
        let (space, mut segments, heaps) = (self.space(tid), Vec::new(), self.heap_images(tid));
        for (range, vma) in space.areas() {
            self.add_area(&mut segments, tid, range, &vma, &heaps);
        }
        for range in space.region_runs(&self.machine.bus.ram) {
            let bytes = self.contents(tid, range.clone());
            segments.push(Segment { range, protection: Protection::READ_WRITE, bytes });
        }
        let symbols = heaps.first().and_then(|heap| heap.as_vdso(HEAP_SYMBOLS));
        let notes = self.notes(tid, signal, info, symbols.as_ref().map(|_| HEAP_SYMBOLS));
        segments.extend(symbols.map(|bytes| {
            let range = HEAP_SYMBOLS..HEAP_SYMBOLS + bytes.len() as u64;
            Segment { range, protection: Protection::new(true, false, false), bytes }
        }));
        segments.sort_by_key(|segment| segment.range.start);
        let program = space.layout.program.as_ref()?;
        let sysroot = self.roots.sysroot.as_ref().filter(|_| program.interpreter.is_some());
        Some(Core {
            bytes: assemble(program, &notes, segments),
            program: program.path.clone().unwrap_or_else(|| program.name.clone().into()),
            sysroot: sysroot.map(|own| OsStr::from_bytes(&own.path).into()),
        })
    }

    /// One segment for each run of pages that no file can supply, so that untouched memory takes no room.
    fn add_area(
        &self,
        segments: &mut Vec<Segment>,
        tid: Tid,
        area: Range<u64>,
        vma: &Vma,
        heaps: &[Program],
    ) {
        let is_shared_memory = vma.is_shared() && !vma.writes_back();
        let is_heap = vma.backing.is_some() && heaps.iter().any(|heap| heap.overlaps(&area));
        let mut runs = self.space(tid).resident_runs(&self.machine.bus.ram, area.clone());
        if is_heap || is_shared_memory && area.end - area.start <= self.machine.bus.ram.size() {
            runs = vec![area.clone()];
        } else if runs.first().is_none_or(|first| first.start > area.start) {
            runs.insert(0, area.start..area.start);
        }
        for (index, run) in runs.iter().enumerate() {
            let end = runs.get(index + 1).map_or(area.end, |next| next.start);
            let bytes = self.contents(tid, run.clone());
            segments.push(Segment { range: run.start..end, protection: vma.protection, bytes });
        }
    }

    fn contents(&self, tid: Tid, range: Range<u64>) -> Vec<u8> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        let addresses = range.step_by(PAGE_SIZE as usize);
        for (address, page) in addresses.zip(bytes.chunks_mut(PAGE_SIZE as usize)) {
            // A page past the end of its file stays zeros, as on Linux.
            self.inspect(tid, address, page);
        }
        bytes
    }
}

fn assemble(program: &Program, notes: &[u8], segments: Vec<Segment>) -> Vec<u8> {
    const ET_CORE: u16 = 4;
    const EM_RISCV: u16 = 243;
    let count = segments.len() + 1;
    let is_extended = count >= PN_XNUM;
    let section = HEADER_SIZE + PROGRAM_HEADER_SIZE * count as u64;
    let notes_offset = section + HEADER_SIZE * u64::from(is_extended);
    // 64 bits, little-endian, version 1, for Linux. The flags tell the program's float ABI.
    let mut file = (Record::default().bytes(b"\x7fELF\x02\x01\x01\x03").pad_to(16))
        .u16(ET_CORE)
        .u16(EM_RISCV)
        .u32(1)
        .words(&[0, HEADER_SIZE, if is_extended { section } else { 0 }])
        .bytes(&program.bytes()[48..52])
        .u16(HEADER_SIZE as u16)
        .u16(PROGRAM_HEADER_SIZE as u16)
        .u16(count.min(PN_XNUM) as u16)
        .u16(HEADER_SIZE as u16)
        .u16(is_extended.into())
        .u16(0)
        .ints(&[PT_NOTE, 0])
        .words(&[notes_offset, 0, 0, notes.len() as u64, 0, 4]);
    let memory_offset = (notes_offset + notes.len() as u64).next_multiple_of(PAGE_SIZE);
    let mut offset = memory_offset;
    for Segment { range, protection, bytes } in &segments {
        let rights = [Access::Load, Access::Store, Access::Fetch];
        let flags = rights.iter().fold(0, |all, &own| all << 1 | u32::from(protection.allows(own)));
        let (saved, size) = (bytes.len() as u64, range.end - range.start);
        file =
            file.ints(&[PT_LOAD, flags]).words(&[offset, range.start, 0, saved, size, PAGE_SIZE]);
        offset += saved;
    }
    if is_extended {
        file = file.words(&[0, 0, 0, 0, 1]).ints(&[0, count as u32]).words(&[0, 0]);
    }
    let mut file = file.bytes(notes).pad_to(memory_offset as usize).to_vec();
    file.reserve((offset - memory_offset) as usize);
    segments.into_iter().for_each(|segment| file.extend(segment.bytes));
    file
}
