//! All generated code, the ways into it and out of it, and the links between them.
//!
//! Code belongs to one frame at one virtual address, which has a number, its *visa*. A link within
//! the page goes straight to the code, and both die together. One from another page goes through a
//! *gate*, which checks that the hart's TLB has that visa. So no link ever has to be undone.

use std::io;

use dynasmrt::DynasmApi;
use machine::memory::{Edition, PAGE_SIZE, VirtAddr, tlb_layout as tlb};
use rustc_hash::FxHashMap;
use timing::Layout;

use super::buffer::{Buffer, Part};
use super::callbacks::Call;
use super::homes::Homes;
use super::native::{Thunks, Ties};
use super::skim::Teacher;
use super::x86::{Alu, Assembler, Condition, Encode, Place, R14, R15, Size, Transfer};
use crate::perf_map::{self, Piece};

pub type Visa = u16;

/// Why generated code leaves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    /// A jump that has not been linked yet.
    Link,
    /// The timing model is due, or an indirect jump has found no code.
    Pause,
    /// The instructions ahead are more than the budget.
    Fuel,
    /// The instruction needs the slow path.
    Declined,
    /// A probe for several accesses has failed, which need not mean that any of them would.
    Spread,
}

/// One place where it does so.
#[derive(Clone, Copy)]
pub struct Exit {
    pub pc: u64,
    /// The address at which the jump ends.
    pub jump: usize,
    /// The index of its [`Ties`].
    pub ties: u16,
    pub visa: Visa,
    /// The instructions that were paid for and have not run.
    pub unspent: u8,
    pub reason: Reason,
    /// How often it has been taken.
    pub heat: u8,
}

/// The start of a trace.
#[derive(Clone, Copy)]
pub struct Entry {
    pub body: usize,
    /// 0 until it needs one.
    pub gate: usize,
    pub ties: u16,
}

/// The length of a gate's check.
const CHECK: usize = 14;

pub struct Cache {
    pub edition: Edition,
    pub buffer: Buffer,
    pub thunks: Thunks,
    pub teacher: Option<Teacher>,
    pub vector: Option<super::vector::Guess>,
    /// The first are those of the standard homes.
    pub ties: Vec<Ties>,
    tie_indices: FxHashMap<Homes, u16>,
    pub exits: Vec<Exit>,
    /// The instructions that generated code hands to their functions.
    pub calls: Vec<Call>,
    /// By visa, and then by offset.
    entries: Vec<FxHashMap<u16, Entry>>,
    /// By the interpreter's page number: each virtual address of the frame, and its visa there.
    visas: Vec<Vec<(VirtAddr, Visa)>>,
    /// An instruction in two pages has a visa of its own, by its address and its bits.
    straddlers: FxHashMap<(u64, u32), Visa>,
    /// None unless `perf` is to be told.
    pub pieces: Option<Vec<Piece>>,
}

impl Cache {
    pub fn new(edition: Edition, layout: Option<&Layout>) -> io::Result<Self> {
        let mut buffer = Buffer::new()?;
        let mut cache = Self {
            edition,
            thunks: Thunks::new(&mut buffer, edition, layout),
            buffer,
            teacher: None,
            vector: None,
            ties: Vec::new(),
            tie_indices: FxHashMap::default(),
            exits: Vec::new(),
            calls: Vec::new(),
            entries: Vec::new(),
            visas: Vec::new(),
            straddlers: FxHashMap::default(),
            pieces: perf_map::is_wanted().then(Vec::new),
        };
        cache.start(layout);
        Ok(cache)
    }

    fn start(&mut self, layout: Option<&Layout>) {
        self.ties = vec![self.thunks.standard];
        self.tie_indices = FxHashMap::from_iter([(Homes::STANDARD, 0)]);
        layout.into_iter().for_each(|core| self.add_routines(core));
        self.renew_teacher();
        self.note_piece(self.buffer.first(), None);
    }

    /// Notes the hot code from `start` on for `perf`.
    pub fn note_piece(&mut self, start: usize, pc: Option<u64>) {
        let host = start..self.buffer.next(Part::Hot);
        self.pieces.iter_mut().for_each(|pieces| pieces.push(Piece { host: host.clone(), pc }));
    }

    pub fn is_full(&self) -> bool {
        // One step takes at most three visas, and a set of homes for each trace.
        self.buffer.is_full() || self.entries.len().max(self.ties.len()) > tlb::VISAS - 256
    }

    pub fn clear(&mut self, layout: Option<&Layout>) {
        self.buffer.clear();
        self.thunks = Thunks::new(&mut self.buffer, self.edition, layout);
        (self.exits, self.calls, self.entries, self.visas, self.straddlers) = Default::default();
        self.start(layout);
    }

    fn new_visa(entries: &mut Vec<FxHashMap<u16, Entry>>) -> Visa {
        entries.push(FxHashMap::default());
        (entries.len() - 1) as Visa
    }

    /// The visa for the interpreter's `page` at the address of `pc`.
    pub fn visa(&mut self, page: usize, pc: u64) -> Visa {
        self.visas.resize_with(self.visas.len().max(page + 1), Vec::new);
        let (address, visas) = (VirtAddr(pc).page(), &mut self.visas[page]);
        visas.iter().find(|visa| visa.0 == address).map(|visa| visa.1).unwrap_or_else(|| {
            visas.push((address, Self::new_visa(&mut self.entries)));
            visas[visas.len() - 1].1
        })
    }

    /// The visa for an instruction that lies in both `pages`.
    pub fn straddlers_visa(&mut self, pages: [usize; 2], pc: u64, bits: u32) -> Visa {
        // So that a write to either page makes the harts forget their visas.
        self.visa(pages[0], pc);
        self.visa(pages[1], pc.wrapping_add(2));
        *self.straddlers.entry((pc, bits)).or_insert_with(|| Self::new_visa(&mut self.entries))
    }

    /// Gives up the code of a page that has been written, and tells whether it may have had any.
    pub fn forget(&mut self, page: usize) -> bool {
        let visas = self.visas.get_mut(page).map(std::mem::take).unwrap_or_default();
        visas.iter().for_each(|visa| self.entries[usize::from(visa.1)] = FxHashMap::default());
        !visas.is_empty()
    }

    pub fn entry(&self, visa: Visa, pc: u64) -> Option<Entry> {
        self.entries[usize::from(visa)].get(&((pc % PAGE_SIZE) as u16)).copied()
    }

    pub fn publish(&mut self, visa: Visa, pc: u64, entry: Entry) {
        self.entries[usize::from(visa)].insert((pc % PAGE_SIZE) as u16, entry);
    }

    pub fn homes(&self, ties: u16) -> Homes {
        self.ties[usize::from(ties)].homes
    }

    /// The index of the ties for these homes.
    pub fn tie(&mut self, homes: Homes) -> u16 {
        *self.tie_indices.entry(homes).or_insert_with(|| {
            self.ties.push(self.thunks.tie(&mut self.buffer, homes));
            (self.ties.len() - 1) as u16
        })
    }

    /// Cold code that jumps to `target` with `value` in `rax`.
    pub fn stub(&mut self, value: u64, target: usize) -> usize {
        let mut code = [0x48, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0];
        code[2..].copy_from_slice(&value.to_le_bytes());
        let load = if value >> 32 == 0 { &code[1..6] } else { &code[..] };
        let start = self.buffer.append(Part::Cold, load);
        let jump = self.buffer.append(Part::Cold, &[0xe9, 0, 0, 0, 0]);
        self.buffer.aim(jump + 5, target);
        start
    }

    /// Emits the check of a gate. Without the visa, it looks for other code for `pc`.
    pub fn check_visa(&mut self, ops: &mut Assembler, origin: usize, visa: Visa, pc: u64) {
        let (refused, start) = (self.stub(pc, self.thunks.look_up), ops.offset().0);
        ops.encode(
            Size::Byte,
            &[0x80],
            Alu::Cmp as u8,
            Place::At(R14, tlb::visa(self.edition, visa)),
        );
        ops.push(0);
        ops.transfer(origin, Transfer::If(Condition::EQUAL), refused);
        debug_assert_eq!(ops.offset().0 - start, CHECK);
    }

    /// Adds a piece of code that ends in a jump to `target`.
    fn bridge(
        &mut self,
        target: usize,
        emit: impl FnOnce(&mut Self, &mut Assembler, usize),
    ) -> usize {
        let (mut ops, origin) = (Assembler::new(0), self.buffer.next(Part::Hot));
        emit(self, &mut ops, origin);
        ops.transfer(origin, Transfer::Jump, target);
        self.buffer.append(Part::Hot, &ops.finalize().expect("it has no labels"));
        self.note_piece(origin, None);
        origin
    }

    fn gate(&mut self, visa: Visa, pc: u64, entry: Entry) -> usize {
        if entry.gate != 0 {
            return entry.gate;
        }
        let gate = self.bridge(entry.body, |cache, ops, origin| {
            cache.check_visa(ops, origin, visa, pc);
            Homes::STANDARD.shuffle(ops, cache.homes(entry.ties));
        });
        self.publish(visa, pc, Entry { gate, ..entry });
        gate
    }

    /// The way into a trace for code that has the standard homes, and knows that the visa holds.
    pub fn door(&mut self, visa: Visa, pc: u64, entry: Entry) -> usize {
        if entry.ties == 0 { entry.body } else { self.gate(visa, pc, entry) + CHECK }
    }

    /// Makes the jump of an exit go to `entry`, whose page has this visa.
    pub fn link(&mut self, exit: Exit, visa: Visa, entry: Entry) {
        let (mut target, ties) = match visa == exit.visa {
            true => (entry.body, entry.ties),
            false => (self.gate(visa, exit.pc, entry), 0),
        };
        if exit.unspent > 0 || exit.ties != ties {
            target = self.bridge(target, |cache, ops, _| {
                if exit.unspent > 0 {
                    let fuel = Place::Register(R15);
                    ops.alu_immediate(Alu::Add, Size::Qword, fuel, exit.unspent.into());
                }
                cache.homes(exit.ties).shuffle(ops, cache.homes(ties));
            });
        }
        self.buffer.aim(exit.jump, target);
    }
}
