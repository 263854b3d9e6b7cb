//! An instance that is a real guest.

use std::cell::RefCell;
use std::hash::BuildHasher;
use std::rc::Rc;

use linux::{Container, FilePages};
use machine::error::Error;
use machine::memory::PAGE_SIZE;
use rustc_hash::FxBuildHasher;

use super::Launch;
use super::instance::{Action, Instance, Step};
use super::pages::{Catalogue, PageSet};
use super::plan::MAX_EVENT;

/// As on AWS Lambda, a start has at least so many nanoseconds.
const START_TIMEOUT: u64 = 10_000_000_000;
/// The characters of an answer or a complaint that are kept.
const MAX_TEXT: usize = 200;

pub struct Guest<'a> {
    pub container: Container,
    launch: &'a Launch,
    catalogue: &'a RefCell<Catalogue>,
    pub files: FilePages,
    /// The last one, or as much of it as shows that it is too long for an event.
    pub answer: String,
}

pub fn shortened(text: &str) -> String {
    text.chars().take(MAX_TEXT).collect()
}

/// Whether it went well, the heap, the live bytes, and the answer.
fn parse_reply(output: &str) -> Option<(bool, u64, u64, &str)> {
    let line = output.rsplit_once("\n\x01")?.1.lines().next()?;
    let mut fields = line.splitn(4, ' ');
    let (status, heap, live) = (fields.next()?, fields.next()?, fields.next()?);
    Some((status == "ok", heap.parse().ok()?, live.parse().ok()?, fields.next()?))
}

impl<'a> Guest<'a> {
    pub fn new(launch: &'a Launch, catalogue: &'a RefCell<Catalogue>) -> Result<Self, Error> {
        let (program, options) = launch.options.find(&launch.program)?;
        let container = Container::new(options.kernel(program)?)?;
        Ok(Self { container, launch, catalogue, files: FilePages::new(), answer: String::new() })
    }
}

impl Instance for Guest<'_> {
    fn perform(&mut self, action: Action, frozen: u64) -> Step {
        let (container, timeout) = (&mut self.container, self.launch.timeout);
        container.skip(frozen);
        let (start, system, released) =
            (container.nanos(), container.system_nanos(), container.released_arena_bytes());
        let cpu = container.cpu_nanos();
        let limit = if action == Action::Invoke { timeout } else { timeout.max(START_TIMEOUT) };
        let served = match action {
            Action::Start => container.serve("", limit),
            Action::Invoke => container.serve(&format!("invoke {}\n", self.launch.event), limit),
            Action::Collect => container.serve("collect\n", limit),
            Action::Reclaim => container.serve("reclaim\n", limit),
        };
        let private;
        (private, self.files) = container.memory();
        let busy = container.cpu_nanos().saturating_sub(cpu);
        let nanos = match action {
            // Its pauses need no core, and a real platform would cut them short for a request.
            Action::Reclaim => busy,
            _ => (container.nanos() - start).min(limit),
        };
        let step = Step {
            nanos,
            idle_nanos: nanos.saturating_sub(busy),
            system_nanos: container.system_nanos().saturating_sub(system),
            private,
            files: self.files.values().map(|pages| pages.len() as u64 * PAGE_SIZE).sum(),
            released: container.released_arena_bytes() - released,
            ..Step::default()
        };
        let output = container.take_output().unwrap_or_default();
        let reply = parse_reply(&output).ok_or("it read its input and gave no answer".into());
        match served.and(reply) {
            Ok((is_ok, heap, live, answer)) => {
                self.answer = answer.chars().take(MAX_EVENT + 1).collect();
                Step {
                    // CPython cannot tell its heap's size cheaply.
                    heap: if heap == 0 { private } else { heap },
                    live,
                    answer: FxBuildHasher.hash_one(answer),
                    failure: (!is_ok).then(|| format!("it threw {}", shortened(answer))),
                    ..step
                }
            }
            Err(cause) => {
                let last_words = output.lines().rfind(|line| !line.trim().is_empty());
                let detail = last_words.map(|line| format!(": {}", shortened(line)));
                step.lost(cause + &detail.unwrap_or_default())
            }
        }
    }

    fn pages(&self) -> Rc<PageSet> {
        self.catalogue.borrow_mut().set_of(&self.files).into()
    }

    fn unmap(&mut self, pages: &PageSet) -> u64 {
        let (start, catalogue) = (self.container.nanos(), self.catalogue.borrow());
        self.container.unmap(&|path, page| catalogue.has(pages, path, page));
        self.files = self.container.memory().1;
        self.container.nanos() - start
    }
}
