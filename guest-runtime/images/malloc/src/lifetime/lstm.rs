//! Inference, with the weights as `llama_abi::BLOCK_OUTPUTS` describes them.

use core::arch::asm;
use core::f32::consts::{LN_2, LOG2_E};

use llama_abi::{BLOCK_OUTPUTS, EMBEDDING, STATE};

type Outputs = [f32; BLOCK_OUTPUTS];

#[repr(C)]
struct Block<const INPUTS: usize> {
    biases: Outputs,
    rows: [Outputs; INPUTS],
}

/// What follows the embeddings.
#[repr(C)]
pub struct Layers {
    /// The input, forget, cell and output gates.
    gates: [[Block<{ EMBEDDING + STATE }>; STATE / BLOCK_OUTPUTS]; 4],
    classes: Block<STATE>,
}

pub type Embedding = [f32; EMBEDDING];

impl<const INPUTS: usize> Block<INPUTS> {
    /// The sums stay in registers, so that a weight costs one load and one fused operation.
    #[inline(never)]
    fn apply(&self, inputs: &[f32], outputs: &mut Outputs) {
        macro_rules! unrolled {
            ($($lane:literal)*) => {{
                let mut sums = [$(self.biases[$lane]),*];
                for (row, &input) in self.rows.iter().zip(inputs) {
                    $(sums[$lane] = multiply_add(row[$lane], input, sums[$lane]);)*
                }
                $(outputs[$lane] = sums[$lane];)*
            }};
        }
        unrolled!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
    }
}

#[inline(always)]
fn multiply_add(a: f32, b: f32, mut sum: f32) -> f32 {
    // SAFETY: it only computes. `core` has no stable way to ask for this instruction.
    unsafe {
        asm!("fmadd.s {0}, {1}, {2}, {0}", inout(freg) sum, in(freg) a, in(freg) b, options(pure, nomem, nostack));
    }
    sum
}

/// With `e^-x` as a power of two times a Taylor series, to the precision of an `f32`.
fn sigmoid(x: f32) -> f32 {
    let power = (-x).clamp(-30.0, 30.0);
    let biased = (power * LOG2_E + 127.5) as u32;
    let rest = power - (biased as f32 - 127.0) * LN_2;
    let terms = [1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0];
    let series = terms.iter().fold(1.0 / 720.0, |sum, &term| multiply_add(sum, rest, term));
    1.0 / (1.0 + series * f32::from_bits(biased << 23))
}

fn tanh(x: f32) -> f32 {
    2.0 * sigmoid(2.0 * x) - 1.0
}

impl Layers {
    /// The score of each class. The program's rounding mode and flags stay as they were.
    pub fn infer(&self, embeddings: &[Embedding], tokens: &[u16], scores: &mut Outputs) {
        let saved: usize;
        // SAFETY: Rust's own code expects this state.
        unsafe { asm!("fscsr {}, zero", out(reg) saved, options(nostack)) };
        self.run(embeddings, tokens, scores);
        // SAFETY: no arithmetic follows before the allocator returns.
        unsafe { asm!("fscsr {}", in(reg) saved, options(nostack)) };
    }

    #[inline(never)]
    fn run(&self, embeddings: &[Embedding], tokens: &[u16], scores: &mut Outputs) {
        let (mut inputs, mut cells) = ([0.0; EMBEDDING + STATE], [0.0; STATE]);
        let mut gates = [[[0.0; BLOCK_OUTPUTS]; STATE / BLOCK_OUTPUTS]; 4];
        for embedding in tokens.iter().filter_map(|&token| embeddings.get(usize::from(token))) {
            inputs.iter_mut().zip(embedding).for_each(|(input, &value)| *input = value);
            for (block, outputs) in self.gates.as_flattened().iter().zip(gates.as_flattened_mut()) {
                block.apply(&inputs, outputs);
            }
            for (unit, cell) in cells.iter_mut().enumerate() {
                let gate =
                    |which: usize| gates[which][unit / BLOCK_OUTPUTS % 4][unit % BLOCK_OUTPUTS];
                *cell = sigmoid(gate(1)) * *cell + sigmoid(gate(0)) * tanh(gate(2));
                inputs[EMBEDDING + unit % STATE] = sigmoid(gate(3)) * tanh(*cell);
            }
        }
        self.classes.apply(&inputs[EMBEDDING..], scores);
    }
}
