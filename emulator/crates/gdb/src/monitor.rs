//! The `monitor` commands. They change nothing.

use std::fmt::Write;

use engine::Machine;
use engine::system::System;
use machine::extension::address_argument;
use machine::hart::Root;
use machine::memory::sv39::{self, Pte};
use machine::memory::{AccessFault, VirtAddr};

const HELP: &str = "\
walk ADDR    the page walk for an address: its root, and the entry at each level
stats        the statistics so far
";

/// The answer to `command`, in whole lines, for the address space that `hart` has loaded.
pub fn monitor(system: &dyn System, hart: usize, command: &str) -> String {
    let machine = system.machine();
    let (bus, words) = (&machine.bus, Vec::from_iter(command.split_whitespace()));
    let help =
        String::from_iter(bus.extensions.isa.additions.iter().map(|own| own.commands)) + HELP;
    let mut answers =
        bus.extensions.states.iter().filter_map(|state| state.monitor(&bus.ram, hart, &words));
    match &words[..] {
        [] | ["help"] => help,
        ["walk", rest @ ..] => address_argument("walk", rest)
            .map_or_else(|misuse| misuse, |address| walk(machine, hart, VirtAddr(address))),
        _ => answers
            .next()
            .unwrap_or_else(|| format!("unknown command `{command}`; there are:\n{help}")),
    }
}

fn walk(machine: &Machine, hart: usize, address: VirtAddr) -> String {
    let (bus, state) = (&machine.bus, &machine.harts[hart]);
    let (name, root) = match state.root(state.privilege(), address) {
        None => return format!("{address}: translation is off, so the address is physical\n"),
        Some(Root::Satp(root)) => ("satp", root),
        Some(Root::Extension(root, owner)) => (bus.extensions.isa.additions[owner].table.0, root),
    };
    let mut text = format!("{address}: root {name} = {root}\n");
    let mut levels = (0..=sv39::ROOT_LEVEL).rev();
    let leaf = sv39::find_leaf(root, address, |slot| {
        let pte = Pte(bus.ram.read_u64(slot).ok_or(AccessFault)?);
        let flags = "VRWXUGAD".chars().enumerate();
        let flags: String =
            flags.map(|(bit, name)| if pte.has(1 << bit) { name } else { '-' }).collect();
        let level = levels.next().unwrap_or(0);
        let _ = writeln!(text, "level {level}: entry at {slot} = {:#018x} {flags}", pte.0);
        Ok(pte.0)
    });
    let end = match leaf {
        Ok(Some(leaf)) => {
            let size = sv39::page_bytes(leaf.level) >> 10;
            format!("physical {}, in a {size} KiB page", leaf.translate(address))
        }
        Err(AccessFault) => "the next table is not in RAM".into(),
        Ok(None) if !sv39::is_canonical(address) => "not a valid Sv39 address".into(),
        Ok(None) if state.populator(bus, address).is_some() => {
            "not mapped yet: the first access takes a page from the pool".into()
        }
        Ok(None) => "not mapped".into(),
    };
    format!("{text}{end}\n")
}
