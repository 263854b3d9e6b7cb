//! The state of one translation, and what all instructions' code is built from.

use dynasmrt::x64::X64Relocation;
use dynasmrt::{DynamicLabel, DynasmApi, DynasmLabelApi, VecAssembler};
use machine::hart::layout as hart;
use machine::memory::Access;
use timing::Layout;

use super::native::{BY_CALL, Call, Exit, Thunks};
use crate::interpreter::Op;

pub type Assembler = VecAssembler<X64Relocation>;

macro_rules! asm {
    ($ops:expr; $($code:tt)*) => { dynasmrt::dynasm!($ops; .arch x64; $($code)*) };
}
pub(super) use asm;

pub const RAX: u8 = 0;
pub const RCX: u8 = 1;
pub const RDX: u8 = 2;

/// The guest registers that compilers use most, and the host registers that hold them: `a0` to `a5`,
/// `sp`, `s0` and `s1`.
pub const HOME: [(u8, u8); 9] =
    [(10, 3), (11, 6), (12, 7), (13, 8), (14, 9), (15, 10), (2, 11), (8, 12), (9, 13)];

/// Rarely run code, which goes after all the blocks.
type Cold<'a> = Box<dyn FnOnce(&mut Emitter<'a>) + 'a>;

pub struct Emitter<'a> {
    pub ops: Assembler,
    /// The address that the code will have.
    pub origin: usize,
    pub thunks: Thunks,
    pub layout: Option<&'a Layout>,
    pub calls: &'a mut Vec<Call>,
    /// Jumps within the page: each one's guest target, and the address at which it ends.
    pub links: Vec<(u64, usize)>,
    cold: Vec<(DynamicLabel, Cold<'a>)>,
    /// The kind and the base register of the access whose page is in `rdx`, with its offset in `rcx`.
    pub probed: Option<(Access, u8)>,
}

/// The instruction being translated.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub op: &'a Op,
    pub pc: u64,
    /// The instructions from this one to the end of its block, which the block has paid for.
    pub unspent: usize,
    /// Where its code ends.
    pub done: DynamicLabel,
}

impl Site<'_> {
    pub fn next_pc(&self) -> u64 {
        self.pc.wrapping_add(self.op.length.into())
    }

    pub fn target(&self) -> u64 {
        self.pc.wrapping_add(self.op.imm as u64)
    }
}

impl<'a> Emitter<'a> {
    pub fn new(
        origin: usize,
        thunks: Thunks,
        layout: Option<&'a Layout>,
        calls: &'a mut Vec<Call>,
    ) -> Self {
        Self {
            ops: Assembler::new(0),
            origin,
            thunks,
            layout,
            calls,
            links: Vec::new(),
            cold: Vec::new(),
            probed: None,
        }
    }

    pub fn here(&self) -> usize {
        self.origin + self.ops.offset().0
    }

    /// A label for code that is placed out of the way.
    pub fn cold(&mut self, code: impl FnOnce(&mut Self) + 'a) -> DynamicLabel {
        let label = self.ops.new_dynamic_label();
        self.cold.push((label, Box::new(code)));
        label
    }

    pub fn finish(mut self) -> (Vec<u8>, Vec<(u64, usize)>) {
        while let Some((label, code)) = self.cold.pop() {
            asm!(self.ops; =>label);
            code(&mut self);
        }
        (self.ops.finalize().expect("every label is defined"), self.links)
    }

    /// A jump, call or conditional jump to an address outside this translation.
    fn far(&mut self, opcode: &[u8], target: usize) {
        self.ops.extend(opcode);
        self.ops.push_u32(target.wrapping_sub(self.here() + 4) as u32);
    }

    pub fn jump_far(&mut self, target: usize) {
        self.far(&[0xe9], target);
    }

    pub fn jump_far_unless_equal(&mut self, target: usize) {
        self.far(&[0x0f, 0x85], target);
    }

    pub fn call_far(&mut self, target: usize) {
        self.far(&[0xe8], target);
    }

    /// A label that leaves generated code with this value of [`Exit::encode`].
    pub fn exit(&mut self, exit: i64) -> DynamicLabel {
        self.cold(move |e| {
            asm!(e.ops; mov rax, QWORD exit);
            e.jump_far(e.thunks.exit);
        })
    }

    /// A label that leaves the instruction to the slow path.
    pub fn decline(&mut self, site: Site) -> DynamicLabel {
        self.exit(Exit::Declined.encode(site.pc, site.unspent))
    }

    /// Runs the instruction through its function, and leaves the outcome in `eax`.
    pub fn call_function(&mut self, site: Site) {
        asm!(self.ops; mov eax, self.calls.len() as i32);
        self.calls.push(Call { op: site.op.clone(), pc: site.pc });
        self.call_far(self.thunks.execute);
        self.probed = None;
    }

    /// The code of any instruction that has none of its own.
    pub fn generic(&mut self, site: Site) {
        self.call_function(site);
        let exit = self.exit(Exit::Declined.encode(site.pc, site.unspent) | BY_CALL);
        asm!(self.ops; test eax, eax; jnz =>exit);
    }

    /// A label for the cases that an instruction's own code does not cover.
    pub fn fallback(&mut self, site: Site<'a>) -> DynamicLabel {
        self.probed = None;
        self.cold(move |e| {
            e.generic(site);
            asm!(e.ops; jmp =>site.done);
        })
    }

    /// The host register of a guest register. Timed code needs them all for the model.
    pub fn home(&self, guest: u8) -> Option<u8> {
        HOME.iter().find(|home| home.0 == guest && self.layout.is_none()).map(|home| home.1)
    }

    /// A host register with the guest register's value: its own, or else `scratch`.
    pub fn source(&mut self, guest: u8, scratch: u8) -> u8 {
        self.home(guest).unwrap_or_else(|| {
            self.read(scratch, guest);
            scratch
        })
    }

    /// Copies a guest register, and leaves the flags alone.
    pub fn read(&mut self, host: u8, guest: u8) {
        match self.home(guest) {
            Some(home) if home == host => {}
            Some(home) => asm!(self.ops; mov Rq(host), Rq(home)),
            None if guest == 0 => asm!(self.ops; mov Rd(host), 0),
            None => asm!(self.ops; mov Rq(host), [rbp + hart::x(guest)]),
        }
    }

    /// The host register in which to compute a value for [`Self::write`].
    pub fn destination(&self, guest: u8) -> u8 {
        self.home(guest).unwrap_or(RAX)
    }

    pub fn write(&mut self, guest: u8, host: u8) {
        match self.home(guest) {
            Some(home) if home == host => {}
            Some(home) => asm!(self.ops; mov Rq(home), Rq(host)),
            None => asm!(self.ops; mov [rbp + hart::x(guest)], Rq(host)),
        }
    }

    pub fn constant(&mut self, host: u8, value: u64) {
        match (u32::try_from(value), i32::try_from(value as i64)) {
            (Ok(value), _) => asm!(self.ops; mov Rd(host), value as i32),
            (_, Ok(value)) => asm!(self.ops; mov Rq(host), value),
            _ => asm!(self.ops; mov Rq(host), QWORD value as i64),
        }
    }

    /// Sets the flags by `rs1 - rs2`.
    pub fn compare(&mut self, rs1: u8, rs2: u8) {
        let a = self.source(rs1, RAX);
        match self.home(rs2) {
            _ if rs2 == 0 => asm!(self.ops; test Rq(a), Rq(a)),
            Some(b) => asm!(self.ops; cmp Rq(a), Rq(b)),
            None => asm!(self.ops; cmp Rq(a), [rbp + hart::x(rs2)]),
        }
    }
}
