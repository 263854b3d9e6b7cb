//! The program's own allocator: for each function that we replace, the one that it would have called.
//!
//! Each has a slot, exported as `memento_next_NAME`. In a dynamic program it is filled on first use.
//! Whoever splices this library into a program fills it beforehand, and sets `memento_spliced`. A
//! slot holds a distance from itself, so that it needs no relocation.

use core::ffi::c_char;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::objects::{Name, Place, search};

/// In `.data`, like the slots, so that the file has bytes to patch.
#[unsafe(export_name = "memento_spliced")]
#[unsafe(link_section = ".data")]
static SPLICED: AtomicUsize = AtomicUsize::new(0);

/// If so, nothing has been relocated, and there may be no loader to ask.
pub fn is_spliced() -> bool {
    SPLICED.load(Relaxed) != 0
}

#[repr(transparent)]
pub struct Slot(AtomicUsize);

impl Slot {
    pub const fn empty() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// The function's address, or 0 if the program has none so far.
    #[inline(always)]
    pub fn get(&self, name: Name) -> usize {
        match self.0.load(Relaxed) {
            0 => self.look_up(name),
            distance => self.0.as_ptr().addr().wrapping_add(distance),
        }
    }

    #[cold]
    #[inline(never)]
    fn look_up(&self, name: Name) -> usize {
        let Some(address) = (!is_spliced()).then(|| find_behind(name)).flatten() else { return 0 };
        let here = self.0.as_ptr().addr();
        // The first answer stands: by now another thread may have pointed the symbol at us.
        let first = self.0.compare_exchange(0, address.wrapping_sub(here), Relaxed, Relaxed);
        first.map_or_else(|distance| here.wrapping_add(distance), |_| address)
    }
}

fn find_behind(name: Name) -> Option<usize> {
    const RTLD_NEXT: usize = usize::MAX;
    let key = name.key();
    let (address, is_indirect) = search(|object, place| {
        let symbol = (place == Place::Behind).then(|| object.find(key))??;
        Some((object.address(symbol), symbol.is_indirect()))
    })?;
    if !is_indirect {
        return Some(address);
    }
    // Only the loader knows what to tell the function that chooses.
    type Dlsym = unsafe extern "C" fn(usize, *const c_char) -> usize;
    // SAFETY: that is its type, and the name is a C string.
    unsafe {
        let dlsym = core::mem::transmute::<usize, Dlsym>(find_behind(Name::of(c"dlsym"))?);
        Some(dlsym(RTLD_NEXT, name.as_ptr())).filter(|&address| address != 0)
    }
}

/// The [`Name`] of a function.
macro_rules! name {
    ($name:ident) => {
        $crate::objects::Name::of(
            const {
                match core::ffi::CStr::from_bytes_with_nul(
                    concat!(stringify!($name), "\0").as_bytes(),
                ) {
                    Ok(name) => name,
                    Err(_) => unreachable!(),
                }
            },
        )
    };
}
pub(crate) use name;

/// The slot of a function, exported with a prefix.
macro_rules! slot {
    ($prefix:literal, $name:ident) => {{
        #[unsafe(export_name = concat!($prefix, stringify!($name)))]
        #[unsafe(link_section = ".data")]
        static SLOT: $crate::next::Slot = $crate::next::Slot::empty();
        &SLOT
    }};
}
pub(crate) use slot;

/// The program's own function `$name`, as an `Option` of the given type.
macro_rules! next {
    ($name:ident: $type:ty) => {{
        let address = $crate::next::slot!("memento_next_", $name).get($crate::next::name!($name));
        // SAFETY: the address is 0 or that of the function, whose type C and C++ fix.
        unsafe { core::mem::transmute::<usize, Option<$type>>(address) }
    }};
}
pub(crate) use next;
