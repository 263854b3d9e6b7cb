//! Tells the emulator, before `main`, of a library whose `malloc` the heap cannot share a program
//! with faithfully. The emulator then warns.
//!
//! The message is the lookup of a path, which on any other kernel just fails.

use core::mem::MaybeUninit;

use crate::kernel;
use crate::objects::{Object, Place, key, search};

/// It is mutable so that its section is, since the loader has to relocate it.
#[used]
#[unsafe(link_section = ".init_array")]
static mut SURVEY: extern "C" fn() = survey;

extern "C" fn survey() {
    search(|object, place| {
        (place != Place::Program && object.defines(key!(c"malloc"))).then(|| match place {
            Place::Ahead => tell(b"/.memento/ahead/", object),
            _ if is_known(object) => {}
            _ => tell(b"/.memento/behind/", object),
        })
    });
}

/// Whether it is the C library, or an allocator whose other functions we guard.
fn is_known(object: &Object) -> bool {
    let is_guarded = |key| object.defines(key) && Object::own().defines(key);
    object.defines(key!(c"__libc_start_main"))
        || is_guarded(key!(c"sdallocx"))
        || is_guarded(key!(c"tc_free"))
        || is_guarded(key!(c"mi_free"))
}

#[cold]
fn tell(topic: &[u8], object: &Object) {
    let mut path = [MaybeUninit::<u8>::uninit(); 512];
    let text = topic.iter().copied().chain(object.path().bytes()).take(path.len() - 1).chain([0]);
    path.iter_mut().zip(text).for_each(|(place, byte)| _ = place.write(byte));
    // SAFETY: the path ends in a NUL.
    unsafe { kernel::look_up(path.as_ptr().cast()) };
}
