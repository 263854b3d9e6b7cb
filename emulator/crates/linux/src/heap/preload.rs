//! Puts an unmodified Linux program on another allocator, by the [`Route`] that suits it.
//!
//! A dynamic program gets it from its own loader, for glibc through `/etc/ld.so.preload`. Unlike
//! `LD_PRELOAD` that leaves the environment alone, and reaches children whatever theirs is.

use std::collections::BTreeMap;
use std::sync::Arc;

use machine::elf::{self, Program};

use super::route::{self, Route};
use super::splice::{self, GUARD_PREFIX};
use super::{Allocator, Heap, dynamic};
use crate::exec::Invocation;
use crate::fs::{OpenFile, sealed};
use crate::{Error, Kernel, Tid};

const PRELOAD_LIST: &str = "/etc/ld.so.preload";
/// Where the guest finds the library. The list cannot hold a path with a space in it.
const LIBRARY_PATH: &str = "/.memento/heap.so";
/// Our own heaps look up one of these, followed by the path of a library that defines `malloc`.
const NOTICES: [(&str, &str); 2] = [
    (
        "/.memento/ahead/",
        "is preloaded with a malloc of its own, so the heap serves only what that passes on",
    ),
    (
        "/.memento/behind/",
        "has a malloc of its own, which does not see the objects that the heap serves",
    ),
];

/// CPython serves small objects from pools of its own unless this is in its environment.
const PYTHON_SETTING: &str = "PYTHONMALLOC=malloc";

/// The allocator that takes the place of the program's own.
pub struct Preload {
    /// As `--heap` has it.
    name: String,
    /// A heap of our own, which can be spliced in too.
    own: Option<&'static Allocator>,
    needs_glibc: bool,
    list: Arc<OpenFile>,
    library: Arc<OpenFile>,
    /// The same with the functions that stand in front of those of jemalloc and its like.
    with_guards: Arc<OpenFile>,
}

/// The library that a process finds, if it has one.
#[derive(Clone, Default)]
pub struct Library(Option<Arc<OpenFile>>);

impl Preload {
    /// None for a heap that changes nothing in the program.
    pub fn new(heap: &Heap) -> Result<Option<Self>, Error> {
        let hold = |bytes: &[u8]| {
            sealed(bytes).map_err(|error| Error::host("hold the heap's library", error))
        };
        let list = || hold(LIBRARY_PATH.as_bytes());
        Ok(Some(match heap {
            Heap::Unchanged | Heap::System => return Ok(None),
            &Heap::Own(own) => {
                let plain = without_guards(own);
                let library = hold(plain.as_ref().map_or(own.image, Program::bytes))?;
                let (name, with_guards, own) = (own.name.into(), hold(own.image)?, Some(own));
                Self { name, own, needs_glibc: false, list: list()?, library, with_guards }
            }
            Heap::Library(path) => {
                let name = path.display().to_string();
                let library = hold(&elf::read_library(path, &["malloc", "free"])?)?;
                let needed = Program::read_image(&name, path).map(|image| dynamic::needed(&image));
                let needs_glibc = needed.iter().flatten().any(|name| name == "libc.so.6");
                let with_guards = library.clone();
                Self { name, own: None, needs_glibc, list: list()?, library, with_guards }
            }
        }))
    }

    /// Whether it takes CPython's small objects by itself, as the front end does once it is preloaded.
    fn reaches_into(&self, python: &Program) -> bool {
        self.own.is_some_and(|own| own.reaches_python)
            && python.interpreter.is_some()
            && python.extent_of("malloc").is_none()
    }

    /// Changes `program` or its arguments as its route needs. Gives its library, and warnings.
    fn adapt(
        &self,
        program: &mut Program,
        invocation: &mut Invocation,
    ) -> Result<(Library, Vec<String>), Error> {
        let is_static = program.interpreter.is_none() && !program.has_symbols();
        let cannot_load =
            || program.error("is static or has its own malloc, so it cannot load a --heap library");
        let (route, warning) = route::choose(program, &self.name).map_err(|refusal| {
            if is_static && self.own.is_none() { cannot_load() } else { refusal }
        })?;
        let mut warnings = Vec::from_iter(warning);
        let library =
            if route::links_allocator(program) { &self.with_guards } else { &self.library };
        match (route, self.own) {
            (Route::Splice | Route::Nothing, None) => return Err(cannot_load()),
            (Route::Nothing, _) => return Ok((Library(None), warnings)),
            // A second copy from the loader would be a second heap.
            (Route::Splice, Some(own)) => {
                let image = Program::parse(own.name, own.image.to_vec())?;
                warnings.extend(splice::splice(program, &image)?);
                return Ok((Library(None), warnings));
            }
            (Route::List, _) => {}
            _ if self.needs_glibc => {
                return Err(program.error(format!("uses musl, but {} needs glibc", self.name)));
            }
            (Route::Needed, _) => dynamic::need_first(program, LIBRARY_PATH)?,
            (Route::Option, _) => {
                let place = invocation.args.len().min(1);
                invocation.args.splice(place..place, ["--preload", LIBRARY_PATH].map(Vec::from));
            }
        }
        Ok((Library(Some(library.clone())), warnings))
    }
}

/// A program that has none of those allocators may probe for their functions, and must not find ours.
fn without_guards(heap: &Allocator) -> Option<Program> {
    let mut image = Program::parse(heap.name, heap.image.to_vec()).ok()?;
    let guards = BTreeMap::from_iter(image.symbols_with_prefix(GUARD_PREFIX));
    dynamic::hide(&mut image, |name| guards.contains_key(name))?;
    Some(image)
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
    ) -> Result<Library, Error> {
        if self.preload.is_none() && self.watcher.census.is_none() {
            return Ok(Library(None));
        }
        let is_reached = |preload: &Preload| preload.reaches_into(program);
        let hides_objects = is_python(program) && !self.preload.as_ref().is_some_and(is_reached);
        let adapted = self.preload.as_ref().map(|preload| preload.adapt(program, invocation));
        let (library, warnings) = match adapted.transpose() {
            Ok(adapted) => adapted.unwrap_or_default(),
            Err(refusal) if self.processes.is_empty() => return Err(refusal),
            Err(refusal) => {
                self.warn_once(format!("a child keeps its own allocator: {refusal}"));
                return Ok(Library(None));
            }
        };
        warnings.into_iter().for_each(|warning| self.warn_once(warning));
        if hides_objects && !invocation.env.iter().any(|name| name.starts_with(b"PYTHONMALLOC=")) {
            invocation.env.push(PYTHON_SETTING.into());
            self.warn_once(format!(
                "CPython runs with {PYTHON_SETTING}, so that its small objects reach the heap"
            ));
        }
        Ok(library)
    }

    /// The file that stands at `path` in the guest alone, for a thread whose process has a library.
    pub(crate) fn heap_file(&mut self, tid: Tid, path: &[u8]) -> Option<Arc<OpenFile>> {
        let (preload, library) = (self.preload.as_ref()?, self.space(tid).heap.library.0.as_ref()?);
        if path == PRELOAD_LIST.as_bytes() {
            return Some(preload.list.clone());
        } else if path == LIBRARY_PATH.as_bytes() {
            return Some(library.clone());
        }
        for (prefix, notice) in NOTICES {
            if let Some(library) = path.strip_prefix(prefix.as_bytes()) {
                self.warn_once(format!("{} {notice}", library.escape_ascii()));
            }
        }
        None
    }
}
