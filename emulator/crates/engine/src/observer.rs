//! What a user of the library can watch of a run. Nothing here costs time while nobody watches.

use machine::hart::Hart;
use machine::hart::vector::{Transfer, VectorInstruction};
use machine::isa;
use timing::{Kind, Shape};

/// An instruction that has retired.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Executed {
    /// The hart that ran it.
    pub hart: usize,
    /// Its address.
    pub pc: u64,
    /// Its word, or the half of a compressed one.
    pub bits: u32,
}

/// The access of a standard load, store or atomic operation that has retired. A vector instruction has
/// one for each run of neighbouring bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MemoryAccess {
    /// The instruction.
    pub by: Executed,
    /// The virtual address.
    pub address: u64,
    /// The size.
    pub bytes: u64,
    /// True for a store, an AMO and an `sc`.
    pub is_write: bool,
}

/// A system call that a Linux guest has made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SystemCall {
    /// The thread's number.
    pub thread: i32,
    /// The call's number on RISC-V.
    pub number: u64,
    /// `a0` to `a5`.
    pub arguments: [u64; 6],
    /// What it returned. An error is its negated number.
    pub result: i64,
}

/// What a call of the guest's allocator has done. A `realloc` does both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Allocation {
    /// The thread's number.
    pub thread: i32,
    /// The address that it freed.
    pub freed: Option<u64>,
    /// The address and the size of the object that it made.
    pub made: Option<(u64, u64)>,
}

pub type Observer<T> = Option<Box<dyn FnMut(T) + Send>>;

#[derive(Default)]
pub struct Observers {
    pub instruction: Observer<Executed>,
    pub access: Observer<MemoryAccess>,
    pub system_call: Observer<SystemCall>,
    pub allocation: Observer<Allocation>,
}

impl Observers {
    /// Whether the engine has to go one instruction at a time.
    pub(crate) fn need_steps(&self) -> bool {
        self.instruction.is_some() || self.access.is_some()
    }

    /// What the hart is about to do with the instruction `bits`.
    pub(crate) fn foresee(hart: &Hart, bits: u32) -> (Executed, Option<MemoryAccess>) {
        let by = Executed { hart: hart.id(), pc: hart.pc, bits };
        let access = isa::decode(bits).and_then(|isa::Instruction { opcode, operands, .. }| {
            let shape @ Shape { kind, bytes, .. } = Shape::of(opcode);
            let address = shape.address(hart.x(operands.rs1.into()), operands);
            matches!(kind, Kind::Load | Kind::Store | Kind::Atomic).then_some(MemoryAccess {
                by,
                address,
                bytes,
                is_write: kind != Kind::Load,
            })
        });
        (by, access)
    }

    pub(crate) fn retired(
        &mut self,
        hart: &Hart,
        (executed, access): (Executed, Option<MemoryAccess>),
    ) {
        self.instruction.iter_mut().for_each(|observer| observer(executed));
        let Some(observer) = &mut self.access else { return };
        access.into_iter().for_each(&mut *observer);
        let vector = isa::decode(executed.bits).filter(|own| own.opcode == isa::Opcode::Vector);
        if let Some(own) = vector
            .map(|own| VectorInstruction::of(own.operands))
            .filter(|own| own.addressing().is_some())
        {
            for &Transfer { address, bytes } in hart.vector.transfers() {
                observer(MemoryAccess { by: executed, address, bytes, is_write: own.is_store() });
            }
        }
    }
}
