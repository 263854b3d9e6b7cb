//! The seam for hardware that is added to the machine.
//!
//! [`Additions`] say what an extension adds, and an [`Extension`] holds its state in one machine.

use std::any::Any;
use std::cell::Cell;
use std::ops::Range;

use crate::error::Error;
use crate::hart::{Cpu, Hart, Trap};
use crate::isa::{Field, Operands, X0_SINK, is_custom};
use crate::memory::{Access, PhysAddr, Port, Ram, VirtAddr};

/// An instruction in one of the four major opcodes that RISC-V leaves to custom extensions.
pub struct Custom {
    /// Its mnemonic.
    pub name: &'static str,
    /// Its word, with every operand 0.
    pub bits: u32,
    /// Its operands in the order of assembly: any of `Rd`, `Rs1`, and `Rs2` or `Imm`.
    pub fields: &'static [Field],
    /// Executes it. After a trap that the guest's kernel serves, it is run again.
    pub run: fn(&mut Cpu, Operands) -> Result<(), Trap>,
}

/// What an extension adds to the instruction set. Start from [`Additions::NONE`].
pub struct Additions {
    /// Its key in the statistics. With an `x` before it, it is its name in a device tree.
    pub name: &'static str,
    /// [`Extension::execute_quickly`] and the timer know each by its index here.
    pub instructions: &'static [Custom],
    /// Why one of them can be illegal.
    pub refusal: &'static str,
    /// The names and numbers of its CSRs.
    pub csrs: &'static [(&'static str, u16)],
    /// A bit for each cause of its traps, which can be delegated.
    pub causes: u64,
    /// The name of the root that [`Extension::table`] gives, and the flags of its table's leaves.
    pub table: (&'static str, u64),
    /// A line of help for each of its `monitor` commands in gdb.
    pub commands: &'static str,
}

impl Additions {
    /// No addition at all.
    pub const NONE: Self = Self {
        name: "",
        instructions: &[],
        refusal: "its extension refused it",
        csrs: &[],
        causes: 0,
        table: ("", 0),
        commands: "",
    };
}

/// A hart that can be read, and whose integer registers can be written.
pub struct HartRegisters<'a>(pub(crate) &'a mut Hart);

impl HartRegisters<'_> {
    /// Writes a destination register.
    #[inline(always)]
    pub fn set(&mut self, register: u8, value: u64) {
        self.0.set_x(register.into(), value);
    }
}

impl std::ops::Deref for HartRegisters<'_> {
    type Target = Hart;

    #[inline(always)]
    fn deref(&self) -> &Hart {
        self.0
    }
}

/// The state of an extension, for all harts. Every method has a default that does nothing.
#[allow(unused_variables)]
pub trait Extension: Any + Send {
    /// Executes the instruction of this index if that needs only registers. Otherwise it changes
    /// nothing and gives false, and [`Custom::run`] follows. It only makes the emulator faster.
    fn execute_quickly(&mut self, instruction: usize, hart: HartRegisters, i: Operands) -> bool {
        false
    }

    /// Whether each [`Custom::run`] uses nothing but registers, a [`Port`] and this state. Generated
    /// code then need not stop for it. It too only makes the emulator faster.
    fn is_self_contained(&self) -> bool {
        false
    }

    /// None if it has no such CSR.
    fn read_csr(&self, hart: usize, number: u16) -> Option<u64> {
        None
    }

    /// Writes one of its CSRs, and tells whether that may have changed what an address means.
    fn write_csr(&mut self, hart: usize, memory: Port, number: u16, value: u64) -> bool {
        false
    }

    /// The addresses that a table of its own translates in place of `satp`, and that table's root.
    /// It is asked at the start, and after each write to a CSR that may have changed the answer.
    fn table(&self, hart: usize) -> Option<(Range<u64>, PhysAddr)> {
        None
    }

    /// Comes before each walk of that table, and may fill it.
    fn serve_walk(
        &mut self,
        hart: usize,
        memory: Port,
        address: VirtAddr,
        access: Access,
    ) -> Result<(), Trap> {
        Ok(())
    }

    /// Whether a walk would give `address` a page, if it has none yet.
    fn would_populate(&self, ram: &Ram, hart: usize, address: VirtAddr) -> bool {
        false
    }

    /// The kernel of Linux mode gives the hart to a thread, or to a new program.
    fn switch_thread(&mut self, hart: usize) {}

    /// One of its own traps in words.
    fn describe(&self, trap: Trap) -> Option<String> {
        None
    }

    /// What the guest did wrong to get that trap.
    fn explain(&self, ram: &Ram, hart: usize, trap: Trap) -> Option<String> {
        None
    }

    /// The answer in whole lines, if the words are one of its `monitor` commands.
    fn monitor(&self, ram: &Ram, hart: usize, words: &[&str]) -> Option<String> {
        None
    }

    /// Its counters, as a JSON object. The region of interest gets their differences, so they may
    /// only rise, unless their key has `peak` in it.
    fn stats(&self) -> Option<serde_json::Value> {
        None
    }
}

/// An extension that has no state.
impl Extension for () {}

/// A custom instruction as the decoder knows it.
#[derive(Clone, Copy)]
pub struct Known {
    pub custom: &'static Custom,
    /// The index of its extension, and its own index there.
    pub owner: usize,
    pub index: usize,
    bits: u32,
    mask: u32,
    registers: u32,
    immediate: u32,
}

impl Known {
    #[inline(always)]
    pub fn immediate(&self, word: u32) -> i32 {
        (word & self.immediate) as i32 >> 20
    }

    /// Those that it lacks are 0, or the sink.
    #[inline(always)]
    pub fn operands(&self, word: u32) -> Operands {
        let register = |low: u32| ((word & self.registers) >> low & 31) as u8;
        let rd = if register(7) == 0 { X0_SINK } else { register(7) };
        Operands { rd, rs1: register(15), rs2: register(20), imm: self.immediate(word) }
    }
}

/// The additions of all extensions of a machine.
#[derive(Clone, Default)]
pub struct Isa {
    pub additions: Vec<&'static Additions>,
    known: Vec<Known>,
}

impl Isa {
    /// Refuses extensions that are not custom ones, or that collide.
    pub fn new(additions: Vec<&'static Additions>) -> Result<Self, Error> {
        let mut isa = Self::default();
        for (owner, own) in additions.into_iter().enumerate() {
            let refuse = |what: &str, why: &str| {
                Err(Error::Options(format!("extension {}: {what} {why}", own.name)))
            };
            if own.name.is_empty() || isa.additions.iter().any(|other| other.name == own.name) {
                return refuse("its name", "is empty or taken");
            }
            if let Some((name, _)) =
                own.csrs.iter().find(|csr| csr.1 >> 12 != 0 || isa.csr_name(csr.1).is_some())
            {
                return refuse(name, "needs a number of 12 bits that no other CSR has");
            }
            for (index, custom @ &Custom { name, bits, fields, .. }) in
                own.instructions.iter().enumerate()
            {
                let of = |kinds: &[Field]| {
                    fields
                        .iter()
                        .filter(|field| kinds.contains(field))
                        .fold(0, |all, field| all | field.mask())
                };
                let (registers, immediate) =
                    (of(&[Field::Rd, Field::Rs1, Field::Rs2]), of(&[Field::Imm]));
                let mask = !(registers | immediate);
                let is_plain = |field: &Field| {
                    matches!(field, Field::Rd | Field::Rs1 | Field::Rs2 | Field::Imm)
                };
                if !is_custom(bits) {
                    return refuse(name, "needs one of the opcodes 0x0b, 0x2b, 0x5b and 0x7b");
                } else if !fields.iter().all(is_plain) || registers & immediate != 0 {
                    return refuse(name, "can have only Rd, Rs1, and Rs2 or Imm as operands");
                } else if bits & !mask != 0 {
                    return refuse(name, "fixes a bit of one of its operands");
                } else if let Some(other) =
                    isa.known.iter().find(|other| (other.bits ^ bits) & other.mask & mask == 0)
                {
                    return refuse(name, &format!("shares an encoding with {}", other.custom.name));
                }
                isa.known.push(Known { custom, owner, index, bits, mask, registers, immediate });
            }
            isa.additions.push(own);
        }
        Ok(isa)
    }

    #[inline(always)]
    pub fn find(&self, word: u32) -> Option<&Known> {
        self.known.iter().find(|known| word & known.mask == known.bits)
    }

    /// The name that assembly gives a CSR, be it standard or added.
    pub fn csr_name(&self, number: u16) -> Option<String> {
        let added = || self.additions.iter().flat_map(|own| own.csrs).find(|csr| csr.1 == number);
        crate::isa::csr::name(number).or_else(|| Some(added()?.0.to_lowercase()))
    }
}

/// The extensions of one machine.
#[derive(Default)]
pub struct Extensions {
    /// The standard ones, which each hart has a copy of.
    pub standard: crate::isa::Standard,
    pub isa: Isa,
    /// In the order of the additions.
    pub states: Vec<Box<dyn Extension>>,
    /// Those of these indices have no CSRs, so that the guest does not find them.
    pub hidden: Vec<usize>,
    /// Whether one has done more than execute quickly since the timers last looked.
    pub unsettled: Cell<bool>,
}

impl Extensions {
    /// The state of this type, if the machine has one.
    #[inline]
    pub fn get<T: Extension>(&self) -> Option<&T> {
        self.states.iter().find_map(|state| (&**state as &dyn Any).downcast_ref())
    }

    /// The same, to change it.
    #[inline]
    pub fn get_mut<T: Extension>(&mut self) -> Option<&mut T> {
        self.states.iter_mut().find_map(|state| (&mut **state as &mut dyn Any).downcast_mut())
    }

    /// Whether the word is an instruction of one that [says so](Extension::is_self_contained).
    #[inline]
    pub fn is_self_contained(&self, word: u32) -> bool {
        self.isa.find(word).is_some_and(|known| self.states[known.owner].is_self_contained())
    }

    pub fn present(&self) -> impl Iterator<Item = (usize, &'static Additions)> {
        self.isa
            .additions
            .iter()
            .copied()
            .enumerate()
            .filter(|(owner, _)| !self.hidden.contains(owner))
    }

    /// A state that is about to do work.
    pub(crate) fn at_work(&mut self, owner: usize) -> &mut dyn Extension {
        self.unsettled.set(true);
        &mut *self.states[owner]
    }

    /// The extension that has this CSR, and its value.
    pub(crate) fn read_csr(&self, hart: usize, number: u16) -> Option<(usize, u64)> {
        self.present()
            .find_map(|(owner, _)| Some((owner, self.states[owner].read_csr(hart, number)?)))
    }

    pub fn switch_thread(&mut self, hart: usize) {
        self.states.iter_mut().for_each(|state| state.switch_thread(hart));
    }

    pub fn explain(&self, ram: &Ram, hart: usize, trap: Trap) -> Option<String> {
        self.states.iter().find_map(|state| state.explain(ram, hart, trap))
    }
}

/// The one address that the `monitor` command `name` takes, or the answer to a misuse.
pub fn address_argument(name: &str, arguments: &[&str]) -> Result<u64, String> {
    let [text] = arguments else { return Err(format!("usage: monitor {name} ADDR\n")) };
    let address = match text.to_ascii_lowercase().strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16),
        None => text.parse(),
    };
    address.map_err(|_| {
        format!(
            "{text} is not a number; for an expression use: eval \"monitor {name} %p\", {text}\n"
        )
    })
}
