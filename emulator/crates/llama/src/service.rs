//! The kernel's part in `--heap lifetime`: the call that stands for the allocator's files.

use std::io::{self, Write};

use engine::options::Options;
use linux::Kernel;
use linux::heap::{Caller, Choice, Errno, Service};
use llama_abi::{
    CALL, CLASSES, Counter, FRAME_TOKENS, HEAP, HEAP_BYTES, MAX_TOKENS, Rule, operation, predictor,
};
use machine::error::Error;
use timing::parameters::show_time;
use timing::{Activity, Config};

use crate::parameters::*;
use crate::{Model, Oracle, USUAL_BASE};

const NANOS_PER_TICK: u64 = 100;

enum Predictor {
    None,
    Model(Model),
    Oracle(Oracle),
}

pub struct Lifetime {
    predictor: Predictor,
    config: Config,
    oracle_misses: u64,
}

impl Lifetime {
    pub fn new(files: &Choice, options: &Options) -> Result<Self, Error> {
        let predictor = match (&files.model, &files.oracle) {
            (Some(path), _) => Predictor::Model(Model::read(path)?),
            (_, Some(path)) => Predictor::Oracle(Oracle::read(path)?),
            _ => {
                machine::warn!(
                    "--heap lifetime has no --model, so it predicts one class for every object"
                );
                Predictor::None
            }
        };
        let own = Self {
            predictor,
            config: options.timing.clone().unwrap_or_default(),
            oracle_misses: 0,
        };
        if base_nanos(&own.config).is_some_and(|base| base != own.base_nanos()) {
            let base = show_time(own.base_nanos());
            machine::warn!(
                "lifetime.base has no effect, since the model or the oracle was made with {base}"
            );
        }
        Ok(own)
    }

    fn model(&self) -> Result<&Model, Errno> {
        if let Predictor::Model(model) = &self.predictor { Ok(model) } else { Err(Errno::INVAL) }
    }

    fn base_nanos(&self) -> u64 {
        match &self.predictor {
            Predictor::None => base_nanos(&self.config).unwrap_or(USUAL_BASE),
            Predictor::Model(model) => model.base_nanos,
            Predictor::Oracle(oracle) => oracle.base_nanos,
        }
    }

    /// As `llama_abi::Settings` has them.
    fn settings(&self) -> [u64; 6] {
        let (kind, tokens) = match &self.predictor {
            Predictor::None => (predictor::NONE, 0),
            Predictor::Model(model) => (predictor::MODEL, model.vocabulary.tokens()),
            Predictor::Oracle(_) => (predictor::ORACLE, 0),
        };
        let [factor, recheck, memo, page_cache] =
            [LIFETIME_DEADLINE, LIFETIME_RECHECK, LIFETIME_MEMO, LIFETIME_PAGE_CACHE]
                .map(|parameter| self.config.get(&parameter));
        let deadline = factor * self.base_nanos() / NANOS_PER_TICK;
        [kind, deadline, recheck, memo, tokens as u64, page_cache]
    }

    fn serve(&mut self, caller: &mut Caller) -> Result<u64, Errno> {
        let [operation, first, second] = caller.arguments();
        match operation as usize {
            operation::START => {
                caller.set_lock(first);
                caller.advise_huge(HEAP..HEAP + HEAP_BYTES)?;
                caller.write(second, self.settings().map(u64::to_le_bytes).as_flattened())
            }
            operation::WEIGHTS => caller.write(first, &self.model()?.for_guest()),
            operation::OPEN => caller.open_counters(first, Counter::WORDS),
            operation::STACK => Ok(caller.stack_end(first)),
            operation::FRAME => {
                let (Rule { from_s0, frame, ra, s0 }, name) = caller.unwind(first);
                let vocabulary = &self.model()?.vocabulary;
                let tokens =
                    name.iter().flat_map(|name| vocabulary.frame(name)).chain(std::iter::repeat(0));
                let rule = [from_s0, frame, ra, s0].into_iter().flat_map(i32::to_le_bytes);
                let tokens = tokens.take(FRAME_TOKENS).flat_map(u16::to_le_bytes);
                caller.charge(Activity::Alloc, self.config.get(&LIFETIME_LOOKUP));
                caller.write(second, &Vec::from_iter(rule.chain(tokens)))
            }
            operation::INFERRED => {
                let line =
                    caller.is_traced().then(|| self.inference(caller, first, second)).flatten();
                // A closed standard error must not stop the guest.
                let _ = io::stderr().write_all(line.unwrap_or_default().as_bytes());
                Ok(0)
            }
            operation::ORACLE => {
                let Predictor::Oracle(oracle) = &mut self.predictor else {
                    return Err(Errno::INVAL);
                };
                let class = caller.request().and_then(|key| oracle.tell(key));
                self.oracle_misses += u64::from(class.is_none());
                Ok(class.unwrap_or(0).into())
            }
            _ => Err(Errno::INVAL),
        }
    }

    /// The line that `--strace` shows for a run of the LSTM.
    fn inference(&self, caller: &Caller, tokens_at: u64, scores_at: u64) -> Option<String> {
        let vocabulary = &self.model().ok()?.vocabulary;
        let (mut tokens, mut scores) = ([[0; 2]; MAX_TOKENS], [[0; 4]; CLASSES]);
        caller.peek(tokens_at, tokens.as_flattened_mut())?;
        caller.peek(scores_at, scores.as_flattened_mut())?;
        let tokens = tokens.into_iter().map(u16::from_le_bytes).take_while(|&token| token != 0);
        let words = vocabulary.spell(tokens);
        Some(format!("{} lifetime({words:?}) = {:?}\n", caller.tid, scores.map(f32::from_le_bytes)))
    }
}

impl Service for Lifetime {
    fn number(&self) -> u64 {
        CALL as u64
    }

    fn call(&mut self, caller: &mut Caller) -> Option<Result<u64, Errno>> {
        Some(self.serve(caller))
    }

    fn stats(&self, kernel: &Kernel) -> serde_json::Value {
        let totals: [u64; Counter::WORDS] = kernel.heap_totals();
        let (by_class, others) = totals.split_at(CLASSES);
        let mut stats = serde_json::json!({
            "predictor": match self.predictor {
                Predictor::None => "none",
                Predictor::Model(_) => "model",
                Predictor::Oracle(_) => "oracle",
            },
            // As text, since a region's numbers are differences.
            "base": show_time(self.base_nanos()),
            "allocs_by_class": by_class,
            "allocs": by_class.iter().fold(0, |sum: u64, &count| sum.saturating_add(count)),
            "oracle_misses": self.oracle_misses,
        });
        Counter::NAMES.into_iter().zip(others).for_each(|(key, &count)| stats[key] = count.into());
        stats
    }
}
