//! glibc's second names for its allocator, such as `__libc_malloc`. A `malloc` that only counts or
//! checks calls these to do the work.
//!
//! If that `malloc` is the program's, it stands ahead of us, and a second name means our function.
//! If it is a library's, it stands behind us and we call it, so a second name must lead on to glibc.

use crate::c::{self, Pointer, found};
use crate::next::next;

/// Whether a library behind us has a `malloc` of its own over the second name.
fn is_wrapped() -> bool {
    let second = second::__libc_malloc().map(|function| function as usize);
    second.is_some() && second != found::malloc().map(|function| function as usize)
}

/// Each line ends with the function that the name means, and the object that it takes.
macro_rules! aliases {
    ($($name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)? = $first:ident $(of $object:ident)?;)*) => {
        mod second {
            use super::*;
            $(pub fn $name() -> Option<unsafe extern "C" fn($($type),*) $(-> $result)?> {
                next!($name: unsafe extern "C" fn($($type),*) $(-> $result)?)
            })*
        }
        $(#[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $type),*) $(-> $result)? {
            let first = found::$first().map_or(0, |function| function as usize);
            let own = second::$name().filter(|&own| own as usize != first || is_wrapped());
            // SAFETY: all three have one contract, and an object's address tells whose it is.
            unsafe {
                match own {
                    Some(own) $(if !c::owns($object))? => own($($argument),*),
                    _ => c::$first($($argument),*),
                }
            }
        })*
    };
}

aliases! {
    __libc_malloc(size: usize) -> Pointer = malloc;
    __libc_calloc(count: usize, size: usize) -> Pointer = calloc;
    __libc_memalign(alignment: usize, size: usize) -> Pointer = memalign;
    __libc_realloc(pointer: Pointer, size: usize) -> Pointer = realloc of pointer;
    __libc_free(pointer: Pointer) = free of pointer;
}
