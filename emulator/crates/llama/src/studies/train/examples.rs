//! The stacks of some profiles, merged by their functions and labelled, as in section 5.1.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::rc::Rc;

use linux::census::Stack;
use llama_abi::MAX_FRAMES;
use machine::error::Error;
use rand_chacha::ChaCha8Rng;
use serde::Deserialize;
use study::SampledStacks;
use timing::toml_file::decode;

use super::fraction;
use crate::{FOREVER, class_of};

const MAX_BYTES: u64 = 1 << 30;
/// Of an object, in a profile that has no sizes.
const USUAL_SIZE: u64 = 64;

pub struct Example {
    /// Innermost first.
    pub frames: Vec<Rc<str>>,
    pub allocations: u64,
    pub label: u8,
}

#[derive(Default)]
pub struct Corpus(BTreeMap<Vec<Rc<str>>, Stack>);

pub fn label(stack: &Stack, base_nanos: u64) -> u8 {
    stack.percentile_95().map_or(FOREVER, |nanos| class_of(nanos, base_nanos))
}

/// `period` times a binomial draw, by the gaps between those kept. Chance hardly moves a large count.
fn thinned(count: u64, period: u64, random: &mut ChaCha8Rng) -> u64 {
    if period == 1 || count / period > 10_000 {
        return count;
    }
    let (miss, mut place) = ((-1.0 / period as f64).ln_1p(), 0.0);
    let next_is_within = |_: &u64| {
        place += (fraction(random).ln() / miss).floor() + 1.0;
        place <= count as f64
    };
    period.saturating_mul((0..).take_while(next_is_within).count() as u64)
}

impl Corpus {
    /// Adds the stacks of a file that `memento profile --json` wrote.
    pub fn read(&mut self, path: &Path) -> Result<(), Error> {
        #[derive(Deserialize)]
        struct Profile {
            schema: Option<u32>,
            stacks: Option<SampledStacks>,
        }
        let refuse = |reason: &str| Error::program(&path.display().to_string(), reason);
        let (unreadable, mut bytes) = (|source| Error::read(path, source), Vec::new());
        let mut file = File::open(path).map_err(unreadable)?.take(MAX_BYTES + 1);
        // Its start shows a file of another kind, however large that is.
        (&mut file).take(64).read_to_end(&mut bytes).map_err(unreadable)?;
        if !bytes.contains(&b'{') {
            return Err(refuse("is no JSON; `memento profile --json` writes what train reads"));
        }
        file.read_to_end(&mut bytes).map_err(unreadable)?;
        let text = decode(&bytes).filter(|_| bytes.len() as u64 <= MAX_BYTES);
        let text = text.ok_or_else(|| refuse("a profile is text of at most 1 GiB"))?;
        let profile: Profile = serde_json::from_str(&text)
            .map_err(|error| refuse(&format!("is no whole profile: {error}")))?;
        if profile.schema > Some(1) {
            return Err(refuse("is of a later schema than this memento reads"));
        }
        let stacks = profile
            .stacks
            .ok_or_else(|| refuse("has no stacks; `memento profile --json` writes them"))?;
        self.add(&stacks).ok_or_else(|| refuse("a stack names a function that is not listed"))
    }

    pub fn add(&mut self, stacks: &SampledStacks) -> Option<()> {
        let functions: Vec<Rc<str>> =
            stacks.functions.iter().map(|name| name.as_str().into()).collect();
        for stack in
            stacks.list.iter().filter(|stack| !stack.frames.is_empty() && stack.allocations > 0)
        {
            let frames =
                stack.frames.iter().take(MAX_FRAMES).map(|&id| functions.get(id as usize).cloned());
            let merged = self.0.entry(frames.collect::<Option<_>>()?).or_default();
            merged.allocations = merged.allocations.saturating_add(stack.allocations);
            let usual = stack.allocations.saturating_mul(USUAL_SIZE);
            merged.bytes =
                merged.bytes.saturating_add(if stack.bytes == 0 { usual } else { stack.bytes });
            for (&nanos, &count) in &stack.lifetimes {
                let sum = merged.lifetimes.entry(nanos).or_default();
                *sum = sum.saturating_add(count);
            }
        }
        Some(())
    }

    pub fn stacks(&self) -> Vec<&Stack> {
        self.0.values().collect()
    }

    /// Keeps each allocation with a chance of one in `period`, and lets it stand for that many.
    pub fn thin(&mut self, period: u64, random: &mut ChaCha8Rng) {
        self.0.retain(|_, stack| {
            let mut never_freed = stack.allocations;
            for count in stack.lifetimes.values_mut() {
                never_freed = never_freed.saturating_sub(*count);
                *count = thinned(*count, period, random);
            }
            stack.lifetimes.retain(|_, count| *count > 0);
            let freed = stack.lifetimes.values();
            let all = freed
                .fold(thinned(never_freed, period, random), |sum, &own| sum.saturating_add(own));
            stack.bytes = (stack.bytes as f64 * all as f64 / stack.allocations as f64) as u64;
            stack.allocations = all;
            all > 0
        });
    }

    pub fn labelled(self, base_nanos: u64) -> Vec<Example> {
        let example = |(frames, stack): (_, Stack)| Example {
            frames,
            allocations: stack.allocations,
            label: label(&stack, base_nanos),
        };
        self.0.into_iter().map(example).collect()
    }
}
