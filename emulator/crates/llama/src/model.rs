//! A trained LSTM, and its file.

use std::path::Path;

use llama_abi::{BLOCK_OUTPUTS, CLASSES, EMBEDDING, STATE};
use machine::error::Error;
use serde::{Deserialize, Serialize};

use super::sealed::Kind;
use super::{BASES, Vocabulary};

const FILE: Kind = Kind { name: "model", version: 1, maker: "memento train" };

#[derive(Serialize, Deserialize)]
pub struct Model {
    /// The bound of the shortest class.
    pub base_nanos: u64,
    pub vocabulary: Vocabulary,
    pub weights: Weights<Vec<f32>>,
}

/// A matrix has a row for each output, and the gates come as input, forget, cell and output.
#[derive(Serialize, Deserialize)]
pub struct Weights<T> {
    pub embedding: T,
    pub input: T,
    pub state: T,
    pub bias: T,
    pub output: T,
    pub output_bias: T,
}

impl<T> Weights<T> {
    pub fn all(&self) -> [&T; 6] {
        [&self.embedding, &self.input, &self.state, &self.bias, &self.output, &self.output_bias]
    }

    pub fn try_map<U, E>(
        &self,
        mut change: impl FnMut(&T) -> Result<U, E>,
    ) -> Result<Weights<U>, E> {
        Ok(Weights {
            embedding: change(&self.embedding)?,
            input: change(&self.input)?,
            state: change(&self.state)?,
            bias: change(&self.bias)?,
            output: change(&self.output)?,
            output_bias: change(&self.output_bias)?,
        })
    }
}

impl Weights<Vec<usize>> {
    pub fn shapes(vocabulary: &Vocabulary) -> Self {
        Self {
            embedding: vec![vocabulary.tokens(), EMBEDDING],
            input: vec![4 * STATE, EMBEDDING],
            state: vec![4 * STATE, STATE],
            bias: vec![4 * STATE],
            output: vec![CLASSES, STATE],
            output_bias: vec![CLASSES],
        }
    }
}

impl Model {
    pub fn read(path: &Path) -> Result<Self, Error> {
        FILE.read(path, |Self { base_nanos, vocabulary, weights }| {
            let fits = |(values, shape): (&Vec<f32>, &Vec<usize>)| {
                values.len() == shape.iter().product::<usize>()
                    && values.iter().all(|value| value.is_finite())
            };
            let all_fit =
                weights.all().into_iter().zip(Weights::shapes(vocabulary).all()).all(fits);
            BASES.contains(base_nanos) && vocabulary.is_sound() && all_fit
        })
    }

    pub fn to_file(&self) -> Vec<u8> {
        FILE.seal(self)
    }

    /// The weights as the allocator reads them.
    pub fn for_guest(&self) -> Vec<u8> {
        let Weights { embedding, input, state, bias, output, output_bias } = &self.weights;
        let mut values = embedding.clone();
        for (biases, matrices) in [(bias, &[input, state][..]), (output_bias, &[output])] {
            for first in (0..biases.len()).step_by(BLOCK_OUTPUTS) {
                for matrix in [biases].iter().chain(matrices) {
                    let width = matrix.len() / biases.len();
                    for column in 0..width {
                        let weight = |row: usize| matrix.get(row * width + column).unwrap_or(&0.0);
                        values.extend((first..first + BLOCK_OUTPUTS).map(weight));
                    }
                }
            }
        }
        values.into_iter().flat_map(f32::to_le_bytes).collect()
    }
}
