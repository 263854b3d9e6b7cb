//! Puts an unmodified Linux program on another allocator.
//!
//! A dynamic program gets it from its own loader, through `/etc/ld.so.preload`. Unlike
//! `LD_PRELOAD` that leaves the environment alone, and reaches children whatever theirs is.
//! A program that holds its own `malloc` has the front end spliced in.

use std::borrow::Cow;
use std::sync::Arc;

use machine::elf::{self, Program};

use super::{Allocator, Heap, splice};
use crate::exec::Invocation;
use crate::fs::{OpenFile, sealed};
use crate::{Error, Kernel};

const PRELOAD_LIST: &str = "/etc/ld.so.preload";
/// Where the guest finds the library. The list cannot hold a path with a space in it.
const LIBRARY_PATH: &str = "/.memento/heap.so";

/// CPython serves small objects from pools of its own unless this is in its environment.
const PYTHON_SETTING: &str = "PYTHONMALLOC=malloc";

/// The allocator that takes the place of the program's own.
pub struct Preload {
    library: Cow<'static, [u8]>,
    /// A heap of our own, which can be spliced in too.
    own: Option<&'static Allocator>,
    /// The files that the guest must find, each with its path.
    files: [(&'static str, Arc<OpenFile>); 2],
}

impl Preload {
    /// None for a heap that changes nothing in the program.
    pub fn new(heap: &Heap) -> Result<Option<Self>, Error> {
        let (library, own): (Cow<[u8]>, _) = match heap {
            Heap::Unchanged | Heap::System => return Ok(None),
            &Heap::Own(own) => (own.image.into(), Some(own)),
            Heap::Library(path) => (elf::read_library(path, &["malloc", "free"])?.into(), None),
        };
        let hold =
            |bytes| sealed(bytes).map_err(|error| Error::host("hold the heap's library", error));
        let files =
            [(PRELOAD_LIST, hold(LIBRARY_PATH.as_bytes())?), (LIBRARY_PATH, hold(&library)?)];
        Ok(Some(Self { library, own, files }))
    }

    /// Whether it takes CPython's small objects by itself, as the front end does once it is preloaded.
    fn reaches_into(&self, python: &Program) -> bool {
        self.own.is_some_and(|own| own.reaches_python)
            && python.interpreter.is_some()
            && python.extent_of("malloc").is_none()
    }

    /// The file that stands at `path` in the guest alone.
    pub fn file(&self, path: &[u8]) -> Option<Arc<OpenFile>> {
        self.files.iter().find(|(own, _)| own.as_bytes() == path).map(|(_, file)| file.clone())
    }

    /// Changes `program`, before it is loaded, if preloading would not reach its `malloc`.
    fn adapt(&self, program: &mut Program) -> Result<(), Error> {
        let has_own = ["malloc", "free"].iter().all(|name| program.extent_of(name).is_some());
        // The dynamic loader is static itself, and can be run as a program.
        let is_dynamic =
            program.interpreter.is_some() || program.extent_of("_rtld_global").is_some();
        if is_dynamic && !has_own {
            return Ok(());
        }
        let Some(&Allocator { name: heap, .. }) = self.own else {
            return Err(program
                .error("is static or has its own malloc, so it cannot load a --heap library"));
        };
        if has_own {
            splice::splice(program, &Program::parse(heap, self.library.to_vec())?)
        } else if program.has_symbols() {
            Ok(())
        } else {
            Err(program.error(format!(
                "is static and stripped, so --heap {heap} cannot find its malloc: keep its symbols, \
                 or link it dynamically. If it turns the unit on itself, leave --heap out"
            )))
        }
    }
}

/// Whether `program` is CPython, or embeds it.
fn is_python(program: &Program) -> bool {
    ["Py_BytesMain", "Py_Main", "Py_Initialize", "Py_InitializeFromConfig"]
        .iter()
        .any(|name| program.links_by_name(name))
}

impl Kernel {
    /// Readies a program for the chosen heap, or for a census. One that cannot have the heap is
    /// refused if it is the first, while a child runs on its own allocator.
    pub(crate) fn adapt_to_heap(
        &mut self,
        program: &mut Program,
        invocation: &mut Invocation,
    ) -> Result<(), Error> {
        if self.preload.is_none() && self.watcher.census.is_none() {
            return Ok(());
        }
        let is_reached = |preload: &Preload| preload.reaches_into(program);
        let hides_objects = is_python(program) && !self.preload.as_ref().is_some_and(is_reached);
        if let Some(Err(refusal)) = self.preload.as_ref().map(|preload| preload.adapt(program)) {
            if self.processes.is_empty() {
                return Err(refusal);
            }
            self.warn_once(format!("a child keeps its own allocator: {refusal}"));
        } else if !invocation.env.iter().any(|variable| variable.starts_with(b"PYTHONMALLOC="))
            && hides_objects
        {
            invocation.env.push(PYTHON_SETTING.into());
            self.warn_once(format!(
                "CPython runs with {PYTHON_SETTING}, so that its small objects reach the heap"
            ));
        }
        Ok(())
    }
}
