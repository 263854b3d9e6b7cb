//! The state behind the CSRs, and the fields of `mstatus`.

use super::counter::Counter;
use crate::memory::Privilege;
use crate::memory::sv39::Rights;

pub mod status {
    pub const SIE: u64 = 1 << 1;
    pub const MIE: u64 = 1 << 3;
    pub const SPIE: u64 = 1 << 5;
    pub const MPIE: u64 = 1 << 7;
    pub const SPP: u64 = 1 << 8;
    pub const VS_SHIFT: u32 = 9;
    pub const VS: u64 = 3 << VS_SHIFT;
    pub const MPP_SHIFT: u32 = 11;
    pub const MPP: u64 = 3 << MPP_SHIFT;
    pub const FS_SHIFT: u32 = 13;
    pub const FS: u64 = 3 << FS_SHIFT;
    pub const MPRV: u64 = 1 << 17;
    pub const SUM: u64 = 1 << 18;
    pub const MXR: u64 = 1 << 19;
    pub const TVM: u64 = 1 << 20;
    pub const TW: u64 = 1 << 21;
    pub const TSR: u64 = 1 << 22;
    /// U mode and S mode are 64-bit.
    pub const UXL_64: u64 = 2 << 32;
    pub const SXL_64: u64 = 2 << 34;
    pub const SD: u64 = 1 << 63;

    /// The writable fields of `sstatus`.
    pub const SUPERVISOR: u64 = SIE | SPIE | SPP | VS | FS | SUM | MXR;
    /// The writable fields of `mstatus`.
    pub const MACHINE: u64 = SUPERVISOR | MIE | MPIE | MPP | MPRV | TVM | TW | TSR;
}

/// The fields of `menvcfg` and `senvcfg`.
pub mod envcfg {
    /// It has nothing to order here.
    pub const FIOM: u64 = 1;
    pub const CBIE: u64 = 3 << 4;
    /// The value of that with which `cbo.inval` flushes.
    pub const FLUSHES: u64 = 1 << 4;
    pub const CBCFE: u64 = 1 << 6;
    pub const CBZE: u64 = 1 << 7;
    pub const PMM: u64 = 3 << 32;
    pub const PBMTE: u64 = 1 << 62;

    /// PMLEN.
    pub fn tag_bits(envcfg: u64) -> u8 {
        [0, 0, 7, 16][(envcfg >> 32 & 3) as usize]
    }

    pub fn with_tag_bits(envcfg: u64, bits: u8) -> u64 {
        envcfg & !PMM | (u64::from(bits > 0) * 2 + u64::from(bits > 7)) << 32
    }
}

/// `mstatus.FS` or `VS`, kept apart since every instruction of their units uses them.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(u8)]
pub enum FloatState {
    #[default]
    Off,
    Initial,
    Clean,
    Dirty,
}

/// The CSRs that M mode and S mode each have a copy of.
#[derive(Default)]
pub struct ModeCsrs {
    pub tvec: u64,
    pub scratch: u64,
    pub epc: u64,
    pub cause: u64,
    pub tval: u64,
    pub counteren: u64,
    pub envcfg: u64,
}

#[derive(Default)]
pub struct Csrs {
    pub fflags: u8,
    pub frm: u8,
    pub float_state: FloatState,
    /// The writable fields of `mstatus`, except FS and VS.
    pub status: u64,
    pub machine: ModeCsrs,
    pub supervisor: ModeCsrs,
    pub medeleg: u64,
    pub mideleg: u64,
    pub mie: u64,
    /// The bits of `mip` that software has set.
    pub mip: u64,
    /// The bits of `mip` that devices drive.
    pub interrupt_lines: u64,
    pub satp: u64,
    pub mcycle: Counter,
    pub minstret: Counter,
}

impl Csrs {
    pub fn fcsr(&self) -> u64 {
        u64::from(self.frm << 5 | self.fflags)
    }

    pub fn set_fcsr(&mut self, value: u64) {
        (self.frm, self.fflags) = (value as u8 >> 5, value as u8 & 31);
    }

    /// `vector` is VS.
    pub fn mstatus(&self, vector: FloatState) -> u64 {
        let summary =
            if [self.float_state, vector].contains(&FloatState::Dirty) { status::SD } else { 0 };
        let units =
            (self.float_state as u64) << status::FS_SHIFT | (vector as u64) << status::VS_SHIFT;
        self.status | units | status::UXL_64 | status::SXL_64 | summary
    }

    /// Writes the fields in `mask`, and gives the new VS.
    pub fn set_mstatus(&mut self, vector: FloatState, mask: u64, value: u64) -> FloatState {
        use FloatState::*;
        let mut value = self.mstatus(vector) & !mask | value & mask;
        if Privilege::from_bits(value >> status::MPP_SHIFT & 3).is_none() {
            value &= !status::MPP;
        }
        let state = |shift: u32| [Off, Initial, Clean, Dirty][(value >> shift & 3) as usize];
        self.float_state = state(status::FS_SHIFT);
        self.status = value & status::MACHINE & !(status::FS | status::VS);
        state(status::VS_SHIFT)
    }

    #[inline]
    pub fn has(&self, field: u64) -> bool {
        self.status & field != 0
    }

    pub fn set(&mut self, field: u64, on: bool) {
        self.status = self.status & !field | if on { field } else { 0 };
    }

    pub fn mpp(&self) -> Privilege {
        Privilege::from_bits(self.status >> status::MPP_SHIFT & 3).unwrap_or(Privilege::User)
    }

    pub fn set_mpp(&mut self, mode: Privilege) {
        self.status = self.status & !status::MPP | (mode as u64) << status::MPP_SHIFT;
    }

    /// The rights of loads and stores made in `mode`.
    pub fn data_rights(&self, mode: Privilege) -> Rights {
        let borrows = mode == Privilege::Machine && self.has(status::MPRV);
        let mode = if borrows { self.mpp() } else { mode };
        Rights {
            mode,
            user_pages: mode == Privilege::Supervisor && self.has(status::SUM),
            read_executable: mode != Privilege::Machine && self.has(status::MXR),
        }
    }
}
