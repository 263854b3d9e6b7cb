//! The dynamic section of a program or a library: which libraries it needs, and what it exports.

use crate::{Error, PAGE_SIZE, Program};

const PT_DYNAMIC: u32 = 2;
const DT_NULL: u64 = 0;
const DT_NEEDED: u64 = 1;
const DT_HASH: u64 = 4;
const DT_STRTAB: u64 = 5;
const DT_SYMTAB: u64 = 6;
const DT_SYMENT: u64 = 11;
const ENTRY_BYTES: u64 = 16;
const SYMBOL_BYTES: u64 = 24;
/// No name that matters here is longer.
const MAX_NAME: u64 = 256;

#[derive(Clone, Copy)]
struct Entry {
    address: u64,
    tag: u64,
    value: u64,
}

fn read<const N: usize>(program: &Program, address: u64) -> Option<[u8; N]> {
    program.bytes_at(address..address.checked_add(N as u64)?)?.try_into().ok()
}

/// The addresses of the section, in a program that has not been relocated.
fn extent(program: &Program) -> Option<std::ops::Range<u64>> {
    let headers = program.headers_address?;
    let mut all =
        (0..program.header_count).map(|n| headers + n * machine::elf::PROGRAM_HEADER_SIZE);
    let header = all.find(|&at| read(program, at).map(u32::from_le_bytes) == Some(PT_DYNAMIC))?;
    let field = |offset| read(program, header + offset).map(u64::from_le_bytes);
    Some(field(16)?..field(16)?.checked_add(field(32)?)?)
}

/// All entries, with the one that ends the section and any spare ones after it.
fn entries(program: &Program) -> Vec<Entry> {
    let word = |address: u64| read(program, address).map(u64::from_le_bytes);
    let places = extent(program).unwrap_or_default().step_by(ENTRY_BYTES as usize);
    let entry = |address| Some(Entry { address, tag: word(address)?, value: word(address + 8)? });
    places.map_while(entry).collect()
}

fn used(entries: &[Entry]) -> impl Iterator<Item = Entry> {
    entries.iter().copied().take_while(|entry| entry.tag != DT_NULL)
}

fn value(entries: &[Entry], tag: u64) -> Option<u64> {
    used(entries).find(|entry| entry.tag == tag).map(|entry| entry.value)
}

fn string(program: &Program, entries: &[Entry], offset: u64) -> String {
    let start = value(entries, DT_STRTAB).unwrap_or(0).wrapping_add(offset);
    let bytes = (0..MAX_NAME).map_while(|n| read::<1>(program, start.wrapping_add(n)));
    String::from_utf8_lossy(&Vec::from_iter(bytes.flatten().take_while(|&byte| byte != 0))).into()
}

/// The libraries that it names itself.
pub fn needed(program: &Program) -> Vec<String> {
    let entries = entries(program);
    let libraries = used(&entries).filter(|entry| entry.tag == DT_NEEDED);
    libraries.map(|entry| string(program, &entries, entry.value)).collect()
}

/// Makes `path` the first library that a musl program needs. Only the loaded copy changes, and no
/// other entry moves, since a debugger finds them by the file.
pub fn need_first(program: &mut Program, path: &str) -> Result<(), Error> {
    let entries = entries(program);
    let spare = entries.get(used(&entries).count()..).and_then(|rest| match rest {
        [end, Entry { tag: DT_NULL, .. }, ..] => Some(*end),
        _ => None,
    });
    // musl's loader never reads the size of a symbol, which is always the same.
    let room = spare.or_else(|| used(&entries).find(|entry| entry.tag == DT_SYMENT));
    let place = program.end().checked_next_multiple_of(PAGE_SIZE).filter(|&end| end < 1 << 62);
    let (Some(room), Some(strings), Some(place)) = (room, value(&entries, DT_STRTAB), place) else {
        return Err(program.error("has a damaged dynamic section, so it cannot load a heap"));
    };
    let libraries = Vec::from_iter(used(&entries).filter(|entry| entry.tag == DT_NEEDED));
    let mut addresses = Vec::from_iter(libraries.iter().chain([&room]).map(|entry| entry.address));
    addresses.sort_unstable();
    program.add_code(place, &[path.as_bytes(), &[0]].concat());
    let names = [place.wrapping_sub(strings)].into_iter().chain(libraries.iter().map(|e| e.value));
    for (address, name) in addresses.into_iter().zip(names) {
        program.patch(address, [DT_NEEDED, name].map(u64::to_le_bytes).as_flattened());
    }
    Ok(())
}

/// Hides some exports of one of our own libraries, by clearing their sections and their values.
pub fn hide(library: &mut Program, is_hidden: impl Fn(&str) -> bool) -> Option<()> {
    let entries = entries(library);
    let (symbols, hash) = (value(&entries, DT_SYMTAB)?, value(&entries, DT_HASH)?);
    let count = u32::from_le_bytes(read(library, hash + 4)?);
    for symbol in (0..count.into()).map(|index: u64| symbols + index * SYMBOL_BYTES) {
        let name = u32::from_le_bytes(read(library, symbol)?);
        if is_hidden(&string(library, &entries, name.into())) {
            library.patch(symbol + 6, &[0; 10]);
        }
    }
    Some(())
}
