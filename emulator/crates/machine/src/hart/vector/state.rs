//! The vector registers, and the CSRs that say how they are used.

use super::{Transfer, VectorInstruction};
use crate::hart::Trap;
use crate::hart::csrs::FloatState;
use crate::isa::csr;

pub const MAX_VLEN: usize = 4096;
/// Loops read whole pieces, which may end after the last register.
const BYTES: usize = 32 * MAX_VLEN / 8 + 64;
const ILLEGAL_TYPE: u64 = 1 << 63;
const CHECKED: usize = 256;

/// A legal `vtype`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Type(pub u8);

impl Type {
    #[inline(always)]
    pub fn new(vtype: u64) -> Option<Self> {
        let own = Self(u8::try_from(vtype).ok()?);
        (own.width() <= 3 && own.width() <= 3 + own.grouping()).then_some(own)
    }

    /// The logarithm of an element's bytes.
    #[inline(always)]
    pub fn width(self) -> i8 {
        (self.0 >> 3 & 7) as i8
    }

    /// The logarithm of LMUL.
    #[inline(always)]
    pub fn grouping(self) -> i8 {
        (self.0 << 5) as i8 >> 5
    }

    /// VLMAX, for registers of so many bytes.
    #[inline(always)]
    pub fn capacity(self, register_bytes: usize) -> u64 {
        (register_bytes << 3 >> (3 + self.width() - self.grouping())) as u64
    }
}

/// As in `e32 mf2`.
impl std::fmt::Display for Type {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let fraction = if self.grouping() < 0 { "f" } else { "" };
        write!(out, "e{} m{fraction}{}", 8 << self.width(), 1 << self.grouping().abs())
    }
}

/// What an OS saves of a thread that has used the unit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VectorRegisters {
    pub vstart: u64,
    pub vl: u64,
    pub vtype: u64,
    pub vcsr: u64,
    /// `v0` to `v31`.
    pub bytes: Vec<u8>,
}

pub struct Vector {
    pub(crate) bytes: [u8; BYTES],
    pub(crate) register_bytes: usize,
    pub(crate) vtype: u64,
    pub(crate) length: u64,
    pub(crate) start: u64,
    pub(super) rounding: u8,
    pub(super) has_saturated: bool,
    /// `mstatus.VS`.
    pub(crate) state: FloatState,
    is_used: bool,
    /// For generated code: `vtype` with `vl` above it, if the unit is dirty and `vstart` is 0. Otherwise all ones.
    pub(crate) key: u64,
    /// What the latest load or store has reached, and whether it stopped half way.
    pub(super) transfers: Vec<Transfer>,
    pub(super) is_interrupted: bool,
    /// Instructions, each with a `vtype` under which it was found to be legal.
    checked: [u64; CHECKED],
}

impl Vector {
    pub fn new(vlen: usize) -> Self {
        Self {
            bytes: [0; BYTES],
            register_bytes: vlen / 8,
            vtype: ILLEGAL_TYPE,
            length: 0,
            start: 0,
            rounding: 0,
            has_saturated: false,
            state: FloatState::Off,
            is_used: false,
            key: u64::MAX,
            transfers: Vec::new(),
            is_interrupted: false,
            checked: [u64::MAX; CHECKED],
        }
    }

    #[inline(always)]
    pub fn element_type(&self) -> Option<Type> {
        u8::try_from(self.vtype).ok().map(Type)
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    pub fn register(&self, number: usize) -> &[u8] {
        &self.bytes[number * self.register_bytes..][..self.register_bytes]
    }

    /// Replaces `vxsat`, as no instruction does.
    pub fn swap_saturation(&mut self, has_saturated: bool) -> bool {
        std::mem::replace(&mut self.has_saturated, has_saturated)
    }

    /// Whether the latest load or store stopped half way.
    pub fn is_interrupted(&self) -> bool {
        self.is_interrupted
    }

    pub fn transfers(&self) -> &[Transfer] {
        &self.transfers
    }

    /// Call it after any change.
    #[inline(always)]
    pub(crate) fn touch(&mut self) {
        self.is_used = true;
        self.set_state(if self.state == FloatState::Off { self.state } else { FloatState::Dirty });
    }

    #[inline(always)]
    pub(crate) fn set_state(&mut self, state: FloatState) {
        let is_plain = state == FloatState::Dirty && self.is_used && self.start == 0;
        (self.state, self.key) =
            (state, if is_plain { self.vtype | self.length << 8 } else { u64::MAX });
    }

    #[inline(always)]
    pub(super) fn configure(&mut self, length: Option<u64>, vtype: u64) {
        let capacity = |own: Type| own.capacity(self.register_bytes);
        // An instruction that keeps `vl` must keep VLMAX.
        let new = Type::new(vtype).filter(|&new| {
            length.is_some() || self.element_type().map(capacity) == Some(capacity(new))
        });
        self.length = new.map_or(0, |new| capacity(new).min(length.unwrap_or(self.length)));
        (self.vtype, self.start) = (new.map_or(ILLEGAL_TYPE, |_| vtype), 0);
        self.touch();
    }

    /// Refuses an instruction that its registers or `vtype` make illegal.
    #[inline(always)]
    pub(super) fn check(&mut self, instruction: VectorInstruction) -> Result<(), Trap> {
        let key = instruction.key() << 9 | self.vtype.rotate_left(1);
        let known = &mut self.checked[(key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as usize];
        if *known != key {
            instruction.usage(u8::try_from(self.vtype).ok().map(Type)).ok_or(Trap::ILLEGAL)?;
            *known = key;
        }
        Ok(())
    }

    pub(crate) fn read_csr(&self, number: u16) -> u64 {
        match number {
            csr::VSTART => self.start,
            csr::VXSAT => self.has_saturated.into(),
            csr::VXRM => self.rounding.into(),
            csr::VCSR => u64::from(self.rounding) << 1 | u64::from(self.has_saturated),
            csr::VL => self.length,
            csr::VTYPE => self.vtype,
            _ => self.register_bytes as u64,
        }
    }

    pub(crate) fn write_csr(&mut self, number: u16, value: u64) {
        match number {
            csr::VSTART => self.start = value % (8 * self.register_bytes as u64),
            csr::VXSAT => self.has_saturated = value & 1 != 0,
            csr::VXRM => self.rounding = value as u8 & 3,
            _ => (self.rounding, self.has_saturated) = (value as u8 >> 1 & 3, value & 1 != 0),
        }
        self.touch();
    }

    /// Those after a reset.
    pub fn blank(&self) -> VectorRegisters {
        let bytes = vec![0; 32 * self.register_bytes];
        VectorRegisters { vstart: 0, vl: 0, vtype: ILLEGAL_TYPE, vcsr: 0, bytes }
    }

    /// None if they are still blank.
    pub(crate) fn save(&self) -> Option<Box<VectorRegisters>> {
        self.is_used.then(|| {
            Box::new(VectorRegisters {
                vstart: self.start,
                vl: self.length,
                vtype: self.vtype,
                vcsr: self.read_csr(csr::VCSR),
                bytes: self.bytes[..32 * self.register_bytes].to_vec(),
            })
        })
    }

    /// Values that no instruction could have left become legal ones.
    pub(crate) fn restore(&mut self, saved: Option<&VectorRegisters>) {
        let blank = (saved.is_none() && self.is_used).then(|| self.blank());
        let Some(own) = saved.or(blank.as_ref()) else { return };
        let (state, count) = (self.state, own.bytes.len().min(32 * self.register_bytes));
        self.bytes[..count].copy_from_slice(&own.bytes[..count]);
        self.configure(Some(own.vl), own.vtype);
        self.write_csr(csr::VCSR, own.vcsr);
        self.write_csr(csr::VSTART, own.vstart);
        self.is_used = saved.is_some();
        self.set_state(state);
    }
}
