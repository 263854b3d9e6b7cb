//! Splices the malloc front end into a program that holds its own allocator.
//!
//! The front end goes after the program's last segment. Each allocation function then starts with
//! a jump to the front end's, which reaches the original through a trampoline. Only the loaded
//! copy changes, never the file.

use std::collections::BTreeMap;
use std::ops::Range;

use super::route;
use super::trampoline::{self, PATCH_BYTES, Refusal, Stub};
use crate::{Error, PAGE_SIZE, Program};

const SLOT_PREFIX: &str = "memento_next_";
/// For the slots of functions that only jemalloc and its like have.
pub const GUARD_PREFIX: &str = "memento_guard_";

/// Where several names share a function, the first kind decides where it leads.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    C,
    Operator,
    Guard,
}

/// A function that the program and the front end both have.
struct Function {
    name: String,
    kind: Kind,
    own: Range<u64>,
    ours: u64,
    slot: u64,
}

/// The changes to a program, which are made only once all are known to be possible.
struct Edits<'a> {
    program: &'a Program,
    code_start: u64,
    code: Vec<u8>,
    patches: Vec<(u64, Vec<u8>)>,
    /// For each function that leads to the front end, the way to its original code.
    trampolines: BTreeMap<u64, u64>,
    /// Each function with a second entry, and whether that serves a bare stub.
    second_entries: BTreeMap<u64, bool>,
}

/// Gives a warning for each function that could not be redirected, but is not essential.
pub fn splice(program: &mut Program, front_end: &Program) -> Result<Vec<String>, Error> {
    let mut front_end = front_end.clone();
    front_end.relocate(program.end().next_multiple_of(PAGE_SIZE))?;
    let code_start = front_end.end().next_multiple_of(PAGE_SIZE);
    let (code, patches, trampolines, second_entries) = Default::default();
    let mut warnings = Vec::new();
    let mut edits = Edits { program, code_start, code, patches, trampolines, second_entries };

    // The C library's operators go through `malloc` and `free`, and others may be the program's own.
    let has_allocator = route::holds_allocator(program);
    let mut functions = functions(program, &front_end, has_allocator);
    // A stub comes last, since its target may lead to the front end by then.
    functions.sort_by_key(|function| (edits.stub(&function.own).is_some(), function.kind));
    for Function { name, kind, own, ours, slot } in functions {
        let stays = kind == Kind::Operator && !has_allocator;
        let original = if stays { Ok(own.start) } else { edits.redirect(&own, ours) };
        let original = original.or_else(|why| {
            let problem = format!("--heap {} cannot redirect its {name}: {why}", front_end.name);
            if kind != Kind::Guard {
                return Err(program.error(problem + "; link it dynamically"));
            }
            let warning =
                format!("{}: {problem}, so it must get no object from malloc", program.name);
            warnings.push(warning);
            Ok(own.start)
        })?;
        edits.patches.push((slot, original.wrapping_sub(slot).to_le_bytes().into()));
    }
    let Edits { code, mut patches, .. } = edits;
    patches
        .extend(front_end.symbol("memento_spliced").map(|flag| (flag, 1u64.to_le_bytes().into())));

    program.add_segments_of(&front_end);
    program.add_code(code_start, &code);
    for (address, bytes) in patches {
        program.patch(address, &bytes);
    }
    Ok(warnings)
}

fn functions(program: &Program, front_end: &Program, with_guards: bool) -> Vec<Function> {
    let slots = front_end.symbols_with_prefix(SLOT_PREFIX).into_iter();
    // In a static glibc these share their code with the first names, and in musl they are internal.
    let slots = slots.filter(|(name, _)| !name.starts_with("__libc_")).map(|(name, slot)| {
        (if name.starts_with("_Z") { Kind::Operator } else { Kind::C }, name, slot)
    });
    let guards = front_end.symbols_with_prefix(GUARD_PREFIX).into_iter().filter(|_| with_guards);
    let all = slots.chain(guards.map(|(name, slot)| (Kind::Guard, name, slot)));
    all.filter_map(|(kind, name, slot)| {
        let (own, ours) = (program.extent_of(&name)?, front_end.extent_of(&name)?.start);
        Some(Function { name, kind, own, ours, slot })
    })
    .collect()
}

impl Edits<'_> {
    fn body(&self, function: &Range<u64>) -> Result<&[u8], Refusal> {
        self.program.bytes_at(function.clone()).ok_or("it is not in the file")
    }

    fn stub(&self, function: &Range<u64>) -> Option<Stub> {
        trampoline::stub(self.body(function).ok()?, function.start)
    }

    /// Makes a function lead to `ours`, and gives the way to what it did before.
    fn redirect(&mut self, function: &Range<u64>, ours: u64) -> Result<u64, Refusal> {
        if let Some(&shared) = self.trampolines.get(&function.start) {
            return Ok(shared);
        }
        let original = match self.stub(function) {
            Some(stub) if self.trampolines.contains_key(&stub.target) => function.start,
            Some(stub) => self.redirect_stub(function, stub, ours)?,
            None => {
                let jump = trampoline::entry_jump(function.start, ours)?;
                let original = self.move_start(function, PATCH_BYTES)?;
                self.patches.push((function.start, jump.into()));
                original
            }
        };
        self.trampolines.insert(function.start, original);
        Ok(original)
    }

    /// A stub cannot reach the front end, but it can reach its target. So that gets a second entry,
    /// which leads to `ours`. Its first still does as before, since the allocator calls it too.
    fn redirect_stub(
        &mut self,
        function: &Range<u64>,
        stub: Stub,
        ours: u64,
    ) -> Result<u64, Refusal> {
        let starts = Vec::from_iter(self.program.functions().map(|(_, start)| start));
        let end = starts.iter().copied().filter(|&start| start > stub.target).min();
        let end = end.filter(|_| starts.contains(&stub.target));
        let target = stub.target..end.ok_or("it jumps to no known function")?;
        if stub.is_bare && self.stub(&target).is_some() {
            // This ends a ring of jumps.
            self.trampolines.insert(function.start, function.start);
            return self.redirect(&target, ours);
        }
        let second = target.start + PATCH_BYTES as u64;
        let jump = trampoline::near_jump(stub.bytes, function.start, second)?;
        let original = self.move_start(function, stub.bytes)?;
        match self.second_entries.get(&target.start) {
            Some(&is_bare) if is_bare && stub.is_bare => {}
            Some(_) => return Err("it is too short, and jumps where another function does"),
            None => {
                let moved = self.move_start(&target, 2 * PATCH_BYTES)?;
                let entries = [
                    trampoline::entry_jump(target.start, moved)?,
                    trampoline::entry_jump(second, ours)?,
                ];
                self.patches.push((target.start, entries.concat()));
                self.second_entries.insert(target.start, stub.is_bare);
            }
        }
        self.patches.push((function.start, jump));
        Ok(original)
    }

    /// Frees the first `bytes` of a function, and gives the trampoline that stands for them.
    fn move_start(&mut self, function: &Range<u64>, bytes: usize) -> Result<u64, Refusal> {
        let here = self.code_start + self.code.len() as u64;
        let code = trampoline::build(self.body(function)?, function.start, bytes, here)?;
        self.code.extend(code);
        Ok(here)
    }
}
