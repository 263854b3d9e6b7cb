//! The `monitor` commands that show the unit in gdb. They change nothing.

use std::fmt::Write;

use isa_ext::{Arena, SizeClass};
use machine::extension::address_argument;
use machine::memory::Ram;

use crate::{Blueprint, Home, Place, Unit};

pub const HELP: &str = "\
hot          this hart's Hardware Object Table: the current arenas of each size class
arenas       every live arena, and the list or HOT that it is in
object ADDR  the class, arena and slot of an address, and whether it is live
geometry     the sizes of the unit's arenas, classes and table
";

impl Unit {
    pub(crate) fn answer(&self, ram: &Ram, hart: usize, words: &[&str]) -> Option<String> {
        Some(match words {
            ["hot" | "arenas"] | ["object", _] if self.region(hart).is_none() => {
                "the Memento unit is off\n".into()
            }
            ["geometry"] => {
                let Blueprint { geometry, entries, ways, .. } = self.blueprint;
                format!(
                    "{} objects in an arena\n{} classes in steps of {} bytes, up to {}\n{entries} HOT entries in sets of {ways}\n",
                    geometry.arena_objects(),
                    geometry.classes(),
                    geometry.granule(),
                    geometry.max_size()
                )
            }
            ["hot"] => self.arenas(ram, hart, self.current_arenas(hart)),
            ["arenas"] => self.arenas(ram, hart, self.live_arenas(ram, hart)),
            ["object", rest @ ..] => address_argument("object", rest)
                .map_or_else(|misuse| misuse, |address| self.object(ram, hart, address)),
            _ => return None,
        })
    }

    fn arenas(&self, ram: &Ram, hart: usize, arenas: Vec<Arena>) -> String {
        if arenas.is_empty() {
            return "no arenas\n".into();
        }
        let mut text = String::from("class  bytes  arena               live     where\n");
        for arena in arenas {
            let Some((live, home)) = self.survey(ram, hart, arena) else {
                continue;
            };
            let home = match home {
                Home::Hot(holder) => format!("HOT of hart {holder}"),
                Home::Available => "available list".into(),
                Home::Full => "full list".into(),
                Home::Corrupt => "corrupt header".into(),
            };
            let (class, base) = (arena.class(), arena.base());
            let (index, bytes) = (class.index(), class.object_bytes());
            let _ = writeln!(
                text,
                "{index:5}  {bytes:5}  {base:<#18x}  {live:3}/{}  {home}",
                class.slots()
            );
        }
        text
    }

    fn object(&self, ram: &Ram, hart: usize, address: u64) -> String {
        let in_arena =
            |arena: Arena| format!("{}, arena {:#x}", class_name(arena.class()), arena.base());
        let what = match self.place_of(ram, hart, address) {
            Place::OutsideRegion => "not in the Memento region".into(),
            Place::NoArena => "in the Memento region, but in no live arena".into(),
            Place::NoSlot(arena) if address < arena.object_at(0) => {
                format!("{}, header", in_arena(arena))
            }
            Place::NoSlot(arena) => format!("{}, padding", in_arena(arena)),
            Place::Slot { arena, slot, live } => {
                let state = if live { "live" } else { "free" };
                let inside = match address - arena.object_at(slot) {
                    0 => String::new(),
                    offset => format!(" ({offset} bytes into {:#x})", arena.object_at(slot)),
                };
                format!("{}, slot {slot}, {state}{inside}", in_arena(arena))
            }
        };
        format!("{address:#x}: {what}\n")
    }
}

fn class_name(class: SizeClass) -> String {
    format!("class {} ({} bytes)", class.index(), class.object_bytes())
}
