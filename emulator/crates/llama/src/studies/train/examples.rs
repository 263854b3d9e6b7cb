//! The stacks of some profiles, merged by their functions and labelled, as in section 5.1.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::rc::Rc;

use linux::census::Stack;
use llama_abi::MAX_FRAMES;
use machine::error::Error;
use serde::Deserialize;
use study::SampledStacks;
use timing::toml_file::decode;

use crate::{FOREVER, class_of};

const MAX_BYTES: u64 = 1 << 30;

pub struct Example {
    /// Innermost first.
    pub frames: Vec<Rc<str>>,
    pub allocations: u64,
    pub label: u8,
}

#[derive(Default)]
pub struct Corpus(BTreeMap<Vec<Rc<str>>, Stack>);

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
            for (&nanos, &count) in &stack.lifetimes {
                let sum = merged.lifetimes.entry(nanos).or_default();
                *sum = sum.saturating_add(count);
            }
        }
        Some(())
    }

    pub fn labelled(self, base_nanos: u64) -> Vec<Example> {
        let example = |(frames, stack): (_, Stack)| Example {
            frames,
            allocations: stack.allocations,
            label: stack.percentile_95().map_or(FOREVER, |nanos| class_of(nanos, base_nanos)),
        };
        self.0.into_iter().map(example).collect()
    }
}
