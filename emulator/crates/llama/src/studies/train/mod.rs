//! Training a lifetime model, after section 5 of LLAMA's paper.

mod examples;
mod network;
mod scale;
mod score;

use std::iter::repeat_n;

use llama_abi::CLASSES;
use machine::error::Error;
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

pub use self::examples::Corpus;
use self::examples::Example;
use self::network::Network;
pub use self::score::Findings;
use self::score::Trial;
use crate::{Model, Vocabulary};

const BATCH: usize = 32;
/// So many batches are drawn at once and sorted by length, so that few steps go to padding.
const POOL: usize = 16;
/// One stack in so many is held out.
const HELD_OUT: usize = 5;
/// One word in so many is hidden from a step.
const HIDDEN_WORDS: u32 = 20;

pub struct Lesson {
    /// The default is the one that suits the profiles.
    pub base_nanos: Option<u64>,
    /// It learns from one allocation in so many.
    pub thinning: u64,
    pub seed: u64,
    /// The steps of Adam. The default grows with the number of stacks.
    pub steps: Option<u64>,
}

struct Trainer<'a> {
    vocabulary: Vocabulary,
    network: Network,
    random: ChaCha8Rng,
    steps: u64,
    done: u64,
    /// It gets the steps done, all steps, and the loss.
    progress: &'a dyn Fn(u64, u64, f32),
}

fn fraction(random: &mut ChaCha8Rng) -> f64 {
    f64::from(random.next_u32()) / f64::from(u32::MAX)
}

fn shuffle<T>(items: &mut [T], random: &mut ChaCha8Rng) {
    (1..items.len()).for_each(|last| items.swap(last, random.next_u32() as usize % (last + 1)));
}

impl Lesson {
    /// It learns from most stacks and is scored on the rest. Then it goes on with all of them, so
    /// that the model lacks none, and is scored on those and on `test`.
    pub fn train(
        &self,
        mut corpus: Corpus,
        test: Corpus,
        progress: &dyn Fn(u64, u64, f32),
    ) -> Result<(Model, Findings), Error> {
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        let had_stacks = !corpus.stacks().is_empty();
        corpus.thin(self.thinning, &mut random);
        if corpus.stacks().is_empty() {
            let cause = if had_stacks { "--thin leaves" } else { "the profiles hold" };
            return Err(Error::Options(format!("{cause} no allocation with a stack")));
        }
        let scales = scale::all(&corpus.stacks());
        let base_nanos = self.base_nanos.unwrap_or_else(|| scale::best(&scales));
        let (mut all, test) = (corpus.labelled(base_nanos), test.labelled(base_nanos));
        shuffle(&mut all, &mut random);
        let (held_out, known) = all.split_at(all.len() / HELD_OUT);
        let vocabulary =
            Vocabulary::of(all.iter().flat_map(|example| &example.frames).map(|name| &**name));
        let steps = self.steps.unwrap_or((3 * all.len()).clamp(300, 3000) as u64);
        let run = || {
            let network = Network::new(&vocabulary, || fraction(&mut random))?;
            let mut trainer = Trainer { vocabulary, network, random, steps, done: 0, progress };
            trainer.learn(known, steps * 2 / 3)?;
            let first = trainer.try_on("held_out", known, held_out)?;
            trainer.learn(&all, steps)?;
            let second = trainer.try_on("training", &all, &all)?;
            let trials = [first, second, trainer.try_on("test", &all, &test)?];
            let (weights, vocabulary) = (trainer.network.weights()?, trainer.vocabulary);
            let findings =
                Findings::new(self, (base_nanos, scales), steps, &vocabulary, &all, trials);
            Ok((Model { base_nanos, vocabulary, weights }, findings))
        };
        run()
            .map_err(|error: candle_core::Error| Error::host("train", std::io::Error::other(error)))
    }
}

impl Trainer<'_> {
    /// Takes steps until `until` are done. A stack is drawn more often by the logarithm of its
    /// count, since the count itself would drown the rare stacks that hold long-lived objects.
    fn learn(&mut self, examples: &[Example], until: u64) -> candle_core::Result<()> {
        let copies = |example: &Example| 1 + example.allocations.ilog10() as usize;
        let deck = Vec::from_iter(examples.iter().flat_map(|own| repeat_n(own, copies(own))));
        while self.done < until {
            let mut pool: Vec<_> =
                (0..POOL * BATCH.min(deck.len())).map(|_| self.draw(&deck)).collect();
            // Among few stacks, one length may mean one label, and then a batch teaches little.
            if deck.len() > pool.len() {
                pool.sort_by_key(|(tokens, _)| tokens.len());
            }
            let mut batches: Vec<_> = pool.chunks(pool.len() / POOL).collect();
            shuffle(&mut batches, &mut self.random);
            for batch in batches.into_iter().take((until - self.done) as usize) {
                let (stacks, labels): (Vec<_>, Vec<_>) = batch.iter().cloned().unzip();
                let loss = self.network.learn(&stacks, &labels)?;
                self.done += 1;
                (self.progress)(self.done, self.steps, loss);
            }
        }
        Ok(())
    }

    fn draw(&mut self, deck: &[&Example]) -> (Vec<u16>, u32) {
        let example = deck[self.random.next_u32() as usize % deck.len()];
        let mut tokens = self.vocabulary.stack(&example.frames);
        for token in
            tokens.iter_mut().filter(|_| self.random.next_u32().is_multiple_of(HIDDEN_WORDS))
        {
            *token = Vocabulary::forget(*token);
        }
        (tokens, example.label.into())
    }

    fn try_on(
        &self,
        name: &'static str,
        known: &[Example],
        examples: &[Example],
    ) -> candle_core::Result<Trial> {
        let mut scores: Vec<[f32; CLASSES]> = Vec::new();
        for batch in examples.chunks(BATCH) {
            let stacks: Vec<_> =
                batch.iter().map(|example| self.vocabulary.stack(&example.frames)).collect();
            scores.extend(self.network.scores(&stacks)?);
        }
        Ok(Trial::new(name, known, examples, &scores, &self.vocabulary))
    }
}
