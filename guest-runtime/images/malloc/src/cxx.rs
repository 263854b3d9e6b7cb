//! C++'s `new` and `delete`, in all their forms.
//!
//! The program's own operator is always reached by a tail call, so that `std::bad_alloc` need not
//! unwind through this library.

#![allow(non_snake_case)]

use core::ptr::NonNull;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::c;
use crate::gate::{ALIGNMENT, Gate};
use crate::next::{is_spliced, next};
use crate::objects::{Object, Place, key, search};

type Pointer = *mut u8;

static GATE: Gate = Gate::shut();
static DECIDED: AtomicBool = AtomicBool::new(false);

/// Opens the gate, unless the operators behind us would call code of the program's.
#[inline(always)]
fn decide() {
    #[cold]
    #[inline(never)]
    fn look() {
        if is_spliced() || operators_are_plain() {
            c::open_gate();
            GATE.open();
        }
        DECIDED.store(true, Relaxed);
    }
    if !DECIDED.load(Relaxed) {
        look();
    }
}

/// The C++ library's operators forward to one another, and in the end to `malloc` and `free`, so
/// they call any of those that the program replaces. An allocator's operators do the work themselves.
fn operators_are_plain() -> bool {
    let has_operator = |object: &Object| {
        object.defines(key!(c"_Znwm"))
            || object.defines(key!(c"_Znam"))
            || object.defines(key!(c"_ZdlPv"))
            || object.defines(key!(c"_ZdaPv"))
            || object.defines(key!(c"_ZdlPvm"))
            || object.defines(key!(c"_ZnwmSt11align_val_t"))
            || object.defines(key!(c"_ZnamSt11align_val_t"))
            || object.defines(key!(c"_ZdlPvSt11align_val_t"))
            || object.defines(key!(c"_ZdaPvSt11align_val_t"))
    };
    let has_function = |object: &Object| {
        object.defines(key!(c"malloc"))
            || object.defines(key!(c"free"))
            || object.defines(key!(c"aligned_alloc"))
    };
    // libstdc++ and libc++abi have the first, and libc++ the second.
    let is_standard = |object: &Object| {
        object.defines(key!(c"_ZSt15set_new_handlerPFvvE"))
            || object.defines(key!(c"_ZSt17__throw_bad_allocv"))
    };
    let mut is_replaced = false;
    let verdict = search(|object, place| {
        if place != Place::Behind {
            is_replaced |= has_operator(object) || has_function(object);
            return None;
        }
        has_operator(object).then(|| has_function(object) || is_standard(object) && !is_replaced)
    });
    verdict.unwrap_or(!is_replaced)
}

/// Each line is a form, its alignment, and whether it may return null.
macro_rules! new {
    ($($name:ident($($argument:ident),*) aligned $alignment:expr, nothrow $nothrow:literal;)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(size: usize $(, $argument: usize)*) -> Pointer {
            #[inline(never)]
            extern "C" fn slowly(last: usize $(, $argument: usize)*) -> Pointer {
                // As for `malloc`, this spares the fast path a move.
                let size = last.wrapping_add(1);
                decide();
                // An allocator's own operator would not come back through `malloc`.
                #[cfg(feature = "refills")]
                if GATE.is_open() && let Some(object) = GATE.alloc_any(size, $alignment) {
                    return object.as_ptr();
                }
                match next!($name: extern "C" fn(usize $(, $argument: usize)*) -> Pointer) {
                    Some(own) => own(size $(, $argument)*),
                    None => without_library(size, $alignment, $nothrow),
                }
            }
            let alignment: usize = $alignment;
            let object = if alignment <= 64 { GATE.alloc(size, alignment.max(ALIGNMENT)) } else { None };
            object.map_or_else(|| slowly(size.wrapping_sub(1) $(, $argument)*), NonNull::as_ptr)
        }
    )*};
}

new! {
    _Znwm() aligned ALIGNMENT, nothrow false;
    _Znam() aligned ALIGNMENT, nothrow false;
    _ZnwmRKSt9nothrow_t(tag) aligned ALIGNMENT, nothrow true;
    _ZnamRKSt9nothrow_t(tag) aligned ALIGNMENT, nothrow true;
    _ZnwmSt11align_val_t(alignment) aligned alignment, nothrow false;
    _ZnamSt11align_val_t(alignment) aligned alignment, nothrow false;
    _ZnwmSt11align_val_tRKSt9nothrow_t(alignment, tag) aligned alignment, nothrow true;
    _ZnamSt11align_val_tRKSt9nothrow_t(alignment, tag) aligned alignment, nothrow true;
}

/// For code that found our operator though no C++ library is loaded. Without one nothing can be thrown.
fn without_library(size: usize, alignment: usize, nothrow: bool) -> Pointer {
    let object = if alignment <= ALIGNMENT {
        c::malloc(size)
    } else {
        // SAFETY: it checks its arguments.
        unsafe { c::own::memalign(alignment, size) }
    };
    if object.is_null() && !nothrow {
        // SAFETY: it only traps.
        unsafe { core::arch::asm!("unimp", options(noreturn)) }
    }
    object
}

macro_rules! delete {
    ($($name:ident($($argument:ident),*);)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(pointer: Pointer $(, $argument: usize)*) {
            #[inline(never)]
            unsafe extern "C" fn slowly(pointer: Pointer $(, $argument: usize)*) {
                decide();
                let own = next!($name: unsafe extern "C" fn(Pointer $(, $argument: usize)*));
                // SAFETY: the caller gives the object up, and its address tells whose it is.
                unsafe {
                    match own {
                        _ if GATE.free(pointer) => {}
                        Some(own) => own(pointer $(, $argument)*),
                        None => c::free(pointer),
                    }
                }
            }
            // SAFETY: as above.
            unsafe {
                if !GATE.free(pointer) {
                    slowly(pointer $(, $argument)*);
                }
            }
        }
    )*};
}

delete! {
    _ZdlPv(); _ZdaPv();
    _ZdlPvm(size); _ZdaPvm(size);
    _ZdlPvRKSt9nothrow_t(tag); _ZdaPvRKSt9nothrow_t(tag);
    _ZdlPvSt11align_val_t(alignment); _ZdaPvSt11align_val_t(alignment);
    _ZdlPvmSt11align_val_t(size, alignment); _ZdaPvmSt11align_val_t(size, alignment);
    _ZdlPvSt11align_val_tRKSt9nothrow_t(alignment, tag); _ZdaPvSt11align_val_tRKSt9nothrow_t(alignment, tag);
}
