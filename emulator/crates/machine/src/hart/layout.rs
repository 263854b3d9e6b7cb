//! Where generated code finds a hart's fields.

use std::mem::offset_of;

use super::Hart;
use super::csrs::FloatState;

/// What the JIT keeps beside the hart while generated code runs.
#[derive(Clone, Copy, Default)]
pub struct Native {
    /// The stack pointer of Rust, and that of generated code with no guest call open.
    host_stack: usize,
    stack_base: usize,
    pub context: usize,
    /// The table that tells which jumps of a skim need a look.
    pub hints: usize,
    /// What timed code keeps in a register, and a skim does not.
    pub core: usize,
    /// The FPU is dirty, rounds to nearest-even, and has inexact set already.
    float_ready: bool,
}

impl Hart {
    /// Call it after anything that may have changed `fcsr` or `mstatus.FS`.
    #[inline]
    pub fn note_float_state(&mut self) {
        let csrs = &self.csrs;
        self.native.float_ready =
            csrs.float_state == FloatState::Dirty && csrs.frm == 0 && csrs.fflags & 1 != 0;
    }
}

/// What generated code points at, so that one byte reaches each integer register. All other offsets are on it.
pub const ORIGIN: i32 = offset_of!(Hart, x) as i32 + 128;

pub const PC: i32 = offset_of!(Hart, pc) as i32 - ORIGIN;
pub const FLOAT_STATE: i32 = offset_of!(Hart, csrs.float_state) as i32 - ORIGIN;
pub const DIRTY: i8 = FloatState::Dirty as i8;
pub const FLOAT_READY: i32 = offset_of!(Hart, native.float_ready) as i32 - ORIGIN;
pub const FFLAGS: i32 = offset_of!(Hart, csrs.fflags) as i32 - ORIGIN;
pub const FRM: i32 = offset_of!(Hart, csrs.frm) as i32 - ORIGIN;
pub const HOST_STACK: i32 = offset_of!(Hart, native.host_stack) as i32 - ORIGIN;
pub const STACK_BASE: i32 = offset_of!(Hart, native.stack_base) as i32 - ORIGIN;
pub const CORE: i32 = offset_of!(Hart, native.core) as i32 - ORIGIN;
pub const HINTS: i32 = offset_of!(Hart, native.hints) as i32 - ORIGIN;
pub const VECTORS: i32 = offset_of!(Hart, vector.bytes) as i32 - ORIGIN;
pub const VTYPE: i32 = offset_of!(Hart, vector.vtype) as i32 - ORIGIN;
pub const VL: i32 = offset_of!(Hart, vector.length) as i32 - ORIGIN;
pub const VECTOR_KEY: i32 = offset_of!(Hart, vector.key) as i32 - ORIGIN;
pub const RESERVATION: i32 = offset_of!(Hart, reservation) as i32 - ORIGIN;
/// No `lr` or `sc` can have an odd address.
pub const NO_RESERVATION: u64 = u64::MAX;

#[inline]
pub fn x(register: u8) -> i32 {
    offset_of!(Hart, x) as i32 + 8 * i32::from(register) - ORIGIN
}

#[inline]
pub fn f(register: u8) -> i32 {
    offset_of!(Hart, f) as i32 + 8 * i32::from(register % 32) - ORIGIN
}
