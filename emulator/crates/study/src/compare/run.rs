//! What the runs of a comparison left behind.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};

use engine::system::ExitReason;
use linux::heap::{Allocator, Heap};
use overlay::Trail;
use serde::Serialize;
use simulator::digest::digest_of_stream;
use simulator::{Counts, Stats};

use super::Scope;
use super::plan::{Plan, Purpose};

pub fn is_on_hardware(heap: &Heap) -> bool {
    matches!(heap, Heap::Own(Allocator { is_front_end: true, .. }) | Heap::Unchanged)
}

#[derive(Serialize)]
pub struct Run {
    #[serde(skip)]
    pub(super) name: String,
    #[serde(skip)]
    pub(super) heap: Heap,
    #[serde(skip)]
    pub trail: Trail,
    /// The emulator's line on a crash or a limit.
    pub message: Option<String>,
    /// The emulator's own.
    pub warnings: Vec<String>,
    pub stdout: Transcript,
    pub stderr: Transcript,
    /// As `--stats` writes them.
    pub stats: Stats,
}

impl Run {
    /// A run that has yet to start.
    pub fn new(plan: &Plan) -> io::Result<Self> {
        Ok(Self {
            name: plan.name.clone(),
            heap: plan.options.heap.clone(),
            trail: Trail::default(),
            message: None,
            warnings: Vec::new(),
            stdout: Transcript(tempfile::tempfile()?),
            stderr: Transcript(tempfile::tempfile()?),
            stats: Stats::default(),
        })
    }

    pub fn scoped(&self, scope: Scope) -> &Counts {
        scope.of(&self.stats)
    }

    pub(super) fn cycles(&self, scope: Scope) -> u64 {
        self.scoped(scope).elapsed()
    }

    pub(super) fn status(&self) -> u8 {
        self.stats.exit_code.unwrap_or(0)
    }

    /// Whether the program came to its own end, with whatever status.
    pub(super) fn has_finished(&self) -> bool {
        self.stats.exit_reason == Some(ExitReason::Exited) && self.trail.obstacle.is_none()
    }
}

/// The little that is kept of a run in another layout, or with a varied parameter.
pub struct Sample {
    pub name: String,
    pub heap: usize,
    pub purpose: Purpose,
    /// For each [`Scope`].
    pub cycles: [u64; 2],
    /// None if it was cut short.
    pub status: Option<u8>,
    /// A digest of its standard output.
    pub output: Option<String>,
}

/// The runs that have ended, in any order.
#[derive(Default)]
pub struct Runs {
    /// These two are by heap.
    pub(super) main: BTreeMap<usize, Run>,
    pub(super) without_bypass: BTreeMap<usize, Run>,
    pub(super) samples: Vec<Sample>,
    pub(super) for_real: Option<Run>,
}

impl Runs {
    pub fn add(&mut self, &Plan { heap, purpose, .. }: &Plan, run: Run) {
        match purpose {
            Purpose::Main => _ = self.main.insert(heap, run),
            Purpose::WithoutBypass => _ = self.without_bypass.insert(heap, run),
            Purpose::ForReal => self.for_real = Some(run),
            Purpose::Layout(_) | Purpose::Varied(..) => self.samples.push(Sample {
                heap,
                purpose,
                cycles: [Scope::Whole, Scope::Roi].map(|scope| run.cycles(scope)),
                status: run.has_finished().then(|| run.status()),
                output: run.stdout.read().and_then(digest_of_stream).ok(),
                name: run.name,
            }),
        }
    }

    /// Whether the baseline was kept from doing something to the user's files.
    pub fn owes_a_real_run(&self) -> bool {
        let owes = |run: &Run| run.trail.changed.is_some() || run.trail.obstacle.is_some();
        self.main.get(&0).is_some_and(owes)
    }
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
        let (mut file, mut tail) = (&self.0, Vec::new());
        file.seek(io::SeekFrom::Start(start)).and_then(|_| file.read_to_end(&mut tail)).ok()?;
        String::from_utf8_lossy(&tail).trim_end().lines().next_back().map(String::from)
    }
}

impl Serialize for Transcript {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let bytes = self.0.metadata().ok().map(|metadata| metadata.len());
        serde_json::json!({ "bytes": bytes }).serialize(serializer)
    }
}
