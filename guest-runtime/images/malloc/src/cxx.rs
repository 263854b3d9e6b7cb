//! C++'s `new` and `delete`, in all their forms.
//!
//! The program's own operator is always reached by a tail call, so that `std::bad_alloc` need not
//! unwind through this library.

#![allow(non_snake_case)]

use core::ptr::NonNull;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::c;
use crate::gate::{ALIGNMENT, Gate};
use crate::next::{is_ours, next};

type Pointer = *mut u8;

static GATE: Gate = Gate::shut();
static DECIDED: AtomicBool = AtomicBool::new(false);

/// Opens the gate, unless the program replaces an operator. The library's other forms would then
/// forward to that one, so ours must too.
#[inline(always)]
fn decide() {
    #[cold]
    #[inline(never)]
    fn look() {
        let address = |function: *const ()| function.addr();
        if is_ours(c"_Znwm", address(_Znwm as _))
            && is_ours(c"_Znam", address(_Znam as _))
            && is_ours(c"_ZdlPv", address(_ZdlPv as _))
            && is_ours(c"_ZnwmSt11align_val_t", address(_ZnwmSt11align_val_t as _))
        {
            c::open_gate();
            GATE.open();
        }
        DECIDED.store(true, Relaxed);
    }
    if !DECIDED.load(Relaxed) {
        look();
    }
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

/// For C++ that a C program loaded with `dlopen`, whose library `dlsym` does not see. Without it
/// nothing can be thrown.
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
