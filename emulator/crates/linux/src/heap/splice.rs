//! Splices the malloc front end into a program that holds its own allocator.
//!
//! The front end goes after the program's last segment. Each allocation function then starts with
//! a jump to the front end's, which reaches the original through a trampoline. Only the loaded
//! copy changes, never the file.

use std::collections::BTreeMap;

use super::trampoline::{self, PATCH_BYTES};
use crate::{Error, PAGE_SIZE, Program};

const SLOT_PREFIX: &str = "memento_next_";

/// Allocators whose C++ operators do not go through `malloc` and `free`. In any other program the
/// operators stay as they are, since they may be the program's own replacements.
const OWN_OPERATORS: [&str; 3] = ["mallocx", "tc_malloc", "mi_malloc"];

pub fn splice(program: &mut Program, front_end: &Program) -> Result<(), Error> {
    let mut front_end = front_end.clone();
    front_end.relocate(program.end().next_multiple_of(PAGE_SIZE))?;
    let code_start = front_end.end().next_multiple_of(PAGE_SIZE);
    let with_operators = OWN_OPERATORS.iter().any(|name| program.extent_of(name).is_some());

    let (mut code, mut patches, mut slots) = (Vec::new(), Vec::new(), Vec::new());
    // Several names may share a function, as memalign and aligned_alloc do in glibc.
    let mut trampolines = BTreeMap::new();
    for (name, slot) in front_end.symbols_with_prefix(SLOT_PREFIX) {
        let (Some(own), Some(ours)) = (program.extent_of(&name), front_end.extent_of(&name)) else {
            continue;
        };
        let refuse = |why: &str| {
            program.error(format!(
                "--heap {} cannot redirect its {name}: {why}; link it dynamically",
                front_end.name
            ))
        };
        let body = program.bytes_at(own.clone()).ok_or_else(|| refuse("it is not in the file"))?;
        let stays = (name.starts_with("_Z") && !with_operators) || trampoline::is_lone_jump(body);
        let original = match trampolines.get(&own.start) {
            _ if stays => own.start,
            Some(&shared) => shared,
            None => {
                let here = code_start + code.len() as u64;
                code.extend(trampoline::build(body, own.start, here).map_err(refuse)?);
                let jump: [u8; PATCH_BYTES] =
                    trampoline::entry_jump(own.start, ours.start).map_err(refuse)?;
                patches.push((own.start, jump));
                *trampolines.entry(own.start).or_insert(here)
            }
        };
        slots.push((slot, original.wrapping_sub(slot).to_le_bytes()));
    }
    slots.extend(front_end.symbol("memento_spliced").map(|flag| (flag, 1u64.to_le_bytes())));

    program.add_segments_of(&front_end);
    program.add_code(code_start, &code);
    for (address, bytes) in patches.into_iter().chain(slots) {
        program.patch(address, &bytes);
    }
    Ok(())
}
