//! Common vector instructions on the host's SIMD.
//!
//! Each is translated for a guess at `vtype` and `vl`, and calls its function where the guess is wrong.

mod avx;
mod lanes;
mod operation;

use dynasmrt::{DynamicLabel, DynasmApi};
use machine::hart::vector::{Addressing, Type, Usage, VectorInstruction};
use machine::hart::{Hart, layout as hart};
use machine::isa::{Opcode, X0_SINK};

use self::avx::Simd;
use super::emit::{Emitter, Site};
use super::probe::Reach;
use super::x86::{Alu, Condition, Encode, Place, RAX, RBP, Size, asm};

/// The bytes of a host register. An operand may fill eight.
const PIECE: i32 = 16;
const MOST: i32 = 8 * PIECE;

const KEY: Place = Place::At(RBP, hart::VECTOR_KEY);

#[derive(Clone, Copy)]
pub struct Guess {
    register_bytes: i32,
    /// None until the unit is configured.
    setting: Option<(Type, i32)>,
}

impl Guess {
    /// None for a hart whose registers are too long.
    pub fn of(hart: &Hart) -> Option<Self> {
        let (bytes, length) = (hart.standard().vlen() / 8, hart.vector.length());
        // Any other length is likely that of a loop's last round.
        let usual = |own: Type| if length.is_power_of_two() { length } else { own.capacity(bytes) };
        let setting = hart.vector.element_type().map(|own| (own, usual(own) as i32));
        (bytes as i32 <= MOST).then_some(Self { register_bytes: bytes as i32, setting })
    }

    fn place(self, register: u8, offset: i32) -> Place {
        Place::At(RBP, hart::VECTORS + i32::from(register) * self.register_bytes + offset)
    }
}

fn key((vtype, length): (Type, i32)) -> i32 {
    length << 8 | i32::from(vtype.0)
}

/// The offset and the size of each piece of so many bytes, if the host has loads for them.
fn pieces(bytes: i32) -> Option<impl Iterator<Item = (i32, i32)> + Clone> {
    let fits = matches!(bytes, 4 | 8) || bytes % PIECE == 0 && (1..=MOST).contains(&bytes);
    fits.then(|| (0..bytes).step_by(PIECE as usize).map(move |offset| (offset, bytes.min(PIECE))))
}

impl<'a> Emitter<'a> {
    /// Emits the instruction, and tells whether it is one of these.
    pub fn vector(&mut self, site: Site<'a>) -> bool {
        let emitted = self.cache.vector.and_then(|guess| match site.op.opcode {
            Opcode::Vsetvli | Opcode::Vsetivli => self.configure(site, guess),
            Opcode::Vector => {
                let instruction = VectorInstruction::of(site.op.operands());
                let usage = instruction.usage(guess.setting.map(|own| own.0))?;
                match instruction.addressing() {
                    Some(addressing) => self.move_data(site, guess, addressing, &usage),
                    None => self.compute(site, guess, &usage),
                }
            }
            _ => None,
        });
        emitted.is_some()
    }

    /// Goes on if the unit is ready, and has this setting if one is given. Returns the way out otherwise.
    fn expect(&mut self, site: Site<'a>, setting: Option<(Type, i32)>) -> DynamicLabel {
        let fallback = self.fallback(site);
        self.ops.alu_immediate(Alu::Cmp, Size::Qword, KEY, setting.map_or(-1, key));
        self.jump_if(
            if setting.is_some() { Condition::UNEQUAL } else { Condition::EQUAL },
            fallback,
        );
        fallback
    }

    fn configure(&mut self, site: Site<'a>, guess: Guess) -> Option<()> {
        let (op, capacity) =
            (site.op, |own: Type| own.capacity(guess.register_bytes as usize) as i32);
        let vtype = Type::new(op.imm as u64)?;
        let (most, is_immediate) = (capacity(vtype), op.opcode == Opcode::Vsetivli);
        let (kept, length) = match (op.rs1, op.rd) {
            _ if is_immediate => (None, most.min(op.rs1.into())),
            (0, X0_SINK) => {
                let old = guess.setting.filter(|old| capacity(old.0) == most);
                self.cache.vector = Some(Guess { setting: Some((vtype, most)), ..guess });
                (old, old?.1)
            }
            _ => (None, most),
        };
        self.cache.vector = Some(Guess { setting: Some((vtype, length)), ..guess });
        self.expect(site, kept);
        self.ops.store_immediate(Size::Qword, Place::At(RBP, hart::VTYPE), vtype.0.into());
        self.ops.constant(RAX, length as u64);
        if !is_immediate && op.rs1 != 0 {
            self.ops.alu(Alu::Cmp, Size::Qword, RAX, self.place(op.rs1));
            self.ops.move_if(Condition::ABOVE, Size::Qword, RAX, self.place(op.rs1));
        }
        self.ops.store(Size::Qword, Place::At(RBP, hart::VL), RAX);
        self.write(op.rd, RAX);
        asm!(self.ops; shl eax, 8; or eax, vtype.0.into());
        self.ops.store(Size::Qword, KEY, RAX);
        Some(())
    }

    fn move_data(
        &mut self,
        site: Site<'a>,
        guess: Guess,
        how: Addressing,
        usage: &Usage,
    ) -> Option<()> {
        let instruction = VectorInstruction::of(site.op.operands());
        let is_plain = instruction.fields() == 1 && !instruction.is_masked();
        let bytes = match how {
            Addressing::Whole => i32::from(instruction.fields()) * guess.register_bytes,
            Addressing::Unit | Addressing::FaultFirst if is_plain => {
                guess.setting?.1 << instruction.encoded_width()
            }
            _ => return None,
        };
        let (pieces, writes) = (pieces(bytes)?, instruction.is_store());
        // Later accesses may share the probe, so it comes before the way out.
        let (start, _) = self.locate(site, Reach { low: 0, high: bytes, writes });
        self.expect(site, guess.setting.filter(|_| usage.has_length));
        self.ops.lea(Size::Qword, RAX, start);
        for (offset, size) in pieces {
            let [memory, register] = [Place::At(RAX, offset), guess.place(instruction.vd, offset)];
            self.ops.fill(0, if writes { register } else { memory }, size);
            self.ops.spill(if writes { memory } else { register }, 0, size);
        }
        Some(())
    }
}
