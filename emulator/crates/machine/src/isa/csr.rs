//! Numbers and names of the control and status registers.

macro_rules! csrs {
    ($($name:ident = $number:literal,)*) => {
        $(pub const $name: u16 = $number;)*
        const NAMED: &[(&str, u16)] = &[$((stringify!($name), $number),)*];
    };
}

csrs! {
    FFLAGS = 0x001, FRM = 0x002, FCSR = 0x003,
    VSTART = 0x008, VXSAT = 0x009, VXRM = 0x00a, VCSR = 0x00f, VL = 0xc20, VTYPE = 0xc21, VLENB = 0xc22,
    SSTATUS = 0x100, SIE = 0x104, STVEC = 0x105, SCOUNTEREN = 0x106, SENVCFG = 0x10a,
    SSCRATCH = 0x140, SEPC = 0x141, SCAUSE = 0x142, STVAL = 0x143, SIP = 0x144, SATP = 0x180,
    MSTATUS = 0x300, MISA = 0x301, MEDELEG = 0x302, MIDELEG = 0x303, MIE = 0x304, MTVEC = 0x305,
    MCOUNTEREN = 0x306, MENVCFG = 0x30a, MCOUNTINHIBIT = 0x320,
    MSCRATCH = 0x340, MEPC = 0x341, MCAUSE = 0x342, MTVAL = 0x343, MIP = 0x344,
    TSELECT = 0x7a0, TDATA1 = 0x7a1, TDATA2 = 0x7a2, TDATA3 = 0x7a3,
    MCYCLE = 0xb00, MINSTRET = 0xb02, CYCLE = 0xc00, TIME = 0xc01, INSTRET = 0xc02,
    MVENDORID = 0xf11, MARCHID = 0xf12, MIMPID = 0xf13, MHARTID = 0xf14, MCONFIGPTR = 0xf15,
}

pub const MHPMEVENT3: u16 = 0x323;
pub const MHPMEVENT31: u16 = 0x33f;
pub const PMPCFG0: u16 = 0x3a0;
pub const PMPCFG15: u16 = 0x3af;
pub const PMPADDR0: u16 = 0x3b0;
pub const PMPADDR63: u16 = 0x3ef;
pub const MHPMCOUNTER3: u16 = 0xb03;
pub const MHPMCOUNTER31: u16 = 0xb1f;
pub const HPMCOUNTER3: u16 = 0xc03;
pub const HPMCOUNTER31: u16 = 0xc1f;

/// Whether it belongs to the floating-point or the vector unit, and so affects nothing else.
#[inline(always)]
pub fn is_of_a_unit(number: u16) -> bool {
    matches!(number, FFLAGS..=VCSR | VL..=VLENB)
}

/// The name that assembly gives the CSR.
pub fn name(number: u16) -> Option<String> {
    let numbered = |family: &str, index: u16| Some(format!("{family}{index}"));
    match number {
        MHPMEVENT3..=MHPMEVENT31 => numbered("mhpmevent", number - MHPMEVENT3 + 3),
        PMPCFG0..=PMPCFG15 => numbered("pmpcfg", number - PMPCFG0),
        PMPADDR0..=PMPADDR63 => numbered("pmpaddr", number - PMPADDR0),
        MHPMCOUNTER3..=MHPMCOUNTER31 => numbered("mhpmcounter", number - MHPMCOUNTER3 + 3),
        HPMCOUNTER3..=HPMCOUNTER31 => numbered("hpmcounter", number - HPMCOUNTER3 + 3),
        _ => Some(NAMED.iter().find(|csr| csr.1 == number)?.0.to_lowercase()),
    }
}
