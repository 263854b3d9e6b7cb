//! The lifetime class of an allocation, as in section 7: from a cache, or else from its stack.

use core::arch::asm;
use core::cell::Cell;
use core::ptr::{from_mut, with_exposed_provenance};

use llama_abi::operation::{FRAME, INFERRED, STACK};
use llama_abi::{
    BLOCK_OUTPUTS, CLASSES, Counter, Frame, MAX_FRAMES, MAX_STEPS, MAX_TOKENS, Position, Settings,
};

use crate::heap::{Counters, Word};
use crate::lstm::{Embedding, Layers};
use crate::os;

const PREDICTIONS: usize = 4096;
const FRAMES: usize = 2048;
const MEMOS: usize = 16384;
/// The places that an entry can have among the frames or the memos.
const PROBES: usize = 4;

/// What all threads share.
pub struct Model {
    pub layers: &'static Layers,
    pub embeddings: &'static [Embedding],
    pub memos: &'static Memos,
    pub settings: &'static Settings,
}

/// The hash of a stack's tokens, with its class in the low bits.
pub type Memos = [Word; MEMOS];

struct Prediction {
    key: Cell<usize>,
    class: Cell<u32>,
    hits: Cell<u32>,
}

/// A thread's own. All zeros is a new one.
pub struct Caches {
    predictions: [Prediction; PREDICTIONS],
    frames: [(Cell<u64>, Cell<Frame>); FRAMES],
}

#[inline(always)]
fn mix(hash: usize, value: usize) -> usize {
    (hash.rotate_left(26) ^ value).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// The hash of the return address and the stack pointer. The cache is one thread's, so the stack
/// pointer tells the stack's height. This must come first in an allocation function.
#[inline(always)]
pub fn context() -> usize {
    let (ra, sp);
    // SAFETY: it only reads registers.
    unsafe { asm!("mv {}, ra", "mv {}, sp", out(reg) ra, out(reg) sp, options(nomem, nostack)) };
    mix(mix(0, ra), sp)
}

impl Caches {
    #[inline(always)]
    pub fn predict(&self, context: usize, size: usize, recheck: u64, counters: &Counters) -> usize {
        let key = mix(context, size) | 1;
        let entry = &self.predictions[(key >> 40) % PREDICTIONS];
        if entry.key.get() == key && u64::from(entry.hits.get()) < recheck {
            entry.hits.set(entry.hits.get() + 1);
        } else {
            self.renew(entry, key, counters);
        }
        entry.class.get() as usize
    }

    #[inline(never)]
    fn renew(&self, entry: &Prediction, key: usize, counters: &Counters) {
        let model = crate::gate::model();
        let mut tokens = [0; MAX_TOKENS + 1];
        let count = self.walk(&mut tokens);
        counters.count(Counter::StackWalks);
        let mut class = model.classify(&tokens, count, counters) as u32;
        if entry.key.get() == key && model.settings.recheck != 0 {
            counters.count(Counter::Rechecks);
            if class != entry.class.get() {
                counters.count(Counter::Disagreements);
                class = class.max(entry.class.get());
            }
        }
        entry.key.set(key);
        entry.class.set(class);
        entry.hits.set(0);
    }

    /// Writes the tokens of the thread's stack, and gives their number.
    #[inline(never)]
    fn walk(&self, tokens: &mut [u16; MAX_TOKENS + 1]) -> usize {
        let (pc, sp, s0, own_start, own_end): (u64, u64, u64, u64, u64);
        // SAFETY: it only reads registers. Taking `ra` puts it after the function's prologue.
        unsafe {
            asm!(
                "mv a7, s0", "auipc ra, 0", "mv {}, sp", "lla {}, __ehdr_start", "lla {}, _etext",
                out(reg) sp, out(reg) own_start, out(reg) own_end, out("a7") s0, out("ra") pc,
            );
        }
        // SAFETY: it writes nothing.
        let end = unsafe { os::ask(STACK, sp as usize, 0) } as u64;
        let (mut at, mut count, mut frames) = (Position { pc, sp, s0 }, 0, 0);
        for _ in 0..MAX_STEPS {
            let frame = self.frame(at.pc);
            if !(own_start..own_end).contains(&at.pc) && frame.tokens[0] != 0 {
                let own = frame.tokens.iter().take_while(|&&token| token != 0);
                for (place, &token) in tokens[..MAX_TOKENS].iter_mut().skip(count).zip(own) {
                    (*place, count) = (token, count + 1);
                }
                frames += 1;
            }
            let read = |address| {
                // SAFETY: `step` reads only the stack's mapping, above the stack pointer.
                Some(unsafe { with_exposed_provenance::<u64>(address as usize).read_volatile() })
            };
            match frame.rule.step(at, end, read) {
                Some(caller) if frames < MAX_FRAMES => at = caller,
                _ => break,
            }
        }
        count
    }

    fn frame(&self, address: u64) -> Frame {
        let home = mix(0, address as usize) >> 40;
        let places = (0..PROBES).map(|probe| &self.frames[(home + probe) % FRAMES]);
        let mut usable = places.filter(|(known, _)| known.get() == address || known.get() == 0);
        let (known, frame) = usable.next().unwrap_or(&self.frames[home % FRAMES]);
        if known.get() != address {
            // SAFETY: it writes a frame.
            unsafe { os::ask(FRAME, address as usize, frame.as_ptr().expose_provenance()) };
            known.set(address);
        }
        frame.get()
    }
}

impl Model {
    fn classify(&self, tokens: &[u16; MAX_TOKENS + 1], count: usize, counters: &Counters) -> usize {
        let own = tokens.get(..count).unwrap_or_default();
        let hash = own.iter().fold(1, |hash, &token| mix(hash, token.into())) & !7 | 8;
        let places = (0..PROBES).map(|probe| &self.memos[((hash >> 40) + probe) % MEMOS]);
        let mut usable = places.filter(|memo| memo.get() & !7 == hash || memo.get() == 0);
        let memo = usable.next().unwrap_or(&self.memos[(hash >> 40) % MEMOS]);
        if let Some(known) = Some(memo.get()).filter(|known| known & !7 == hash) {
            return known & 7;
        }
        let mut scores = [0.0; BLOCK_OUTPUTS];
        self.layers.infer(self.embeddings, own, &mut scores);
        counters.count(Counter::Inferences);
        // SAFETY: it writes nothing.
        unsafe {
            os::ask(
                INFERRED,
                tokens.as_ptr().expose_provenance(),
                from_mut(&mut scores).expose_provenance(),
            )
        };
        let ranked = scores[..CLASSES].iter().enumerate();
        let class = ranked.rev().max_by(|a, b| a.1.total_cmp(b.1)).map_or(0, |(class, _)| class);
        if self.settings.memo != 0 {
            memo.set(hash | class);
        }
        class
    }
}
