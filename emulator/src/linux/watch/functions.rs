//! The functions that are worth watching in an address space, found by symbol in all its images.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::elf::Program;
use crate::timing::Activity;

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
    /// `free` and `operator delete`.
    Free,
    /// A language's own layer over `malloc`. Its time counts, but its objects do not.
    Runtime(Activity),
    /// `longjmp` will land at its return address.
    Setjmp,
    /// The unwinder will land at its second argument.
    SetLandingPad,
}

impl Role {
    pub fn of(name: &str) -> Option<Self> {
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
            _ => Self::Runtime(runtime_activity(name)?),
        })
    }

    /// Whether a call of it makes an object.
    pub fn allocates(self) -> bool {
        !matches!(self, Self::Free | Self::Runtime(_) | Self::Setjmp | Self::SetLandingPad)
    }

    pub fn activity(self) -> Option<Activity> {
        match self {
            Self::Setjmp | Self::SetLandingPad => None,
            Self::Runtime(activity) => Some(activity),
            Self::Free => Some(Activity::Free),
            _ => Some(Activity::Alloc),
        }
    }
}

fn runtime_activity(name: &str) -> Option<Activity> {
    let python = ["PyObject_", "PyMem_Raw", "PyMem_"].iter().find_map(|p| name.strip_prefix(p));
    // Newer compilers mangle these, as `_RNv..._7___rustc12___rust_alloc`.
    let rust = || match name.strip_prefix("_R") {
        Some(mangled) => Some(mangled.rsplit_once("___rust_")?.1),
        None => name.strip_prefix("__rust_"),
    };
    match python.or_else(rust)? {
        "Malloc" | "Calloc" | "Realloc" | "alloc" | "alloc_zeroed" | "realloc" => {
            Some(Activity::Alloc)
        }
        "Free" | "dealloc" => Some(Activity::Free),
        _ => None,
    }
}

#[derive(Clone, Copy, Default)]
pub struct Function {
    pub role: Option<Role>,
    /// `--roi` names it.
    pub bounds_region: bool,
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
            if let Some(role) = Role::of(name) {
                functions.entry(address).or_default().role = Some(role);
            }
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
    images: Vec<Arc<Scanned>>,
}

impl Functions {
    /// Those of `images`. Only the images that `self` does not know are read.
    pub fn updated(
        &self,
        images: impl Iterator<Item = Program>,
        code_changes: u64,
        region: Option<&str>,
    ) -> Self {
        let scan = |image: Program| {
            let known =
                self.images.iter().find(|old| old.entry == image.entry && old.name == image.name);
            known.cloned().unwrap_or_else(|| Arc::new(Scanned::new(image, region)))
        };
        let images: Vec<_> = images.map(scan).collect();
        let by_address = images.iter().flat_map(|image| image.functions.clone()).collect();
        Self { code_changes, by_address, images }
    }
}
