//! The runs of a comparison: what each is to do, and what it left behind.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};

use serde::Serialize;
use serde_json::Value;

use super::Scope;
use crate::options::{Heap, Options};
use crate::timing::Config;

pub struct Plan {
    pub name: String,
    pub options: Options,
    /// Whether it only serves to measure bypass.
    is_extra: bool,
}

impl Plan {
    /// A run for each named heap, then one without bypass for each that is set against the
    /// baseline and may use the unit.
    pub fn all(heaps: &[(String, Heap)], options: &Options, config: &Config) -> Vec<Self> {
        let has_lifetime = heaps.iter().any(|(_, heap)| *heap == Heap::Lifetime);
        let has_footprint = has_lifetime || config.huge_pages != 0;
        let plan = |name, heap: &Heap, config, is_extra| {
            let mut options =
                Options { heap: heap.clone(), timing: Some(config), ..options.clone() };
            options.takes_census = has_footprint;
            // With no heap to take them, they stay to be refused.
            if has_lifetime && *heap != Heap::Lifetime {
                (options.model, options.oracle) = (None, None);
            }
            Self { name, options, is_extra }
        };
        let main = heaps.iter().map(|(name, heap)| plan(name.clone(), heap, config.clone(), false));
        let extra = heaps[1..].iter().filter(|(_, heap)| config.bypass != 0 && is_on_unit(heap));
        let extra = extra.map(|(name, heap)| {
            let config = Config { bypass: 0, ..config.clone() };
            plan(format!("{name} without bypass"), heap, config, true)
        });
        main.chain(extra).collect()
    }
}

pub fn is_on_unit(heap: &Heap) -> bool {
    matches!(heap, Heap::Memento | Heap::Unchanged)
}

#[derive(Serialize)]
pub struct Run {
    #[serde(skip)]
    pub(super) name: String,
    #[serde(skip)]
    pub(super) heap: Heap,
    #[serde(skip)]
    pub(super) is_extra: bool,
    /// The emulator's line on a crash or a limit.
    pub message: Option<String>,
    /// The emulator's own.
    pub warnings: Vec<String>,
    pub stdout: Transcript,
    pub stderr: Transcript,
    /// As `--stats` writes them.
    pub stats: Value,
}

impl Run {
    /// A run that has yet to start.
    pub fn new(plan: &Plan) -> io::Result<Self> {
        Ok(Self {
            name: plan.name.clone(),
            heap: plan.options.heap.clone(),
            is_extra: plan.is_extra,
            message: None,
            warnings: Vec::new(),
            stdout: Transcript(tempfile::tempfile()?),
            stderr: Transcript(tempfile::tempfile()?),
            stats: Value::Null,
        })
    }

    pub(super) fn scoped(&self, scope: Scope) -> &Value {
        scope.of(&self.stats)
    }

    pub(super) fn cycles(&self, scope: Scope) -> u64 {
        count(self.scoped(scope), "/cycles")
    }

    pub(super) fn status(&self) -> u8 {
        count(&self.stats, "/exit_code") as u8
    }

    /// Whether the program came to its own end, with whatever status.
    pub(super) fn has_finished(&self) -> bool {
        self.stats["exit_reason"] == "exited"
    }
}

/// The count at a JSON pointer. What a mode does not count is 0.
pub fn count(stats: &Value, pointer: &str) -> u64 {
    stats.pointer(pointer).and_then(Value::as_u64).unwrap_or(0)
}

/// What a run wrote to a stream. It is kept in a file because a pipe that filled up would make the
/// guest wait, and so change its counts.
pub struct Transcript(pub File);

impl Transcript {
    pub fn read(&self) -> io::Result<impl BufRead> {
        (&self.0).rewind()?;
        Ok(BufReader::new(&self.0))
    }

    /// The number of the first line in which the two differ.
    pub(super) fn difference(&self, other: &Self) -> io::Result<Option<u64>> {
        let (mut theirs, mut line) = (other.read()?.bytes(), 1);
        for byte in self.read()?.bytes() {
            let byte = byte?;
            if Some(byte) != theirs.next().transpose()? {
                return Ok(Some(line));
            }
            line += u64::from(byte == b'\n');
        }
        Ok(theirs.next().map(|_| line))
    }

    /// The last line, or the end of a long one.
    pub fn last_line(&self) -> Option<String> {
        let start = self.0.metadata().ok()?.len().saturating_sub(200);
        let mut tail = Vec::new();
        (&self.0)
            .seek(io::SeekFrom::Start(start))
            .and_then(|_| (&self.0).read_to_end(&mut tail))
            .ok()?;
        String::from_utf8_lossy(&tail).trim_end().lines().next_back().map(String::from)
    }
}

impl Serialize for Transcript {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let bytes = self.0.metadata().ok().map(|metadata| metadata.len());
        serde_json::json!({ "bytes": bytes }).serialize(serializer)
    }
}
