//! Puts an unmodified Linux program on another allocator.
//!
//! A dynamic program gets it from its own loader, through `/etc/ld.so.preload`. Unlike
//! `LD_PRELOAD` that leaves the environment alone, and reaches children whatever theirs is.
//! A program that holds its own `malloc` has the front end spliced in.

use std::borrow::Cow;

use machine::elf::{self, Program};
use machine::error::Error;

use super::{Allocator, Heap, splice};

const PRELOAD_LIST: &str = "/etc/ld.so.preload";
/// Where the guest finds the library. The list cannot hold a path with a space in it.
const LIBRARY_PATH: &str = "/.memento/heap.so";

/// CPython serves small objects from pools of its own unless this is in its environment.
pub const PYTHON_SETTING: &str = "PYTHONMALLOC=malloc";

/// The allocator that takes the place of the program's own.
pub struct Replacement {
    library: Cow<'static, [u8]>,
    /// A heap of our own, which can be spliced in too.
    own: Option<&'static Allocator>,
}

impl Replacement {
    /// None for a heap that changes nothing in the program.
    pub fn new(heap: &Heap) -> Result<Option<Self>, Error> {
        Ok(match heap {
            Heap::Unchanged | Heap::System => None,
            &Heap::Own(own) => Some(Self { library: own.image.into(), own: Some(own) }),
            Heap::Library(path) => {
                let library = elf::read_library(path, &["malloc", "free"])?;
                Some(Self { library: library.into(), own: None })
            }
        })
    }

    /// Whether it takes CPython's small objects by itself, as the front end does once it is preloaded.
    pub fn reaches_into(&self, python: &Program) -> bool {
        self.own.is_some_and(|own| own.reaches_python)
            && python.interpreter.is_some()
            && python.extent_of("malloc").is_none()
    }

    /// The files that the guest must find, each with its path.
    pub fn files(&self) -> [(&'static str, &[u8]); 2] {
        [(PRELOAD_LIST, LIBRARY_PATH.as_bytes()), (LIBRARY_PATH, &self.library)]
    }

    /// Changes `program`, before it is loaded, if preloading would not reach its `malloc`.
    pub fn adapt(&self, program: &mut Program) -> Result<(), Error> {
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
pub fn is_python(program: &Program) -> bool {
    ["Py_BytesMain", "Py_Main", "Py_Initialize", "Py_InitializeFromConfig"]
        .iter()
        .any(|name| program.links_by_name(name))
}
