//! The kernel's part in `--heap lifetime`: the call that stands for the allocator's files.

use std::io::{self, Write};

use isa_ext::lifetime::{
    CLASSES, Counter, FRAME_TOKENS, HEAP, HEAP_BYTES, MAX_TOKENS, Rule, operation, predictor,
};

use super::Kernel;
use super::abi::Record;
use super::errno::Errno;
use super::process::Tid;
use crate::error::Error;
use crate::lifetime::{Model, Oracle};
use crate::memory::VirtAddr;
use crate::options::{Heap, Options};
use crate::system::LifetimeStats;
use crate::timing::{Activity, Config};

const A0: usize = 10;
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
    pub fn new(options: &Options) -> Result<Option<Self>, Error> {
        let predictor = match (&options.model, &options.oracle) {
            _ if options.heap != Heap::Lifetime => return Ok(None),
            (Some(path), _) => Predictor::Model(Model::read(path)?),
            (_, Some(path)) => Predictor::Oracle(Oracle::read(path)?),
            _ => {
                log::warn!(
                    "--heap lifetime has no --model, so it predicts one class for every object"
                );
                Predictor::None
            }
        };
        Ok(Some(Self {
            predictor,
            config: options.timing.clone().unwrap_or_default(),
            oracle_misses: 0,
        }))
    }

    pub fn has_oracle(&self) -> bool {
        matches!(self.predictor, Predictor::Oracle(_))
    }

    fn model(&self) -> Result<&Model, Errno> {
        if let Predictor::Model(model) = &self.predictor { Ok(model) } else { Err(Errno::INVAL) }
    }

    /// As `isa_ext::lifetime::Settings` has them.
    fn settings(&self) -> Record {
        let config = &self.config;
        let (kind, base, tokens) = match &self.predictor {
            Predictor::None => (predictor::NONE, config.lifetime_base / 1000, 0),
            Predictor::Model(model) => {
                (predictor::MODEL, model.base_nanos, model.vocabulary.tokens())
            }
            Predictor::Oracle(oracle) => (predictor::ORACLE, oracle.base_nanos, 0),
        };
        let deadline = config.lifetime_deadline * base / NANOS_PER_TICK;
        Record::default().words(&[
            kind,
            deadline,
            config.lifetime_recheck,
            config.lifetime_memo,
            tokens as u64,
        ])
    }
}

impl Kernel {
    pub(super) fn lifetime_call(&mut self, hart: usize, tid: Tid) -> Result<u64, Errno> {
        let [operation, first, second] = [0, 1, 2].map(|n| self.machine.harts[hart].x(A0 + n));
        let heap = self.lifetime.as_mut().ok_or(Errno::NOSYS)?;
        let space = &mut self.memory.spaces[self.threads[&tid].space];
        let (address, bytes) = match operation as usize {
            operation::START => {
                let settings = heap.settings();
                space.allocator.lock = first;
                self.mm(tid).advise_huge(HEAP..HEAP + HEAP_BYTES, true)?;
                (second, settings.to_vec())
            }
            operation::WEIGHTS => (first, heap.model()?.for_guest()),
            operation::OPEN => return self.open_counters(tid, first, Counter::WORDS).map(|()| 0),
            operation::STACK => return Ok(space.stack_end(first)),
            operation::FRAME => {
                let (Rule { from_s0, frame, ra, s0 }, name) = space.unwind(first);
                let vocabulary = &heap.model()?.vocabulary;
                let tokens =
                    name.iter().flat_map(|name| vocabulary.frame(name)).chain(std::iter::repeat(0));
                let rule = [from_s0, frame, ra, s0].into_iter().flat_map(i32::to_le_bytes);
                let bytes =
                    rule.chain(tokens.take(FRAME_TOKENS).flat_map(u16::to_le_bytes)).collect();
                let cycles = heap.config.lifetime_lookup;
                self.machine.enter_kernel(hart, |model| model.charge(Activity::Alloc, cycles));
                (second, bytes)
            }
            operation::INFERRED => {
                let line = self.strace.then(|| self.inference(tid, first, second)).flatten();
                // A closed standard error must not stop the guest.
                let _ = io::stderr().write_all(line.unwrap_or_default().as_bytes());
                return Ok(0);
            }
            operation::ORACLE => {
                let Predictor::Oracle(oracle) = &mut heap.predictor else {
                    return Err(Errno::INVAL);
                };
                let request =
                    self.threads[&tid].calls.request.as_ref().zip(self.watcher.census.as_ref());
                let key = request
                    .and_then(|(request, census)| census.key(tid, request.sample?, request.size()));
                let class = key.and_then(|key| oracle.tell(key));
                heap.oracle_misses += u64::from(class.is_none());
                return Ok(class.unwrap_or(0).into());
            }
            _ => return Err(Errno::INVAL),
        };
        self.mm(tid).write(address, &bytes).map(|()| 0).map_err(|_| Errno::FAULT)
    }

    /// The line that `--strace` shows for a run of the LSTM.
    fn inference(&self, tid: Tid, tokens_at: u64, scores_at: u64) -> Option<String> {
        let vocabulary = &self.lifetime.as_ref()?.model().ok()?.vocabulary;
        let (mut tokens, mut scores) = ([[0; 2]; MAX_TOKENS], [[0; 4]; CLASSES]);
        self.peek(tid, VirtAddr(tokens_at), tokens.as_flattened_mut())?;
        self.peek(tid, VirtAddr(scores_at), scores.as_flattened_mut())?;
        let tokens = tokens.into_iter().map(u16::from_le_bytes).take_while(|&token| token != 0);
        let words = Vec::from_iter(tokens.map(|token| vocabulary.word(token))).join(" ");
        Some(format!("{tid} lifetime({words:?}) = {:?}\n", scores.map(f32::from_le_bytes)))
    }

    pub(super) fn lifetime_report(&self) -> Option<LifetimeStats> {
        let heap = self.lifetime.as_ref()?;
        let totals: [u64; Counter::WORDS] = self.heap_totals();
        let (by_class, others) = totals.split_first_chunk()?;
        let allocs = by_class.iter().fold(0, |sum: u64, &count| sum.saturating_add(count));
        let counts = Counter::NAMES.into_iter().zip(others.iter().copied());
        Some(LifetimeStats {
            predictor: match heap.predictor {
                Predictor::None => "none",
                Predictor::Model(_) => "model",
                Predictor::Oracle(_) => "oracle",
            },
            allocs_by_class: *by_class,
            counts: counts
                .chain([("allocs", allocs), ("oracle_misses", heap.oracle_misses)])
                .collect(),
        })
    }
}
