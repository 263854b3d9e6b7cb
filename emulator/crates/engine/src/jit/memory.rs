//! Loads, stores and atomics.

use dynasmrt::{DynasmApi, DynasmLabelApi};
use machine::hart::layout as hart;
use machine::isa::Opcode::*;

use super::emit::{Emitter, Site};
use super::generator::ARGUMENTS;
use super::probe::{RESULTS, Reach};
use super::x86::{Alu, Condition, Encode, Place, RAX, RBP, Size, asm};
use crate::interpreter::Op;

const RESERVATION: Place = Place::At(RBP, hart::RESERVATION);

impl<'a> Emitter<'a> {
    /// Emits the instruction, and tells whether it is a load or a store. For the timing model, it
    /// leaves the guest address where a routine expects it.
    pub fn memory(&mut self, site: Site<'a>) -> bool {
        let &Op { opcode, rd, rs1, rs2, imm, .. } = site.op;
        let Some(reach) = Reach::of(site.op) else { return false };
        self.mark_data(site);
        if matches!(opcode, Flw | Fld | Fsw | Fsd) {
            self.require_dirty(site);
        }
        if self.layout.is_some() {
            self.read(ARGUMENTS[0], rs1);
            if imm != 0 {
                self.ops.lea(Size::Qword, ARGUMENTS[0], Place::At(ARGUMENTS[0], imm));
            }
        }
        let ((place, _), size) = (self.locate(site, reach), Size::of(reach.high - reach.low));
        match opcode {
            Flw | Fld => {
                self.ops.zero_extend(size, RAX, place);
                self.write_float(rd, size);
            }
            Fsw | Fsd => {
                self.ops.mov(RAX, Place::At(RBP, hart::f(rs2)));
                self.ops.store(size, place, RAX);
            }
            _ if reach.writes => self.store(size, place, rs2),
            _ => {
                let d = self.destination(rd);
                match opcode {
                    Lbu | Lhu | Lwu => self.ops.zero_extend(size, d, place),
                    _ => self.ops.sign_extend(size, d, place),
                }
                self.write(rd, d);
            }
        }
        true
    }

    /// It leaves the flags alone.
    fn store(&mut self, size: Size, place: Place, guest: u8) {
        if guest == 0 {
            return self.ops.store_immediate(size, place, 0);
        }
        let value = self.source(guest, RAX);
        self.ops.store(size, place, value);
    }

    /// Emits the instruction, and tells whether it is one of the A extension. Harts take turns on one
    /// host thread, so none needs a lock.
    pub fn atomic(&mut self, site: Site<'a>) -> bool {
        let &Op { opcode, rd, rs1, rs2, .. } = site.op;
        let bits = opcode.row().bits;
        if bits & 0x7f != 0x2f || opcode == Custom {
            return false;
        }
        self.mark_data(site);
        let bytes = 1 << (bits >> 12 & 3);
        self.ops.encode(Size::Byte, &[0xf6], 0, self.value(rs1));
        self.ops.push(bytes as u8 - 1);
        self.decline_if(Condition::UNEQUAL, site);
        let reach = Reach { low: 0, high: bytes, writes: !matches!(opcode, LrW | LrD) };
        let ((place, slot), size) = (self.locate(site, reach), Size::of(bytes));
        match opcode {
            LrW | LrD => {
                let address = self.source(rs1, RAX);
                self.ops.store(Size::Qword, RESERVATION, address);
                self.ops.sign_extend(size, RAX, place);
            }
            ScW | ScD => {
                let (address, failed) = (self.source(rs1, RAX), self.ops.new_dynamic_label());
                self.ops.alu(Alu::Cmp, Size::Qword, address, RESERVATION);
                self.ops.store_immediate(Size::Qword, RESERVATION, hart::NO_RESERVATION as i32);
                asm!(self.ops; jne BYTE =>failed);
                self.store(size, place, rs2);
                asm!(self.ops; =>failed);
                self.ops.set_if(Condition::UNEQUAL, RAX);
            }
            _ => {
                let (new, old) = (RESULTS[1 - slot], Place::Register(RAX));
                self.facts.probes[1 - slot] = None;
                self.read(new, rs2);
                self.ops.sign_extend(size, RAX, place);
                let mut keep_old_if = |condition| {
                    self.ops.alu(Alu::Cmp, size, new, old);
                    self.ops.move_if(condition, size, new, old);
                };
                match opcode {
                    AmominW | AmominD => keep_old_if(Condition::GREATER),
                    AmomaxW | AmomaxD => keep_old_if(Condition::LESS),
                    AmominuW | AmominuD => keep_old_if(Condition::ABOVE),
                    AmomaxuW | AmomaxuD => keep_old_if(Condition::BELOW),
                    AmoaddW | AmoaddD => self.ops.alu(Alu::Add, size, new, old),
                    AmoxorW | AmoxorD => self.ops.alu(Alu::Xor, size, new, old),
                    AmoandW | AmoandD => self.ops.alu(Alu::And, size, new, old),
                    AmoorW | AmoorD => self.ops.alu(Alu::Or, size, new, old),
                    _ => {}
                }
                self.ops.store(size, place, new);
            }
        }
        self.write(rd, RAX);
        true
    }
}
