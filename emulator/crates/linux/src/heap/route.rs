//! Decides how a heap gets into a program, from what that defines and needs.

use super::dynamic;
use crate::{Error, Program};

/// What glibc demands of a `malloc` that replaces its own.
const WHOLE_FAMILY: [&str; 4] = ["malloc", "free", "calloc", "realloc"];
/// Part of the name of each allocator's library, and a function that only that allocator has.
const ALLOCATORS: [(&str, &str); 3] =
    [("jemalloc", "mallocx"), ("tcmalloc", "tc_malloc"), ("mimalloc", "mi_malloc")];
/// The same for the sanitizers that have an allocator.
const SANITIZERS: [(&str, &str); 4] = [
    ("libasan.", "__asan_init"),
    ("libtsan.", "__tsan_init"),
    ("liblsan.", "__lsan_init"),
    ("libhwasan.", "__hwasan_init"),
];
/// Only the allocators of glibc and musl have these.
const IN_C_LIBRARY: [&str; 2] = ["__libc_malloc", "__libc_malloc_impl"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Route {
    /// glibc's loader reads the list of libraries to preload.
    List,
    /// musl's loader reads no list, so the program comes to need the library.
    Needed,
    /// The program is musl's loader, which has an option for it.
    Option,
    /// The program holds the allocator that it uses.
    Splice,
    /// It is static, and never allocates.
    Nothing,
}

/// Whether jemalloc, tcmalloc or mimalloc is part of the program.
pub fn holds_allocator(program: &Program) -> bool {
    ALLOCATORS.iter().any(|(_, function)| program.extent_of(function).is_some())
}

/// Whether it needs one of them as a library. One that only a library needs comes after glibc's `malloc`.
pub fn links_allocator(program: &Program) -> bool {
    let needed = dynamic::needed(program);
    ALLOCATORS.iter().any(|(name, _)| needed.iter().any(|library| library.contains(name)))
}

/// The route for `--heap HEAP`, and a warning if the program may not behave or allocate as expected.
pub fn choose(program: &Program, heap: &str) -> Result<(Route, Option<String>), Error> {
    let defines = |name: &&str| program.extent_of(name).is_some();
    let needed = dynamic::needed(program);
    if SANITIZERS.iter().any(|(library, function)| {
        needed.iter().any(|name| name.starts_with(library)) || defines(function)
    }) {
        return Err(program.error(format!(
            "is built with a sanitizer, which needs its own allocator: leave --heap {heap} out"
        )));
    }
    let loader = match program.interpreter.as_ref().and_then(|path| path.file_name()) {
        Some(name) if name.as_encoded_bytes().starts_with(b"ld-musl") => Some(Route::Needed),
        Some(_) => Some(Route::List),
        // A dynamic loader is static itself, and can be run as a program.
        None if defines(&"_rtld_global") => return Ok((Route::List, None)),
        None if defines(&"__dls3") => return Ok((Route::Option, None)),
        None => None,
    };
    let name = &program.name;
    if !defines(&"malloc") {
        return match loader {
            Some(route) => Ok((route, None)),
            None if program.has_symbols() => Ok((Route::Nothing, None)),
            None => Err(program.error(format!(
                "is static and stripped, so --heap {heap} cannot find its malloc: keep its symbols, \
                 or link it dynamically. If it turns the unit on itself, leave --heap out"
            ))),
        };
    }
    if defines(&"free") && (IN_C_LIBRARY.iter().any(defines) || holds_allocator(program)) {
        return Ok((Route::Splice, None));
    }
    // Such a `malloc` only counts or checks, so it must run, with the heap behind it.
    let wraps = program.links_by_name("__libc_malloc");
    let may_wrap = wraps || ["dlsym", "dlvsym"].iter().any(|name| program.links_by_name(name));
    let is_whole = WHOLE_FAMILY.iter().all(defines);
    Ok(match loader {
        Some(route) if may_wrap || !is_whole => {
            let warning = format!(
                "{name} has a malloc of its own, so --heap {heap} serves only what that passes on"
            );
            (route, (!wraps).then_some(warning))
        }
        None if !defines(&"free") => {
            let warning =
                format!("{name} has a malloc but no free, so --heap {heap} leaves it alone");
            (Route::Nothing, Some(warning))
        }
        _ => {
            let warning = format!(
                "--heap {heap} takes over from the malloc in {name}, whose code must not \
                 look at objects except in free, realloc and malloc_usable_size"
            );
            (Route::Splice, Some(warning))
        }
    })
}
