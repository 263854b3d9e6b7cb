//! With `MEMENTO_PERF_MAP=1`, tells Linux's `perf` what each piece of generated code stands for.

use std::fs::File;
use std::io::Write;

use super::buffer::{Buffer, Part};

pub struct PerfMap {
    file: Option<File>,
    /// The end of the hot code that has a name.
    named: usize,
}

impl PerfMap {
    pub fn new() -> Self {
        // `perf` looks nowhere else.
        let path = || format!("/tmp/perf-{}.map", std::process::id());
        let open = || File::options().create(true).append(true).open(path());
        let file =
            std::env::var_os("MEMENTO_PERF_MAP").filter(|value| value == "1").and_then(|_| {
                open().inspect_err(|error| machine::warn!("cannot write {}: {error}", path())).ok()
            });
        Self { file, named: 0 }
    }

    /// Names the hot code that has been added since the last call.
    pub fn name(&mut self, buffer: &Buffer, name: impl FnOnce() -> String) {
        let Some(file) = &mut self.file else { return };
        let end = buffer.next(Part::Hot);
        let start =
            Some(std::mem::replace(&mut self.named, end)).filter(|start| (1..end).contains(start));
        let start = start.unwrap_or(buffer.first());
        // A profile without some names is no reason to stop the guest.
        let _ = file.write_all(format!("{start:x} {:x} {}\n", end - start, name()).as_bytes());
    }
}
