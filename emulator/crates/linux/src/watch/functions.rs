//! The functions that are worth watching in an address space, found by symbol in all its images.

use std::sync::Arc;

use machine::hart::Hart;
use rustc_hash::FxHashMap;
use timing::Allocators;

use super::go::Routine;
use crate::{A0, AddressSpace, Program};

/// What a function does, and where it has its arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// `malloc` and `operator new`: the size comes first.
    Malloc,
    Calloc,
    /// An alignment, then the size.
    Memalign,
    PosixMemalign,
    Realloc,
    ReallocArray,
    /// The object, its size and its alignment, then the new size.
    RustRealloc,
    /// `free` and `operator delete`.
    Free,
    /// `longjmp` will land at its return address.
    Setjmp,
    /// The unwinder will land at its second argument.
    SetLandingPad,
}

impl Role {
    /// The role of a function of C or C++.
    fn of(name: &str) -> Option<Self> {
        const NEW: [&str; 2] = ["_Znwm", "_Znam"];
        const DELETE: [&str; 2] = ["_ZdlPv", "_ZdaPv"];
        // Any other argument makes it a placement form, which need not allocate.
        let is_operator = |prefixes: [&str; 2]| {
            prefixes.iter().filter_map(|prefix| name.strip_prefix(prefix)).any(|rest| {
                let optional = ["m", "St11align_val_t", "RKSt9nothrow_t"];
                optional
                    .iter()
                    .fold(rest, |rest, part| rest.strip_prefix(part).unwrap_or(rest))
                    .is_empty()
            })
        };
        Some(match name {
            "malloc" | "valloc" | "pvalloc" | "mallocx" => Self::Malloc,
            "calloc" => Self::Calloc,
            "memalign" | "aligned_alloc" => Self::Memalign,
            "posix_memalign" => Self::PosixMemalign,
            "realloc" | "rallocx" => Self::Realloc,
            "reallocarray" => Self::ReallocArray,
            "free" | "free_sized" | "free_aligned_sized" | "dallocx" | "sdallocx" => Self::Free,
            "setjmp" | "_setjmp" | "sigsetjmp" | "__sigsetjmp" => Self::Setjmp,
            "_Unwind_SetIP" => Self::SetLandingPad,
            _ if is_operator(NEW) => Self::Malloc,
            _ if is_operator(DELETE) => Self::Free,
            _ => return None,
        })
    }

    /// The role of a function in a language's own layer over `malloc`.
    fn in_runtime(name: &str) -> Option<Self> {
        let python = ["PyObject_", "PyMem_Raw", "PyMem_"].iter().find_map(|p| name.strip_prefix(p));
        // Newer compilers mangle these, as `_RNv..._7___rustc12___rust_alloc`.
        let rust = || match name.strip_prefix("_R") {
            Some(mangled) => Some(mangled.rsplit_once("___rust_")?.1),
            None => name.strip_prefix("__rust_"),
        };
        Some(match python.or_else(rust)? {
            "Malloc" | "alloc" | "alloc_zeroed" => Self::Malloc,
            "Calloc" => Self::Calloc,
            "Realloc" => Self::Realloc,
            "realloc" => Self::RustRealloc,
            "Free" | "dealloc" => Self::Free,
            _ => return None,
        })
    }

    /// Whether a call of it makes an object.
    pub fn allocates(self) -> bool {
        self.size_arguments().is_some()
    }

    /// The arguments whose product is the size of that object.
    fn size_arguments(self) -> Option<(usize, Option<usize>)> {
        match self {
            Self::Malloc => Some((0, None)),
            Self::Calloc => Some((0, Some(1))),
            Self::Memalign | Self::Realloc => Some((1, None)),
            Self::ReallocArray => Some((1, Some(2))),
            Self::PosixMemalign => Some((2, None)),
            Self::RustRealloc => Some((3, None)),
            Self::Free | Self::Setjmp | Self::SetLandingPad => None,
        }
    }
}

/// What a call asks for: the role of its function, and its first arguments.
#[derive(Clone, Copy)]
pub struct Asked {
    pub role: Role,
    pub arguments: [u64; 4],
}

impl Asked {
    /// `free(NULL)`.
    pub const NOTHING: Self = Self { role: Role::Free, arguments: [0; 4] };

    /// The bytes that a call asks for.
    pub fn size(self) -> u64 {
        self.role.size_arguments().map_or(0, |(size, factor)| {
            self.arguments[size].saturating_mul(factor.map_or(1, |factor| self.arguments[factor]))
        })
    }

    /// The object that a call gives up, if it is not null.
    pub fn pointer(self) -> Option<u64> {
        use Role::{Free, Realloc, ReallocArray, RustRealloc};
        let takes_one = matches!(self.role, Free | Realloc | ReallocArray | RustRealloc);
        Some(self.arguments[0]).filter(|&first| takes_one && first != 0)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Function {
    pub role: Option<Role>,
    /// It belongs to a language's own layer, whose objects a census meets further down.
    pub is_runtime: bool,
    /// A context comes before its arguments, as in the functions that the front end gives CPython.
    has_context: bool,
    /// `--roi` names it.
    pub bounds_region: bool,
    pub routine: Option<Routine>,
}

impl Function {
    pub fn named(name: &str) -> Option<Self> {
        if let routine @ Some(own) = Routine::of(name) {
            let role = match own {
                Routine::Allocate => Some(Role::Malloc),
                Routine::Collect => Some(Role::Free),
                Routine::Schedule | Routine::Execute => None,
            };
            let is_runtime = own != Routine::Allocate;
            return Some(Self { role, is_runtime, routine, ..Self::default() });
        }
        let hook = name.strip_prefix("memento_python_");
        let own = Role::of(hook.unwrap_or(name));
        Some(Self {
            role: Some(own.or_else(|| Role::in_runtime(name))?),
            is_runtime: own.is_none(),
            has_context: hook.is_some(),
            ..Self::default()
        })
    }

    /// Whether a census counts the objects that it makes.
    pub fn makes_objects(self) -> bool {
        !self.is_runtime && self.role.is_some_and(Role::allocates)
    }

    /// The registers whose product is the size that it allocates.
    fn size_registers(self) -> Option<(u8, Option<u8>)> {
        let register = |argument| (A0 + usize::from(self.has_context) + argument) as u8;
        self.role?.size_arguments().map(|(size, factor)| (register(size), factor.map(register)))
    }

    /// The call of a hart that is at its entry.
    pub fn asked(self, hart: &Hart) -> Option<Asked> {
        let first = A0 + usize::from(self.has_context);
        let arguments = std::array::from_fn(|n| hart.x(first + n));
        match self.routine {
            Some(Routine::Collect) => Some(Asked::NOTHING),
            // Go's empty objects all have one address, and take no memory.
            Some(Routine::Allocate) if arguments[0] == 0 => None,
            _ => Some(Asked { role: self.role?, arguments }),
        }
    }
}

/// What one image has, where it is loaded.
struct Scanned {
    name: String,
    entry: u64,
    functions: FxHashMap<u64, Function>,
}

impl Scanned {
    fn new(image: Program, region: Option<&str>) -> Self {
        let mut functions = FxHashMap::<u64, Function>::default();
        for (name, address) in image.functions() {
            functions.extend(Function::named(name).map(|function| (address, function)));
        }
        for address in region.map_or_else(Vec::new, |name| image.functions_named(name)) {
            functions.entry(address).or_default().bounds_region = true;
        }
        Self { name: image.name, entry: image.entry, functions }
    }
}

#[derive(Clone, Default)]
pub struct Functions {
    /// The address space's count of changes to its code, when this was made.
    pub code_changes: u64,
    pub by_address: FxHashMap<u64, Function>,
    /// Those that a skim counts the calls of.
    pub allocators: Arc<Allocators>,
    pub has_go: bool,
    images: Vec<Arc<Scanned>>,
}

impl Functions {
    /// Those that `space` has now. Only the images that `self` does not know are read.
    pub fn updated(&self, space: &AddressSpace, region: Option<&str>) -> Self {
        let scan = |image: Program| {
            let known =
                self.images.iter().find(|old| old.entry == image.entry && old.name == image.name);
            known.cloned().unwrap_or_else(|| Arc::new(Scanned::new(image, region)))
        };
        let images: Vec<_> = space.images().map(scan).collect();
        let by_address = FxHashMap::from_iter(images.iter().flat_map(|own| own.functions.clone()));
        let allocators =
            by_address.iter().filter_map(|(&at, own)| Some((at, own.size_registers()?)));
        let allocators = Arc::new(allocators.collect());
        let has_go = by_address.values().any(|own| own.routine.is_some());
        Self { code_changes: space.vmas.code_changes, by_address, allocators, has_go, images }
    }
}
