//! Keeps later lookups of symbols as they would be without this library.
//!
//! `RTLD_DEEPBIND` and `dlsym` can pass us by and find the C library's `free`, which must never get
//! one of our objects. And in a C program our C++ operators would hide those that a plugin brings.
//! Both are mended in the symbol tables, just before the first call that could tell.

use core::arch::naked_asm;
use core::ptr::with_exposed_provenance;
use core::sync::atomic::{AtomicBool, Ordering::*};

use crate::next::{Slot, name};
use crate::objects::{Name, Object, Place, key, search};

/// Each line is a function of the loader, and what to do first with one of its arguments. The
/// loader must see the caller's return address, since its search starts from that object.
macro_rules! hooks {
    ($($name:ident: $before:ident($register:literal: $type:ty);)*) => {$(
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn $name() {
            naked_asm!(
                ".cfi_startproc",
                "addi sp, sp, -32", ".cfi_def_cfa_offset 32",
                "sd ra, 24(sp)", ".cfi_offset ra, -8",
                "sd a0, 0(sp)", "sd a1, 8(sp)", "sd a2, 16(sp)",
                concat!("mv a0, ", $register), "call {}", "mv t1, a0",
                "ld a0, 0(sp)", "ld a1, 8(sp)", "ld a2, 16(sp)",
                "ld ra, 24(sp)", ".cfi_restore ra",
                "addi sp, sp, 32", ".cfi_def_cfa_offset 0",
                "jr t1",
                ".cfi_endproc",
                sym $name::prepare,
            )
        }
        mod $name {
            use super::*;
            /// Gives the loader's function.
            pub extern "C" fn prepare(argument: $type) -> usize {
                static SLOT: Slot = Slot::empty();
                $before(argument);
                match SLOT.get(name!($name)) {
                    0 => (absent as *const ()).addr(),
                    function => function,
                }
            }
        }
    )*};
}

hooks! {
    dlopen: before_opening("a1": usize);
    dlmopen: before_opening("a2": usize);
    dlsym: before_lookup("a1": Name);
    dlvsym: before_lookup("a1": Name);
}

/// Stands for a function that the C library lacks, as musl does `dlvsym`.
extern "C" fn absent() -> usize {
    0
}

fn before_opening(flags: usize) {
    const RTLD_DEEPBIND: usize = 8;
    withdraw_operators();
    if flags & RTLD_DEEPBIND != 0 {
        redirect_allocators();
    }
}

fn before_lookup(name: Name) {
    if !name.as_ptr().is_null() && name.after(b"dl").is_none() && Object::own().defines(name.key())
    {
        withdraw_operators();
        redirect_allocators();
    }
}

/// Threads that race here all do the work, which is the same.
fn once(done: &AtomicBool, work: impl FnOnce()) {
    if !done.load(Acquire) {
        work();
        done.store(true, Release);
    }
}

/// With no C++ library behind us, a plugin binds to its own operators. They reach us by `malloc`.
fn withdraw_operators() {
    static DONE: AtomicBool = AtomicBool::new(false);
    once(&DONE, || {
        let has_new = |object: &Object, place| {
            (place == Place::Behind && object.defines(key!(c"_Znwm"))).then_some(())
        };
        if search(has_new).is_none() {
            let own = Object::own();
            let operators = own.exports().filter(|(name, _)| name.after(b"_Z").is_some());
            own.edit(|editor| operators.for_each(|(_, symbol)| editor.withdraw(symbol)));
        }
    });
}

/// Each function that we replace: its name, our address, and the address that we pass calls on to.
fn replaced(own: &Object) -> impl Iterator<Item = (Name, usize, usize)> {
    own.exports().filter_map(|(name, slot)| {
        let name = name.after(b"memento_next_").or_else(|| name.after(b"memento_guard_"))?;
        let ours = own.address(own.find(name.key())?);
        // SAFETY: only slots have those prefixes.
        let slot = unsafe { &*with_exposed_provenance::<Slot>(own.address(slot)) };
        Some((name, ours, slot.get(name)))
    })
}

/// Points the allocators' own symbols at us, wherever we pass calls on to just that function.
fn redirect_allocators() {
    static DONE: AtomicBool = AtomicBool::new(false);
    once(&DONE, || {
        let own = Object::own();
        // This fills the slots, while the symbols still tell the truth.
        replaced(&own).for_each(drop);
        search(|object, place| {
            if place == Place::Behind && object.defines(key!(c"free")) {
                redirect(object, &own);
            }
            None::<()>
        });
    });
}

fn redirect(object: &Object, own: &Object) {
    object.edit(|editor| {
        // Where a library wraps glibc, the `free` of glibc is left for the second pass: see `aliases`.
        for prefix in [&b""[..], b"__libc_"] {
            for (name, ours, next) in replaced(own) {
                let symbol = name.after(prefix).and_then(|name| object.find(name.key()));
                if let Some(symbol) = symbol.filter(|symbol| object.address(symbol) == next) {
                    editor.redirect(symbol, ours);
                }
            }
        }
    });
}
