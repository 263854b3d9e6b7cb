//! A new program's stack.

use machine::elf::{PROGRAM_HEADER_SIZE, Program};
use machine::memory::PAGE_SIZE;

use super::{Invocation, NO_MEMORY, argument_room};
use crate::abi::{CLOCK_TICKS, Record};
use crate::credentials::Credentials;
use crate::mm::{Mm, Protection, USER, Vma};

/// Lays out `argc`, `argv`, `envp` and the auxiliary vector, and returns the stack pointer.
pub fn build_stack(
    mm: &mut Mm,
    program: &Program,
    invocation: &Invocation,
    random: [u8; 16],
) -> Result<u64, String> {
    let Invocation { name, args, env, credentials, .. } = invocation;
    let room = argument_room(invocation.stack_limit);
    let strings = || args.iter().chain(env).chain([name]);
    if strings().any(|string| string.contains(&0)) {
        return Err("an argument or an environment variable holds a NUL byte".into());
    }
    if strings().map(|string| string.len() + 9).sum::<usize>() > room {
        return Err(format!("its arguments and environment exceed {room} bytes"));
    }
    let (mut text, mut offsets) = (Record::default().bytes(&random), Vec::new());
    for string in strings() {
        offsets.push(text.len() as u64);
        text = text.bytes(string).bytes(&[0]);
    }
    let text_address = USER.end - 8 - mm.memory.shifts.stack - text.len() as u64;
    let pointers: Vec<u64> = offsets.iter().map(|offset| text_address + offset).collect();
    let (argv, rest) = pointers.split_at(args.len());
    let (envp, name) = rest.split_at(env.len());
    let standard = mm.machine.harts[0].standard();
    let layout = &mut mm.space_mut().layout;
    layout.arguments = argv[0]..rest[0];
    layout.environment = rest[0]..name[0];
    let mut auxiliary = auxiliary_vector(
        program,
        credentials,
        [layout.linker.start, text_address, name[0], standard.letters()],
    );
    let frame = crate::signal::unusual_frame_bytes(standard.vlen());
    auxiliary.splice(1..1, frame.map(|bytes| [libc::AT_MINSIGSTKSZ, bytes]));
    let auxiliary = Record::of(auxiliary.as_flattened());
    let vectors =
        Record::of(&[&[args.len() as u64], argv, &[0], envp, &[0]].concat()).bytes(&auxiliary);
    mm.space_mut().auxiliary_vector = auxiliary.to_vec();
    let stack_pointer = (text_address - vectors.len() as u64) & !15;
    mm.space_mut().layout.stack_pointer = stack_pointer;

    let stack = Vma::anonymous(Protection::new(true, true, program.executable_stack));
    mm.map_stack(stack).map_err(|_| "has too many segments")?;
    mm.write(text_address, &text)
        .and_then(|()| mm.write(stack_pointer, &vectors))
        .map_err(|_| NO_MEMORY)?;
    Ok(stack_pointer)
}

fn auxiliary_vector(
    program: &Program,
    Credentials { users, groups, .. }: &Credentials,
    [linker, random, name, extensions]: [u64; 4],
) -> Vec<[u64; 2]> {
    use libc::*;
    vec![
        [AT_HWCAP, extensions],
        [AT_PAGESZ, PAGE_SIZE],
        [AT_CLKTCK, CLOCK_TICKS],
        [AT_PHDR, program.headers_address.unwrap_or(0)],
        [AT_PHENT, PROGRAM_HEADER_SIZE],
        [AT_PHNUM, program.header_count],
        [AT_BASE, linker],
        [AT_FLAGS, 0],
        [AT_ENTRY, program.entry],
        [AT_UID, users.real.into()],
        [AT_EUID, users.effective.into()],
        [AT_GID, groups.real.into()],
        [AT_EGID, groups.effective.into()],
        [AT_SECURE, 0],
        [AT_RANDOM, random],
        [AT_EXECFN, name],
        [AT_NULL, 0],
    ]
}
