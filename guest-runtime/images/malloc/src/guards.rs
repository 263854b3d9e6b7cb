//! The functions by which jemalloc, tcmalloc and mimalloc take an object from `malloc`, beyond C's.
//! Each deals with our objects, and passes any other on.
//!
//! Their slots are exported as `memento_guard_NAME`. The emulator hides these functions from a
//! program that has no such allocator, since some programs probe for them.

#![allow(non_snake_case)]

use core::ptr::{NonNull, null_mut, with_exposed_provenance_mut as pointer};

use crate::c::{self, Pointer, found};
use crate::next::{Slot, name, slot};
use crate::objects::Name;

/// No function here has more arguments, and none minds getting more than it has.
type Function = unsafe extern "C" fn(usize, usize, usize, usize, usize, usize) -> usize;

/// A call of one of these functions. Its methods are the things that they do with an object, and are
/// safe if the caller has kept to the allocator's contract.
struct Call {
    arguments: [usize; 6],
    slot: &'static Slot,
    name: Name,
}

impl Call {
    fn own(&self) -> Option<Function> {
        // SAFETY: the slot holds 0 or the function.
        unsafe { core::mem::transmute(self.slot.get(self.name)) }
    }

    /// Calls the allocator's function, unless the object is ours.
    unsafe fn pass_on(&self, object: Pointer) -> Option<usize> {
        let ([a, b, c, d, e, f], own) = (self.arguments, self.own()?);
        // SAFETY: the caller's.
        (!c::owns(object)).then(|| unsafe { own(a, b, c, d, e, f) })
    }

    /// The same for an object in the first argument, with what to do if it is ours.
    unsafe fn unless_ours(&self, ours: impl FnOnce(Pointer) -> usize) -> usize {
        let object = pointer(self.arguments[0]);
        // SAFETY: the caller's.
        unsafe { self.pass_on(object) }.unwrap_or_else(|| ours(object))
    }

    /// A product that overflows becomes a size that no allocator has, which sets `errno`.
    fn array_size(&self) -> usize {
        self.arguments[1].saturating_mul(self.arguments[2])
    }

    #[inline(never)]
    unsafe fn free(&self) -> usize {
        // SAFETY: the caller gives the object up.
        unsafe {
            self.unless_ours(|object| {
                c::free(object);
                0
            })
        }
    }

    /// To give the present size is also how `xallocx` declines to resize.
    #[inline(never)]
    unsafe fn measure(&self) -> usize {
        // SAFETY: the object is live.
        unsafe { self.unless_ours(|object| c::malloc_usable_size(object)) }
    }

    /// Gives the object if it is large enough already.
    #[inline(never)]
    unsafe fn expand(&self) -> usize {
        let [address, size, ..] = self.arguments;
        // SAFETY: the object is live.
        unsafe {
            self.unless_ours(
                |object| if size <= c::malloc_usable_size(object) { address } else { 0 },
            )
        }
    }

    #[inline(never)]
    unsafe fn realloc(&self) -> usize {
        // SAFETY: the contract is `realloc`'s.
        unsafe {
            self.unless_ours(|object| c::realloc(object, self.arguments[1]).expose_provenance())
        }
    }

    #[inline(never)]
    unsafe fn realloc_array(&self) -> usize {
        // SAFETY: the contract is `realloc`'s.
        unsafe {
            self.unless_ours(|object| c::realloc(object, self.array_size()).expose_provenance())
        }
    }

    /// The same through a pointer to the object's address. It gives an error number.
    #[inline(never)]
    unsafe fn realloc_variable(&self) -> usize {
        const ENOMEM: usize = 12;
        const EINVAL: usize = 22;
        // SAFETY: the variable is the caller's, and otherwise the contract is `realloc`'s.
        unsafe {
            let Some(variable) = pointer::<Pointer>(self.arguments[0]).as_mut() else {
                return self.pass_on(null_mut()).unwrap_or(EINVAL);
            };
            self.pass_on(*variable).unwrap_or_else(|| {
                let resized = NonNull::new(c::realloc(*variable, self.array_size().max(1)));
                resized.map(|resized| *variable = resized.as_ptr()).map_or(ENOMEM, |()| 0)
            })
        }
    }

    /// Has the allocator resize a copy of our object, which is the argument `AT`, so that all its flags
    /// keep their meaning. Some functions free the object even if they fail.
    #[inline(never)]
    unsafe fn resize<const AT: usize, const ALWAYS_FREES: bool>(&self) -> usize {
        let (object, mut arguments) = (pointer(self.arguments[AT]), self.arguments);
        // SAFETY: the object is live. Whichever of the two objects is not kept is freed.
        unsafe {
            if let Some(result) = self.pass_on(object) {
                return result;
            }
            let copy = duplicate(object);
            let (mut resized, mut is_taken) = (0, false);
            if !copy.is_null() {
                arguments[AT] = copy.expose_provenance();
                let result = Self { arguments, ..*self }.pass_on(copy);
                (resized, is_taken) = (result.unwrap_or(0), result.is_some());
            }
            if resized == 0 && !(ALWAYS_FREES && is_taken) {
                c::free(copy);
            }
            if resized != 0 || ALWAYS_FREES {
                c::free(object);
            }
            resized
        }
    }
}

/// A copy of our object from the program's allocator, or null. It is as well aligned, since mimalloc
/// keeps an object's offset from an alignment. The rest of its block is zeros, since a function that
/// clears what it adds starts after that.
unsafe fn duplicate(object: Pointer) -> Pointer {
    // SAFETY: the object is live, and every write lies in the copy's block.
    unsafe {
        let size = c::malloc_usable_size(object);
        let alignment =
            (1 << object.addr().trailing_zeros()).min(size.max(4096).next_power_of_two());
        // A static program may lack any function that it does not call.
        let (copy, room) = match (found::memalign(), found::malloc_usable_size(), found::calloc()) {
            (Some(memalign), Some(measure), _) => {
                let copy = memalign(alignment, size);
                (copy, measure(copy))
            }
            (.., Some(calloc)) => (calloc(1, size), size),
            _ => (c::own::malloc(size), size),
        };
        if !copy.is_null() {
            c::copy(object, copy, size);
            (size..room).for_each(|byte| copy.add(byte).write(0));
        }
        copy
    }
}

macro_rules! guards {
    ($($action:path => $($name:ident)*;)*) => {$($(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> usize {
            let slot = slot!("memento_guard_", $name);
            // SAFETY: the caller keeps to the contract of the allocator's function.
            unsafe { $action(&Call { arguments: [a, b, c, d, e, f], slot, name: name!($name) }) }
        }
    )*)*};
}

guards! {
    Call::free => cfree vfree free_sized free_aligned_sized dallocx sdallocx
        tc_free tc_cfree tc_free_sized
        tc_delete tc_delete_sized tc_delete_nothrow
        tc_delete_aligned tc_delete_sized_aligned tc_delete_aligned_nothrow
        tc_deletearray tc_deletearray_sized tc_deletearray_nothrow
        tc_deletearray_aligned tc_deletearray_sized_aligned tc_deletearray_aligned_nothrow
        mi_free mi_cfree mi_free_size mi_free_aligned mi_free_size_aligned;
    Call::measure => malloc_size sallocx xallocx tc_malloc_size MallocExtension_GetAllocatedSize
        mi_usable_size mi_malloc_size mi_malloc_usable_size;
    Call::expand => mi_expand mi__expand;
    Call::realloc => tc_realloc mi_realloc;
    Call::realloc_array => reallocarray mi_reallocn mi_reallocarray;
    Call::realloc_variable => reallocarr mi_reallocarr;
    Call::resize::<0, false> =>
        rallocx mi_new_realloc mi_new_reallocn mi_realloc_aligned mi_realloc_aligned_at
        mi_rezalloc mi_rezalloc_aligned mi_rezalloc_aligned_at
        mi_recalloc mi_recalloc_aligned mi_recalloc_aligned_at
        mi_aligned_recalloc mi_aligned_offset_recalloc;
    Call::resize::<1, false> =>
        mi_heap_realloc mi_heap_reallocn mi_heap_realloc_aligned mi_heap_realloc_aligned_at
        mi_heap_rezalloc mi_heap_rezalloc_aligned mi_heap_rezalloc_aligned_at
        mi_heap_recalloc mi_heap_recalloc_aligned mi_heap_recalloc_aligned_at;
    Call::resize::<0, true> => reallocf mi_reallocf;
    Call::resize::<1, true> => mi_heap_reallocf;
}
