//! The objects that the dynamic loader has loaded, and their symbols.
//!
//! `dlsym` would do for most of this, but it clears what `dlerror` has to report, and may allocate.

use core::ffi::{CStr, c_char, c_int, c_void};
use core::ptr::{with_exposed_provenance, with_exposed_provenance_mut};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::*};

use crate::kernel;

const PT_LOAD: u32 = 1;
const PT_DYNAMIC: u32 = 2;
const DT_HASH: usize = 4;
const DT_STRTAB: usize = 5;
const DT_SYMTAB: usize = 6;
const DT_GNU_HASH: usize = 0x6fff_fef5;
const DT_VERSYM: usize = 0x6fff_fff0;
const STT_GNU_IFUNC: u8 = 10;
/// Marks a version that is not the default.
const VERSYM_HIDDEN: u16 = 0x8000;

/// A symbol's name: a C string that stays.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Name(*const u8);

impl Name {
    pub const fn of(text: &'static CStr) -> Self {
        Self(text.as_ptr().cast())
    }

    pub fn as_ptr(self) -> *const c_char {
        self.0.cast()
    }

    pub fn bytes(self) -> impl Iterator<Item = u8> {
        // SAFETY: it stops at the string's end.
        (0..).map(move |index| unsafe { self.0.add(index).read() }).take_while(|&byte| byte != 0)
    }

    pub fn after(self, prefix: &[u8]) -> Option<Self> {
        let mut bytes = self.bytes();
        let matches = prefix.iter().all(|&byte| bytes.next() == Some(byte));
        matches.then(|| Self(self.0.wrapping_add(prefix.len())))
    }

    /// The name with its GNU hash, which serves for all objects.
    pub fn key(self) -> Key {
        let mix = |hash: u32, byte: u8| hash.wrapping_mul(33).wrapping_add(byte.into());
        Key(self, self.bytes().fold(5381, mix))
    }

    fn old_hash(self) -> u32 {
        let mix = |hash: u32, byte: u8| {
            let hash = (hash << 4).wrapping_add(byte.into());
            hash ^ (hash >> 24 & 0xf0)
        };
        self.bytes().fold(0, mix) & 0x0fff_ffff
    }
}

#[derive(Clone, Copy)]
pub struct Key(Name, u32);

/// The [`Key`] of a literal, with no hashing at run time.
macro_rules! key {
    ($name:literal) => {
        $crate::objects::Key::hashed($name, const { $crate::objects::Key::hash($name) })
    };
}
pub(crate) use key;

impl Key {
    pub const fn hashed(text: &'static CStr, hash: u32) -> Self {
        Self(Name::of(text), hash)
    }

    pub const fn hash(text: &CStr) -> u32 {
        let (mut hash, mut rest) = (5381u32, text.to_bytes());
        while let [byte, others @ ..] = rest {
            (hash, rest) = (hash.wrapping_mul(33).wrapping_add(*byte as u32), others);
        }
        hash
    }
}

/// `Elf64_Phdr`.
#[repr(C)]
struct Segment {
    kind: u32,
    flags: u32,
    _offset: usize,
    address: usize,
    _physical_address: usize,
    _file_size: usize,
    size: usize,
    _alignment: usize,
}

/// `Elf64_Sym`.
#[repr(C)]
pub struct Symbol {
    name: u32,
    info: u8,
    _visibility: u8,
    section: u16,
    value: AtomicUsize,
    _size: usize,
}

impl Symbol {
    /// Whether its value is only a function that gives the address.
    pub fn is_indirect(&self) -> bool {
        self.info & 15 == STT_GNU_IFUNC
    }

    /// Loaders pass over a symbol whose value is 0.
    fn is_defined(&self) -> bool {
        self.section != 0 && self.value.load(Relaxed) != 0
    }
}

/// The start of `struct dl_phdr_info`.
#[repr(C)]
#[derive(Clone, Copy)]
struct Info {
    base: usize,
    path: Name,
    segments: *const Segment,
    count: u16,
}

unsafe extern "C" {
    fn dl_iterate_phdr(
        visit: unsafe extern "C" fn(&Info, usize, *mut c_void) -> c_int,
        context: *mut c_void,
    ) -> c_int;
}

/// Where an object stands in the order of lookup.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Program,
    /// A library that was preloaded before this one.
    Ahead,
    Behind,
}

/// Shows each object but this library to `visit`, in the order of loading, until that gives a value.
pub fn search<T, F: FnMut(&Object, Place) -> Option<T>>(visit: F) -> Option<T> {
    struct Search<T, F> {
        visit: F,
        place: Place,
        found: Option<T>,
    }
    unsafe extern "C" fn step<T, F: FnMut(&Object, Place) -> Option<T>>(
        info: &Info,
        _: usize,
        context: *mut c_void,
    ) -> c_int {
        // SAFETY: it is the search below, which nothing else uses meanwhile.
        let search = unsafe { &mut *context.cast::<Search<T, F>>() };
        if info.base == own_base() {
            search.place = Place::Behind;
            return 0;
        }
        search.found = (search.visit)(&Object::new(*info), search.place);
        if search.place == Place::Program {
            search.place = Place::Ahead;
        }
        search.found.is_some().into()
    }
    let mut search = Search { visit, place: Place::Program, found: None };
    // SAFETY: `step` gets the type of context that it expects.
    unsafe { dl_iterate_phdr(step::<T, F>, (&raw mut search).cast()) };
    search.found
}

fn own_base() -> usize {
    let base;
    // SAFETY: it only works out an address.
    unsafe { core::arch::asm!("lla {}, __ehdr_start", out(reg) base, options(nomem, nostack)) };
    base
}

/// # Safety
///
/// An array of `T` lies at `table`, and is longer than `index`.
unsafe fn item<'a, T>(table: usize, index: usize) -> &'a T {
    // SAFETY: the caller's.
    unsafe { &*with_exposed_provenance::<T>(table).add(index) }
}

/// A program or a library, with the addresses of its tables, or 0. The loader has used them all, so
/// they are trusted.
pub struct Object {
    info: Info,
    symbols: usize,
    strings: usize,
    gnu_hash: usize,
    old_hash: usize,
    versions: usize,
}

impl Object {
    #[inline(never)]
    fn new(info: Info) -> Self {
        let mut object =
            Self { info, symbols: 0, strings: 0, gnu_hash: 0, old_hash: 0, versions: 0 };
        let dynamic = object.segments().iter().find(|segment| segment.kind == PT_DYNAMIC);
        let Some(dynamic) = dynamic.map(|segment| info.base + segment.address) else {
            return object;
        };
        for index in 0.. {
            // SAFETY: the table ends with the tag 0.
            let &[tag, value] = unsafe { item::<[usize; 2]>(dynamic, index) };
            let table = match tag {
                0 => break,
                DT_HASH => &mut object.old_hash,
                DT_STRTAB => &mut object.strings,
                DT_SYMTAB => &mut object.symbols,
                DT_GNU_HASH => &mut object.gnu_hash,
                DT_VERSYM => &mut object.versions,
                _ => continue,
            };
            // Some loaders have added the base already.
            *table = if value < info.base { info.base + value } else { value };
        }
        object
    }

    /// This library.
    pub fn own() -> Self {
        let base = own_base();
        // SAFETY: these are `e_phoff` and `e_phnum` in its ELF header, which is mapped.
        let (offset, count) = unsafe { (*item::<usize>(base, 4), *item::<u16>(base, 28)) };
        let segments = with_exposed_provenance(base + offset);
        Self::new(Info { base, path: Name::of(c""), segments, count })
    }

    pub fn path(&self) -> Name {
        self.info.path
    }

    fn segments(&self) -> &[Segment] {
        // SAFETY: the loader keeps them for as long as the object.
        unsafe { core::slice::from_raw_parts(self.info.segments, self.info.count.into()) }
    }

    pub fn address(&self, symbol: &Symbol) -> usize {
        self.info.base.wrapping_add(symbol.value.load(Relaxed))
    }

    fn name(&self, symbol: &Symbol) -> Name {
        Name(with_exposed_provenance_mut(self.strings + symbol.name as usize))
    }

    /// All that this library exports. It has the old hash table too, which counts them.
    pub fn exports(&self) -> impl Iterator<Item = (Name, &Symbol)> {
        // SAFETY: the second word of that table is the number of symbols.
        let count = if self.old_hash == 0 { 0 } else { unsafe { *item::<u32>(self.old_hash, 1) } };
        // SAFETY: as above.
        let all = (0..count as usize).map(|index| unsafe { item::<Symbol>(self.symbols, index) });
        all.filter(|symbol| symbol.is_defined()).map(|symbol| (self.name(symbol), symbol))
    }

    pub fn defines(&self, key: Key) -> bool {
        self.find(key).is_some()
    }

    /// Its definition of a name, in the default version.
    #[inline(never)]
    pub fn find(&self, Key(name, hash): Key) -> Option<&Symbol> {
        // SAFETY: each index comes from the hash table, in the way that its format lays down.
        unsafe {
            let matching = |index: usize| {
                let symbol = item::<Symbol>(self.symbols, index);
                let is_default =
                    || self.versions == 0 || item::<u16>(self.versions, index) & VERSYM_HIDDEN == 0;
                (symbol.is_defined() && self.name(symbol).bytes().eq(name.bytes()) && is_default())
                    .then_some(symbol)
            };
            if self.gnu_hash != 0 {
                let &[buckets, first, filter_words, _] = item::<[u32; 4]>(self.gnu_hash, 0);
                let table = self.gnu_hash + 16 + 8 * filter_words as usize;
                let mut index = *item::<u32>(table, hash.checked_rem(buckets)? as usize);
                while index != 0 {
                    let link = *item::<u32>(table, (buckets + index - first) as usize);
                    if link | 1 == hash | 1
                        && let Some(symbol) = matching(index as usize)
                    {
                        return Some(symbol);
                    }
                    index = if link & 1 == 0 { index + 1 } else { 0 };
                }
            } else if self.old_hash != 0 {
                let word = |index: u32| *item::<u32>(self.old_hash, index as usize);
                let mut index = word(2 + name.old_hash().checked_rem(word(0))?);
                while index != 0 {
                    if let Some(symbol) = matching(index as usize) {
                        return Some(symbol);
                    }
                    index = word(2 + word(0) + index);
                }
            }
        }
        None
    }

    /// Makes its symbols writable while `change` runs, which gives them new addresses, or none.
    pub fn edit(&self, change: impl FnOnce(&Editor)) {
        const WRITE: usize = 2;
        // Another thread must not take the permission away in the middle.
        static BUSY: AtomicBool = AtomicBool::new(false);
        let start = |segment: &Segment| self.info.base + segment.address;
        let Some(segment) = self.segments().iter().find(|segment| {
            segment.kind == PT_LOAD && self.symbols.wrapping_sub(start(segment)) < segment.size
        }) else {
            return;
        };
        // The bits for reading and executing have each other's places.
        let flags = segment.flags as usize;
        let protection = flags >> 2 & 1 | flags & WRITE | (flags & 1) << 2;
        let pages = start(segment) & !4095..start(segment) + segment.size;
        while BUSY.swap(true, Acquire) {
            kernel::give_way();
        }
        // SAFETY: the segment never has less than its own permissions.
        unsafe {
            if kernel::protect(pages.clone(), protection | WRITE) {
                change(&Editor(self.info.base));
                kernel::protect(pages, protection);
            }
        }
        BUSY.store(false, Release);
    }
}

/// Changes what later lookups find in an object. It holds that object's base.
pub struct Editor(usize);

impl Editor {
    pub fn redirect(&self, symbol: &Symbol, address: usize) {
        symbol.value.store(address.wrapping_sub(self.0), Relaxed);
    }

    pub fn withdraw(&self, symbol: &Symbol) {
        symbol.value.store(0, Relaxed);
    }
}
