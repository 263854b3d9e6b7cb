//! Emits vector arithmetic. The result's pieces gather in the first eight host registers, and are
//! written last, so operands may overlap and a floating-point result can still be refused.

use dynasmrt::{DynamicLabel, DynasmApi, DynasmLabelApi};
use machine::hart::layout as hart;
use machine::hart::vector::{Form, Span, Usage, VectorInstruction};

use super::avx::{self, Simd, avx};
use super::operation::{self, Numbers, Operation};
use super::{Guess, PIECE, pieces};
use crate::jit::emit::{Emitter, Site};
use crate::jit::x86::{Encode, Place, RAX, RBP, RDX, Size, asm};

/// The other host registers.
const A: u8 = 8;
const B: u8 = 9;
const D: u8 = 10;
const MASK: u8 = 11;
const CONSTANTS: [u8; 3] = [12, 13, 14];
const SCALAR: u8 = 15;

const BLEND: avx::Avx = avx(0x34c);

/// An instruction, as the host is to do it.
#[derive(Clone, Copy)]
struct Job {
    instruction: VectorInstruction,
    guess: Guess,
    numbers: Numbers,
    /// Of the elements that the host works on, and all their bytes.
    width: i8,
    bytes: i32,
}

impl<'a> Emitter<'a> {
    pub(super) fn compute(&mut self, site: Site<'a>, guess: Guess, usage: &Usage) -> Option<()> {
        let (instruction, (vtype, length)) =
            (VectorInstruction::of(site.op.operands()), guess.setting?);
        let (name, suffix) = instruction.pattern().split_once('.')?;
        let (form, [a, b, ..], d) = (instruction.form(), usage.sources, usage.destination);
        let width = d.width.max(a.width);
        let (operation, numbers) = operation::find(name, width)?;
        let bytes = if usage.has_length {
            length << width
        } else {
            i32::from(d.count) * guess.register_bytes
        };
        let (job, all) = (Job { instruction, guess, numbers, width, bytes }, pieces(bytes)?);
        let (is_compare, is_narrow) =
            (matches!(operation, Operation::Compare { .. }), d.width < width);
        let results = pieces(if is_narrow && !is_compare { bytes / 2 } else { bytes })?;
        let is_refused = match operation {
            Operation::Second => suffix != "v.?",
            Operation::Shift(_) => form == Form::Vector || is_narrow && instruction.is_masked(),
            _ => is_compare && instruction.is_masked(),
        };
        if is_refused {
            return None;
        }

        if is_compare || instruction.is_masked() {
            self.facts.probes[1] = None;
        }
        let fallback = self.expect(site, guess.setting);
        if matches!(numbers, Numbers::Bits | Numbers::Rounded { .. }) {
            asm!(self.ops; cmp BYTE [rbp + hart::FLOAT_READY], 0; je =>fallback);
        }
        if form != Form::Vector && usage.has_length {
            self.scalar(job, operation, vtype.width(), fallback);
        }
        let is_biased = is_compare && numbers == Numbers::Unsigned;
        if is_biased {
            self.splat(CONSTANTS[0], 1 << ((8 << width) - 1), width);
        }
        for (to, (offset, _)) in (0..).zip(all.clone()) {
            let second = if b.count > 0 { self.operand(job, B, b, offset) } else { SCALAR };
            if a.count > 0 {
                self.operand(job, to, a, offset);
            }
            let second = if is_biased {
                self.ops.apply(avx::XOR, to, CONSTANTS[0]);
                self.ops.three(avx::XOR, B, second, Place::Register(CONSTANTS[0]));
                B
            } else {
                second
            };
            self.piece(job, operation, [to, second], d, offset);
        }
        if let Operation::Compare { is_negated, .. } = operation {
            self.write_mask(job, is_negated);
            return Some(());
        } else if let Numbers::Rounded { is_sum } = numbers {
            self.check_range(job, is_sum, fallback);
        }
        for (to, (offset, size)) in (0..).zip(results.clone()) {
            if is_narrow {
                let next = if bytes > PIECE * (2 * i32::from(to) + 1) { 2 * to + 1 } else { A };
                self.ops.narrow(2 * to, next, d.width);
                self.ops.fill(to, Place::Register(2 * to), PIECE);
            } else if instruction.is_masked() && !matches!(operation, Operation::Merge) {
                self.ops.fill(D, guess.place(d.first, offset), size);
                self.blend(job, offset, to, [D, to]);
            }
        }
        for (from, (offset, size)) in (0..).zip(results) {
            self.ops.spill(guess.place(d.first, offset), from, size);
        }
        Some(())
    }

    fn splat(&mut self, to: u8, value: u64, width: i8) {
        self.ops.constant(RAX, value);
        self.ops.broadcast(to, width);
    }

    /// `sew` is the logarithm of SEW's bytes.
    fn scalar(&mut self, job: Job, operation: Operation, sew: i8, fallback: DynamicLabel) {
        let (register, size, rax) = (job.instruction.vs1, Size::of(1 << sew), Place::Register(RAX));
        match job.instruction.form() {
            Form::Integer => self.read(RAX, register),
            Form::Float => {
                if sew == 2 {
                    asm!(self.ops; cmp DWORD [rbp + hart::f(register) + 4], -1; jne =>fallback);
                }
                self.ops.mov(RAX, Place::At(RBP, hart::f(register)));
            }
            _ => self.ops.constant(RAX, job.instruction.immediate()),
        }
        if let Operation::Shift(_) = operation {
            asm!(self.ops; and eax, (8 << job.width) - 1);
            return self.ops.fill(SCALAR, rax, 4);
        }
        match job.numbers {
            _ if sew == job.width => {}
            Numbers::Signed => self.ops.sign_extend(size, RAX, rax),
            _ => self.ops.zero_extend(size, RAX, rax),
        }
        self.ops.broadcast(SCALAR, job.width);
    }

    /// Loads the elements of a group that belong to the piece at `offset`, at the job's width.
    fn operand(&mut self, job: Job, to: u8, span: Span, offset: i32) -> u8 {
        let place = job.guess.place(span.first, offset >> (job.width - span.width));
        match span.width == job.width {
            true => self.ops.fill(to, place, job.bytes.min(PIECE)),
            false => self.ops.extend_lanes(
                to,
                place,
                [span.width, job.width],
                job.numbers == Numbers::Signed,
            ),
        }
        to
    }

    /// Turns `a`, which is in `to`, into the result.
    fn piece(&mut self, job: Job, operation: Operation, [to, b]: [u8; 2], d: Span, offset: i32) {
        match operation {
            Operation::Binary { op, is_reversed } | Operation::Compare { op, is_reversed, .. } => {
                let (first, second) = if is_reversed { (b, to) } else { (to, b) };
                self.ops.three(op, to, first, Place::Register(second));
            }
            Operation::First => {}
            Operation::Second => self.ops.fill(to, Place::Register(b), PIECE),
            Operation::Merge => self.blend(job, offset, to, [to, b]),
            Operation::Shift(op) => self.ops.apply(op, to, b),
            Operation::Accumulate { product, sum, is_swapped } => {
                self.operand(job, D, d, offset);
                let (factor, term) = if is_swapped { (D, to) } else { (to, D) };
                self.ops.apply(product, factor, b);
                self.ops.three(sum, to, term, Place::Register(factor));
            }
            Operation::Fused { op, is_swapped } => {
                self.operand(job, D, d, offset);
                let (factor, term) = if is_swapped { (D, to) } else { (to, D) };
                self.ops.three(op, term, factor, Place::Register(b));
                self.ops.fill(to, Place::Register(term), PIECE);
            }
        }
    }

    /// Takes each element of a piece from `set` where `v0` has its bit, and otherwise from `clear`.
    fn blend(&mut self, job: Job, offset: i32, to: u8, [clear, set]: [u8; 2]) {
        let first = offset >> job.width;
        self.ops.constant(RDX, 0x8080_8080_8080_8080);
        // Each bit becomes the top of a byte, eight at a time.
        for half in 0..if job.width == 0 { 2 } else { 1 } {
            self.ops.zero_extend(Size::Byte, RAX, job.guess.place(0, first / 8 + half));
            asm!(self.ops; shr eax, (first % 8) as i8; pdep rax, rax, rdx);
            self.ops.three(avx(0x322).wide(true), MASK, MASK, Place::Register(RAX));
            self.ops.push(half as u8);
        }
        if job.width > 0 {
            self.ops.extend_lanes(MASK, Place::Register(MASK), [0, job.width], true);
        }
        self.ops.three(BLEND, to, clear, Place::Register(set));
        self.ops.push(MASK << 4);
    }

    fn write_mask(&mut self, job: Job, is_negated: bool) {
        let (length, each) = (job.bytes >> job.width, PIECE >> job.width);
        for start in (0..length).step_by(64) {
            let (count, word) =
                (64.min(length - start), job.guess.place(job.instruction.vd, start / 8));
            asm!(self.ops; xor edx, edx);
            for bit in (0..count).step_by(each as usize) {
                self.ops.signs(RAX, ((start + bit) / each) as u8, job.width);
                asm!(self.ops; shl rax, bit as i8; or rdx, rax);
            }
            if is_negated {
                asm!(self.ops; not rdx);
            }
            // The bits that differ from the old ones are flipped, up to the length.
            self.ops.mov(RAX, word);
            let spare = (64 - count) as i8;
            asm!(self.ops; xor rdx, rax; shl rdx, spare; shr rdx, spare; xor rax, rdx);
            self.ops.store(Size::Qword, word, RAX);
        }
    }

    /// Goes on if each result is well inside the normal range, by the argument for scalars.
    fn check_range(&mut self, job: Job, is_sum: bool, fallback: DynamicLabel) {
        let ([bias, limit, zero], is_double) = (CONSTANTS, job.width == 3);
        // The top 32 bits without their sign are shifted so that the good exponents are the lowest numbers.
        let (step, exponents): (u32, u32) =
            if is_double { (1 << 21, 2045) } else { (1 << 24, 253) };
        self.splat(bias, (1u32 << 31).wrapping_sub(2 * step).into(), 2);
        self.splat(limit, (1u32 << 31).wrapping_add(exponents * step - 1).into(), 2);
        self.ops.apply(avx::XOR, zero, zero);
        self.ops.apply(avx::XOR, MASK, MASK);
        let (add, equal) = (
            avx(if is_double { 0x1d4 } else { 0x1fe }),
            avx(if is_double { 0x229 } else { 0x176 }),
        );
        for result in 0..(job.bytes / PIECE).max(1) as u8 {
            self.ops.three(add, B, result, Place::Register(result));
            self.ops.three(avx(0x1fe), A, B, Place::Register(bias));
            self.ops.apply(avx(0x166), A, limit);
            if is_sum {
                self.ops.apply(equal, B, zero);
                self.ops.three(avx::AND_NOT, A, B, Place::Register(A));
            }
            self.ops.apply(avx::OR, MASK, A);
        }
        self.ops.signs(RAX, MASK, job.width);
        asm!(self.ops; test eax, (1 << (job.bytes.min(PIECE) >> job.width)) - 1; jnz =>fallback);
    }
}
