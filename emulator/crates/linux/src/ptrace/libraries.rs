//! The libraries of a process, by its dynamic linker's list, and the heap's code among them.

use engine::debuggee::ThreadId;

use crate::fs::PATH_MAX;
use crate::{Kernel, Program, Tid};

/// Where a debugger finds the file of a heap that the dynamic linker has loaded.
pub const HEAP_PATH: &str = "/.memento/heap.so";
/// The same for one that was spliced into the program.
const SPLICED_PATH: &str = "/.memento/spliced-heap.so";
/// The host's name for a file that [`sealed`](crate::fs::sealed) has made. Only a heap's has code.
const SEALED: &[u8] = b"/memfd:memento ";

const DT_DEBUG: u64 = 21;
/// The guest may have damaged a list, so that it never ends.
const MAX_ENTRIES: usize = 4096;

/// A `struct link_map`.
pub struct Library {
    /// Its own address.
    pub link_map: u64,
    /// The address of its namespace's `struct r_debug`.
    pub namespace: u64,
    pub bias: u64,
    pub dynamic_section: u64,
    pub path: Vec<u8>,
    /// Whether the file exists in the guest alone.
    pub is_heap: bool,
}

pub struct Libraries {
    /// The program's own entry.
    pub program: Option<u64>,
    pub others: Vec<Library>,
}

impl Kernel {
    /// None unless a heap is among them. A debugger can then read the list by itself.
    pub fn libraries_with_heap(&self, thread: ThreadId) -> Option<Libraries> {
        let tid = self.traced(thread)?.0;
        let mut listed = self.link_maps(tid).into_iter();
        let (program, first) = listed.next().map(|own| (own.link_map, own.namespace)).unzip();
        let spliced = self.spliced(tid).and_then(|part| {
            let (dynamic_section, bias) = (part.dynamic_section()?, part.bias());
            let (path, namespace) = (SPLICED_PATH.into(), first.unwrap_or(0));
            // No linker knows of it, and any address of its own will do as a name.
            let link_map = dynamic_section;
            Some(Library { link_map, namespace, bias, dynamic_section, path, is_heap: true })
        });
        let others = Vec::from_iter(listed.filter(|own| !own.path.is_empty()).chain(spliced));
        others.iter().any(|own| own.is_heap).then_some(Libraries { program, others })
    }

    fn spliced(&self, tid: Tid) -> Option<&Program> {
        self.space(tid).layout.program.as_ref()?.parts.first()
    }

    fn preloaded(&self, tid: Tid) -> Option<Program> {
        let space = self.space(tid);
        let mut sealed = space.areas().filter(|(_, vma)| {
            let path = vma.backing.as_ref().and_then(|backing| backing.object.path());
            path.is_some_and(|path| path.starts_with(SEALED))
        });
        sealed.find_map(|(range, _)| space.image_at(range.start))
    }

    /// The copies of the heap's code in the thread's address space, a spliced one first.
    pub(crate) fn heap_images(&self, tid: Tid) -> Vec<Program> {
        self.spliced(tid).cloned().into_iter().chain(self.preloaded(tid)).collect()
    }

    /// The one that a debugger knows by this path.
    pub(super) fn heap_image(&self, tid: Tid, path: &[u8]) -> Option<Program> {
        match str::from_utf8(path).ok()? {
            SPLICED_PATH => self.spliced(tid).cloned(),
            HEAP_PATH => self.preloaded(tid),
            _ => None,
        }
    }

    /// The entries of all namespaces, the program's first.
    pub(super) fn link_maps(&self, tid: Tid) -> Vec<Library> {
        let field = |base: u64, index: u64| self.inspect_word(tid, base.wrapping_add(8 * index));
        let pointer = |base, index| field(base, index).filter(|&address| address != 0);
        // From version 2 on, `r_debug` ends with a pointer to the next namespace's.
        let namespaces = std::iter::successors(self.rendezvous(tid), |&debug| {
            pointer(debug, 5).filter(|_| field(debug, 0).is_some_and(|version| version as u32 > 1))
        });
        let entries = namespaces.take(MAX_ENTRIES).flat_map(|debug| {
            let list = std::iter::successors(pointer(debug, 1), move |&entry| pointer(entry, 3));
            list.map(move |entry| (debug, entry))
        });
        let read = |(namespace, link_map)| {
            let (bias, dynamic_section) = (field(link_map, 0)?, field(link_map, 2)?);
            let path = self.inspect_string(tid, field(link_map, 1)?);
            let is_heap = path == HEAP_PATH.as_bytes();
            Some(Library { link_map, namespace, bias, dynamic_section, path, is_heap })
        };
        entries.take(MAX_ENTRIES).map_while(read).collect()
    }

    /// The address of the dynamic linker's `struct r_debug`.
    fn rendezvous(&self, tid: Tid) -> Option<u64> {
        let program = self.space(tid).layout.program.as_ref()?;
        let (start, word) = (program.dynamic_section()?, |address| self.inspect_word(tid, address));
        let entries = (0..MAX_ENTRIES as u64).map(|index| start.wrapping_add(16 * index));
        let mut entries = entries.take_while(|&entry| word(entry).is_some_and(|tag| tag != 0));
        match entries.find(|&entry| word(entry) == Some(DT_DEBUG)) {
            Some(entry) => word(entry + 8).filter(|&address| address != 0),
            // The linker itself is run as the program.
            None => program.symbol("_r_debug"),
        }
    }

    fn inspect_string(&self, tid: Tid, address: u64) -> Vec<u8> {
        let byte = |index| {
            let mut byte = [0];
            self.inspect(tid, address.wrapping_add(index), &mut byte)?;
            Some(byte[0]).filter(|&byte| byte != 0)
        };
        (0..PATH_MAX as u64).map_while(byte).collect()
    }
}
