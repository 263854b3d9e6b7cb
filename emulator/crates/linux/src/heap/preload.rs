//! The kernel's part in `--heap`: each new program is adapted, and finds two more files.

use std::sync::Arc;

use machine::elf::Program;
use machine::error::Error;

use super::Heap;
use super::replacement::{PYTHON_SETTING, Replacement, is_python};
use crate::Kernel;
use crate::exec::Invocation;
use crate::fs::{OpenFile, sealed};

pub struct Preload {
    replacement: Replacement,
    files: Vec<(&'static str, Arc<OpenFile>)>,
}

impl Preload {
    pub fn new(heap: &Heap) -> Result<Option<Self>, Error> {
        let Some(replacement) = Replacement::new(heap)? else { return Ok(None) };
        let files = replacement.files().into_iter().map(|(path, bytes)| Ok((path, sealed(bytes)?)));
        let files = files.collect::<std::io::Result<_>>();
        let files = files.map_err(|error| Error::host("hold the heap's library", error))?;
        Ok(Some(Self { replacement, files }))
    }

    /// The file that stands at `path` in the guest alone.
    pub fn file(&self, path: &[u8]) -> Option<Arc<OpenFile>> {
        self.files.iter().find(|(own, _)| own.as_bytes() == path).map(|(_, file)| file.clone())
    }
}

impl Kernel {
    /// Readies a program for the chosen heap, or for a census. One that cannot have the heap is
    /// refused if it is the first, while a child runs on its own allocator.
    pub(crate) fn adapt_to_heap(
        &mut self,
        program: &mut Program,
        invocation: &mut Invocation,
    ) -> Result<(), Error> {
        if self.preload.is_none() && self.watcher.census.is_none() {
            return Ok(());
        }
        let is_reached = |preload: &Preload| preload.replacement.reaches_into(program);
        let hides_objects = is_python(program) && !self.preload.as_ref().is_some_and(is_reached);
        if let Some(Err(refusal)) =
            self.preload.as_ref().map(|preload| preload.replacement.adapt(program))
        {
            if self.processes.is_empty() {
                return Err(refusal);
            }
            self.warn_once(format!("a child keeps its own allocator: {refusal}"));
        } else if !invocation.env.iter().any(|variable| variable.starts_with(b"PYTHONMALLOC="))
            && hides_objects
        {
            invocation.env.push(PYTHON_SETTING.into());
            self.warn_once(format!(
                "CPython runs with {PYTHON_SETTING}, so that its small objects reach the heap"
            ));
        }
        Ok(())
    }
}
