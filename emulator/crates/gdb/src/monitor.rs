//! The `monitor` commands. They change nothing in the guest.

use std::fmt::Write;
use std::path::Path;

use engine::Machine;
use engine::debuggee::{Debuggee, Selection};
use engine::system::System;
use machine::extension::address_argument;
use machine::hart::Root;
use machine::memory::sv39::{self, Pte};
use machine::memory::{AccessFault, VirtAddr};
use study::output::Output;

use super::packet::{Answer, Parsed, console, ok, or_refuse, unhex};
use super::target::Guest;

const HELP: &str = "\
walk ADDR    the page walk for an address: its root, and the entry at each level
stats        the statistics so far
";

const LINUX_HELP: &str = "\
backtrace    the calls of each thread, also through a stripped library where gdb gives up
catch CALL.. stop at these system calls, by name or number; or at `all`, or at `none`
core FILE    write a core file of the selected process
";

impl Guest<'_> {
    pub fn monitor(&mut self, text: &str) -> Answer {
        let command = String::from_utf8_lossy(&unhex(text)?).into_owned();
        let is_linux = self.kernel().is_some();
        let answer = match Vec::from_iter(command.split_whitespace())[..] {
            ["stats"] => self.emulator.stats().to_json(),
            ["catch", ref calls @ ..] if is_linux => self.monitor_catch(calls),
            ["backtrace"] if is_linux => self.backtraces()?,
            ["core", ..] if is_linux => self.write_core(command.trim()["core".len()..].trim())?,
            _ => {
                look(self.emulator.system(), command.trim(), if is_linux { LINUX_HELP } else { "" })
            }
        };
        self.outbox.extend(answer.trim_end().lines().map(|line| console(&format!("{line}\n"))));
        ok()
    }

    fn backtraces(&self) -> Parsed<String> {
        let (kernel, mut text) = (or_refuse(self.kernel())?, String::new());
        let mut threads = self.threads(Selection::default());
        threads.sort();
        for thread in threads {
            let _ = writeln!(text, "Thread {}.{thread}:", or_refuse(kernel.process_of(thread))?);
            for (depth, (address, place)) in or_refuse(kernel.backtrace(thread))?.iter().enumerate()
            {
                let _ = writeln!(
                    text,
                    "#{depth:<2} {address:#018x} {}",
                    place.as_deref().unwrap_or("??")
                );
            }
        }
        Ok(text)
    }

    /// The `gcore` of gdb 13 and 16 loses the registers of RISC-V.
    fn write_core(&self, path: &str) -> Parsed<String> {
        if path.is_empty() {
            return Ok("usage: monitor core FILE".into());
        }
        let core = or_refuse(or_refuse(self.kernel())?.core_of(self.any_thread()?))?;
        let written = Output::prepare([&Some(path.into())], &[&core.program])
            .and_then(|[output]| output.map_or(Ok(()), |own| own.write_whole(&core.bytes)));
        let whole = std::path::absolute(path).unwrap_or_else(|_| Path::new(path).into());
        Ok(written
            .map_or_else(|error| error.to_string(), |()| format!("wrote {}", whole.display())))
    }
}

/// The answer to `command`, in whole lines, for the address space that the current hart has loaded.
fn look(system: &dyn System, command: &str, more_help: &str) -> String {
    let (machine, hart) = (system.machine(), system.current_hart());
    let (bus, words) = (&machine.bus, Vec::from_iter(command.split_whitespace()));
    let help = String::from_iter(bus.extensions.isa.additions.iter().map(|own| own.commands))
        + HELP
        + more_help;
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
