//! Walking a guest's stack, by rules that the emulator takes from its ELF files. A guest heap can
//! be handed the same rules, so this needs no standard library.

#![no_std]

/// A stack is cut after so many frames.
pub const MAX_FRAMES: usize = 32;

/// The allocator's own frames have no tokens, so a walk may pass more.
pub const MAX_STEPS: usize = MAX_FRAMES + 16;

/// A function in the middle of a call.
#[derive(Clone, Copy)]
pub struct Position {
    /// Where the call returns to.
    pub pc: u64,
    /// The stack pointer there.
    pub sp: u64,
    /// The frame pointer, if it has one, and otherwise whatever `s0` holds.
    pub s0: u64,
}

/// How to get from a function to its caller. All zeros ends the stack.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Rule {
    /// 1 if `frame` counts from `s0`, and 0 if from `sp`.
    pub from_s0: i32,
    /// The distance to the caller's stack pointer.
    pub frame: i32,
    /// From there to the saved `ra`, or 0 if there is none.
    pub ra: i32,
    /// From there to the saved `s0`, or 0 if that has not changed.
    pub s0: i32,
}

impl Rule {
    /// The caller of a function that has stopped anywhere, and so may still have `ra` in its register.
    pub fn first_step(
        self,
        at: Position,
        ra: u64,
        end: u64,
        read: impl Fn(u64) -> Option<u64>,
    ) -> Option<Position> {
        if self.ra != 0 {
            return self.step(at, end, read);
        }
        let sp = self.caller_sp(at);
        let s0 = if self.s0 == 0 { at.s0 } else { read(sp.wrapping_add(self.s0 as u64))? };
        Some(Position { pc: ra, sp, s0 })
    }

    #[inline]
    fn caller_sp(self, at: Position) -> u64 {
        if self.from_s0 == 0 { at.sp } else { at.s0 }.wrapping_add(self.frame as u64)
    }

    /// The caller. Whatever the rule says, only aligned words from `sp` up to `end` are read.
    #[inline]
    pub fn step(
        self,
        at: Position,
        end: u64,
        read: impl Fn(u64) -> Option<u64>,
    ) -> Option<Position> {
        let sp = self.caller_sp(at);
        let saved = |offset: i32| {
            let address = sp.wrapping_add(offset as u64);
            let is_inside = at.sp <= address && address < sp && sp <= end;
            (is_inside && address.is_multiple_of(8)).then(|| read(address))?
        };
        let s0 = if self.s0 == 0 { at.s0 } else { saved(self.s0)? };
        Some(Position { pc: saved(self.ra).filter(|&pc| pc != 0)?, sp, s0 })
    }
}
