//! The LSTM of section 5.2, on candle.

use std::collections::HashMap;

use candle_core::{DType, Device, Result, Tensor, Var};
use candle_nn::{AdamW, LSTMConfig, Linear, Module, Optimizer, ParamsAdamW, RNN, VarBuilder};
use llama_abi::{CLASSES, EMBEDDING, MAX_TOKENS, STATE};

use crate::{Vocabulary, Weights};

const LEARNING_RATE: f64 = 0.001;
/// The most that the norm of all gradients together may be.
const CLIP: f64 = 5.0;
const CPU: &Device = &Device::Cpu;

pub struct Network {
    weights: Weights<Var>,
    lstm: candle_nn::LSTM,
    adam: AdamW,
}

impl Network {
    /// `random` gives numbers from 0 to 1. candle's own generator cannot be seeded on the CPU.
    pub fn new(vocabulary: &Vocabulary, mut random: impl FnMut() -> f64) -> Result<Self> {
        // Gates that start by keeping their cells for up to a whole stack let its first frames reach
        // the last step, as in "Can recurrent neural networks warp time?".
        let spans: Vec<_> =
            (0..STATE).map(|_| (1.0 + random() * MAX_TOKENS as f64).ln() as f32).collect();
        let weights = Weights::shapes(vocabulary).try_map(|shape| {
            let value = |index: usize| match shape[..] {
                [CLASSES] => 0.0,
                [_] => spans[index % STATE] * [-1.0, 1.0, 0.0, 0.0][index / STATE],
                [rows, _] if rows == vocabulary.tokens() => (2.0 * random() - 1.0) as f32,
                _ => ((2.0 * random() - 1.0) / (STATE as f64).sqrt()) as f32,
            };
            Var::from_vec((0..shape.iter().product()).map(value).collect(), &shape[..], CPU)
        })?;
        let named = [
            ("weight_ih_l0", &weights.input),
            ("weight_hh_l0", &weights.state),
            ("bias_ih_l0", &weights.bias),
        ];
        let named =
            HashMap::from(named.map(|(name, values)| (name.into(), values.as_tensor().clone())));
        let config = LSTMConfig { b_hh_init: None, ..LSTMConfig::default() };
        let source = VarBuilder::from_tensors(named, DType::F32, CPU);
        let lstm = candle_nn::lstm(EMBEDDING, STATE, config, source)?;
        // Without decay, AdamW is Adam.
        let parameters =
            ParamsAdamW { lr: LEARNING_RATE, weight_decay: 0.0, ..ParamsAdamW::default() };
        let adam = AdamW::new(weights.all().map(Var::clone).into(), parameters)?;
        Ok(Self { weights, lstm, adam })
    }

    /// A row of scores for each stack, from the state after its own last token.
    fn forward(&self, stacks: &[Vec<u16>]) -> Result<Tensor> {
        let (rows, steps) = (stacks.len(), stacks.iter().map(Vec::len).max().unwrap_or(0));
        // Each step's gradient is as large as the table that it looks in, so that holds only the
        // batch's own tokens.
        let mut used: Vec<u32> = stacks.iter().flatten().map(|&token| token.into()).collect();
        used.sort_unstable();
        used.dedup();
        let table = self.weights.embedding.index_select(&Tensor::new(&used[..], CPU)?, 0)?;
        let mut state = self.lstm.zero_state(rows)?;
        let mut last = state.h.clone();
        for step in 0..steps {
            let row = |&token: &u16| used.partition_point(|&own| own < token.into()) as u32;
            let inputs = stacks.iter().map(|stack| stack.get(step).map_or(0, row));
            let inputs = table.index_select(&Tensor::from_iter(inputs, CPU)?, 0)?;
            state = self.lstm.step(&inputs, &state)?;
            let ends: Vec<_> =
                stacks.iter().map(|stack| f32::from(stack.len() == step + 1)).collect();
            if ends.contains(&1.0) {
                last = (last + state.h.broadcast_mul(&Tensor::from_vec(ends, (rows, 1), CPU)?)?)?;
            }
        }
        let Weights { output, output_bias, .. } = &self.weights;
        Linear::new(output.as_tensor().clone(), Some(output_bias.as_tensor().clone()))
            .forward(&last)
    }

    /// One step of Adam. It gives the loss before it.
    pub fn learn(&mut self, stacks: &[Vec<u16>], labels: &[u32]) -> Result<f32> {
        let loss =
            candle_nn::loss::cross_entropy(&self.forward(stacks)?, &Tensor::new(labels, CPU)?)?;
        let (mut gradients, mut squares) = (loss.backward()?, 0.0);
        for gradient in self.weights.all().into_iter().filter_map(|values| gradients.get(values)) {
            squares += f64::from(gradient.sqr()?.sum_all()?.to_scalar::<f32>()?);
        }
        if squares.sqrt() > CLIP {
            for values in self.weights.all() {
                if let Some(gradient) = gradients.remove(values) {
                    gradients.insert(values, (gradient * (CLIP / squares.sqrt()))?);
                }
            }
        }
        self.adam.step(&gradients)?;
        loss.to_scalar()
    }

    pub fn scores(&self, stacks: &[Vec<u16>]) -> Result<Vec<[f32; CLASSES]>> {
        Ok(self.forward(stacks)?.flatten_all()?.to_vec1()?.as_chunks().0.into())
    }

    pub fn weights(&self) -> Result<Weights<Vec<f32>>> {
        self.weights.try_map(|values| values.flatten_all()?.to_vec1())
    }
}
