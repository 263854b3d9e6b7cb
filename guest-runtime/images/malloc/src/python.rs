//! Puts CPython's object and memory domains straight on the unit, in place of pymalloc.
//!
//! The loader runs [`install`] before the program's `main`. `PYTHONMALLOC` is read later, so a
//! user's choice still wins. Each function has the contract of its field in `PyMemAllocatorEx`.

use core::ffi::c_int;
use core::ptr::NonNull;

use guest_runtime::Unit;

use crate::c;
use crate::gate::{ALIGNMENT, tag_of, tag_of_region};

type Pointer = *mut u8;

/// `PYMEM_DOMAIN_MEM` and `PYMEM_DOMAIN_OBJ`. The raw domain calls `malloc` anyway.
const DOMAINS: [c_int; 2] = [1, 2];

/// `PyMemAllocatorEx`. Its context, which each function gets first, is the region's tag.
#[repr(C)]
struct Allocator {
    tag: usize,
    malloc: extern "C" fn(usize, usize) -> Pointer,
    calloc: extern "C" fn(usize, usize, usize) -> Pointer,
    realloc: unsafe extern "C" fn(usize, Pointer, usize) -> Pointer,
    free: unsafe extern "C" fn(usize, Pointer),
}

/// The address of a symbol, or 0 in a program that lacks it. `dlsym` would cost every other program
/// the making of an error message.
macro_rules! weak {
    ($name:literal) => {{
        let address: usize;
        // SAFETY: it only reads this library's global offset table.
        unsafe {
            core::arch::asm!(
                concat!(".weak ", $name),
                concat!("2: auipc {0}, %got_pcrel_hi(", $name, ")"),
                "ld {0}, %pcrel_lo(2b)({0})",
                out(reg) address,
                options(nostack, readonly),
            );
        }
        address
    }};
}

/// It is mutable so that its section is, since the loader has to relocate it.
#[used]
#[unsafe(link_section = ".init_array")]
static mut INSTALL: extern "C" fn() = install;

extern "C" fn install() {
    type SetAllocator = unsafe extern "C" fn(c_int, &Allocator);
    let address = weak!("PyMem_SetAllocator");
    // SAFETY: the address is 0 or that of CPython's function, which has this type.
    let set = unsafe { core::mem::transmute::<usize, Option<SetAllocator>>(address) };
    // Only a free-threaded build has this. Its collector finds objects by walking its own heaps.
    let Some(set) = set.filter(|_| weak!("_Py_DecRefShared") == 0) else { return };
    let Some(tag) = Unit::get().and_then(tag_of_region) else { return };
    c::open_gate();
    let allocator = Allocator {
        tag,
        malloc: memento_python_malloc,
        calloc: memento_python_calloc,
        realloc: memento_python_realloc,
        free: memento_python_free,
    };
    for domain in DOMAINS {
        // SAFETY: CPython has not started, so the domain has no objects. It copies the record.
        unsafe { set(domain, &allocator) };
    }
}

#[unsafe(no_mangle)]
extern "C" fn memento_python_malloc(_: usize, size: usize) -> Pointer {
    // SAFETY: this is only installed with the unit on. The unit refuses what is too large, and 0.
    let object = unsafe { Unit::alloc_unchecked(size.wrapping_sub(1) | (ALIGNMENT - 1)) };
    // SAFETY: any size will do.
    object.map_or_else(|| unsafe { c::own::malloc(size.max(1)) }, NonNull::as_ptr)
}

#[unsafe(no_mangle)]
extern "C" fn memento_python_calloc(_: usize, count: usize, size: usize) -> Pointer {
    c::calloc(count, size)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn memento_python_realloc(_: usize, pointer: Pointer, size: usize) -> Pointer {
    // SAFETY: the contract is C's, except that a size of 0 must not free the object.
    unsafe { c::realloc(pointer, size.max(1)) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn memento_python_free(tag: usize, pointer: Pointer) {
    // SAFETY: the caller gives the object up, and its address tells whose it is.
    unsafe {
        if tag_of(pointer.addr()) == tag {
            Unit::free_unchecked(pointer);
        } else if !pointer.is_null() {
            c::own::free(pointer);
        }
    }
}
