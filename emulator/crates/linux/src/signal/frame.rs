//! The signal frame of riscv64 Linux, a `siginfo_t` and then a `ucontext_t`, and the stack that
//! it goes on.

use linux_raw_sys::general::{SS_AUTODISARM, SS_DISABLE, SS_ONSTACK};
use machine::hart::Registers;

use super::{Action, AltStack, SigInfo, Signal};
use crate::mm::{Fault, Mm, Placement, Protection, Vma};
use crate::{A0, Errno, Kernel, PAGE_SIZE, RA, SP, Tid};

// Places in the frame, in words.
const CONTEXT: usize = 16;
const STACK: usize = CONTEXT + 2;
const MASK: usize = CONTEXT + 5;
/// The pc, in the place of `x0`, and then `x1` to `x31`.
const INTEGERS: usize = CONTEXT + 22;
const FLOATS: usize = INTEGERS + 32;
const FCSR: usize = FLOATS + 32;
/// The float state has room for the Q extension.
const WORDS: usize = FLOATS + 66;

/// The header of the first further state: its magic number, and its size with the header.
const VECTOR: usize = WORDS - 1;
const VECTOR_MAGIC: u32 = 0x5346_5457;
/// Four CSRs, `vlenb` and the address of the registers, which follow.
const VECTOR_WORDS: usize = 6;

fn vector_bytes(registers: usize) -> usize {
    8 * (1 + VECTOR_WORDS) + registers
}

/// `li a7, 139` and `ecall`. Unwinders and gdb know a signal frame by these very words.
const SIGRETURN: [u32; 2] = [0x08b0_0893, 0x0000_0073];

const MINSIGSTKSZ: u64 = 2048;

/// The room for a frame with vector registers of `vlen` bits, if that is more than C libraries assume.
pub fn unusual_frame_bytes(vlen: usize) -> Option<u64> {
    let bytes = (8 * WORDS + vector_bytes(32 * vlen / 8)).next_multiple_of(16) as u64 + 16;
    (bytes > MINSIGSTKSZ).then_some(bytes)
}

impl AltStack {
    fn holds(self, sp: u64) -> bool {
        !self.disarms && sp > self.start && sp - self.start <= self.size
    }

    /// Its `stack_t`, for a thread whose stack pointer is `sp`.
    pub fn words(self, sp: u64) -> [u64; 3] {
        let state =
            if self.size == 0 { SS_DISABLE } else { SS_ONSTACK * u32::from(self.holds(sp)) };
        [self.start, u64::from(state | (SS_AUTODISARM * u32::from(self.disarms))), self.size]
    }

    /// Sets it from a `stack_t`.
    pub fn replace(&mut self, [start, flags, size]: [u64; 3], sp: u64) -> Result<(), Errno> {
        let disarms = flags as u32 & SS_AUTODISARM != 0;
        *self = match flags as u32 & !SS_AUTODISARM {
            _ if self.holds(sp) => return Err(Errno::PERM),
            SS_DISABLE => Self::default(),
            0 | SS_ONSTACK if size < MINSIGSTKSZ => return Err(Errno::NOMEM),
            0 | SS_ONSTACK => Self { start, size, disarms },
            _ => return Err(Errno::INVAL),
        };
        Ok(())
    }
}

/// Where handlers return to: just above all that `mmap` gives out. It is mapped on first use, so that a
/// program without handlers does not pay for it.
fn map_trampoline(mm: &mut Mm) -> Result<u64, Fault> {
    let address = mm.space().layout.ceiling;
    if mm.space().vmas.at(address).is_none() {
        let code = Vma::anonymous(Protection::new(true, false, true));
        mm.map(Placement::Exactly(address), PAGE_SIZE, code).map_err(|_| Fault::Unmapped)?;
        mm.poke(address, SIGRETURN.map(u32::to_le_bytes).as_flattened())?;
    }
    Ok(address)
}

impl Kernel {
    /// Saves the state of the thread on `hart` on its stack, and sends it to the handler.
    pub(super) fn push_frame(
        &mut self,
        hart: usize,
        tid: Tid,
        signal: Signal,
        info: SigInfo,
        action: Action,
    ) -> Result<(), Fault> {
        let mut registers = self.machine.harts[hart].registers();
        let signals = &self.threads[&tid].signals;
        let (stack, sp) = (signals.stack, registers.x[SP]);
        let switches = action.has(Action::ONSTACK) && stack.size != 0 && !stack.holds(sp);
        let top = if switches { stack.start.wrapping_add(stack.size) } else { sp };
        let vector_bytes = registers.vector.as_ref().map_or(0, |own| vector_bytes(own.bytes.len()));
        let address = top.wrapping_sub((8 * WORDS + vector_bytes) as u64) & !15;
        if stack.holds(sp) && !stack.holds(address) {
            return Err(Fault::Unmapped);
        }
        let mut frame = (info.record(signal).pad_to(8 * STACK))
            .words(&stack.words(sp))
            .u64(signals.saved_mask.unwrap_or(signals.blocked))
            .pad_to(8 * INTEGERS)
            .u64(registers.pc)
            .words(&registers.x[1..])
            .words(&registers.f)
            .u32(registers.fcsr)
            .pad_to(8 * VECTOR);
        if let Some(own) = &registers.vector {
            let data = address + 8 * (WORDS + VECTOR_WORDS) as u64;
            let state =
                [own.vstart, own.vl, own.vtype, own.vcsr, own.bytes.len() as u64 / 32, data];
            frame =
                frame.u32(VECTOR_MAGIC).u32(vector_bytes as u32).words(&state).bytes(&own.bytes);
        }
        // A header of zeros ends the list.
        let frame = frame.u64(0);
        let mut mm = self.mm(tid);
        let trampoline = map_trampoline(&mut mm)?;
        mm.write(address, &frame)?;

        let signals = &mut self.thread_mut(tid).signals;
        signals.saved_mask = None;
        if stack.disarms {
            signals.stack = AltStack::default();
        }
        let arguments = [signal.number().into(), address, address + 8 * CONTEXT as u64];
        registers.x[A0..A0 + 3].copy_from_slice(&arguments);
        (registers.x[RA], registers.x[SP], registers.pc) =
            (trampoline, address, action.handler & !1);
        self.machine.harts[hart].set_registers(&registers);
        Ok(())
    }

    /// Takes up the state in the frame at the stack pointer, as the handler has left it.
    pub(crate) fn pop_frame(&mut self, hart: usize, tid: Tid) -> Result<(), Fault> {
        let address = self.machine.harts[hart].x(SP);
        let frame: [u64; WORDS] = self.mm(tid).read_words(address)?;
        let mut before = self.machine.harts[hart].registers();
        let mut blank = self.machine.harts[hart].vector.blank();
        if frame[VECTOR] == (vector_bytes(blank.bytes.len()) as u64) << 32 | u64::from(VECTOR_MAGIC)
        {
            let data;
            [blank.vstart, blank.vl, blank.vtype, blank.vcsr, _, data] =
                self.mm(tid).read_words(address.wrapping_add(8 * WORDS as u64))?;
            self.mm(tid).read(data, &mut blank.bytes)?;
            before.vector = Some(Box::new(blank));
        }
        let registers = Registers {
            x: std::array::from_fn(|n| if n == 0 { 0 } else { frame[INTEGERS + n] }),
            f: std::array::from_fn(|n| frame[FLOATS + n]),
            pc: frame[INTEGERS] & !1,
            fcsr: frame[FCSR] as u32,
            ..before
        };
        self.machine.harts[hart].set_registers(&registers);
        self.set_signal_mask(tid, frame[MASK]);
        // Linux too passes over a stack that cannot be set.
        let stack = std::array::from_fn(|n| frame[STACK + n]);
        let _ = self.thread_mut(tid).signals.stack.replace(stack, registers.x[SP]);
        Ok(())
    }
}
