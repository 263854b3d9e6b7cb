//! The unit as the machine sees it, and the heap that puts a program on it.

use engine::{Hardware, Machine};
use isa_ext::{Geometry, cause, csr};
use linux::heap::Allocator;
use machine::Mode;
use machine::extension::{Additions, Extension, HartRegisters};
use machine::hart::{Cause, Trap};
use machine::isa::Operands;
use machine::memory::{Access, PhysAddr, Port, Ram, VirtAddr};
use simulator::Design;
use timing::Config;

use crate::blueprint::{self, Blueprint};
use crate::parameters::{BATCH_SIZE, PARAMETERS, REMOTE_FREE};
use crate::timer::UnitTimer;
use crate::{Fault, LEAF_FLAGS, Place, Unit, driver, instructions, little_use, monitor};

pub const NAME: &str = "memento";
pub const POOL_EMPTY: Cause = Cause(cause::POOL_EMPTY as u8);
const INVALID_FREE: Cause = Cause(cause::INVALID_FREE as u8);
const CORRUPT_ARENA: Cause = Cause(cause::CORRUPT_ARENA as u8);

/// The unit, its driver and its malloc front end.
pub const DESIGN: Design = Design {
    hardware: Some(&HARDWARE),
    driver: Some(&driver::DRIVER),
    heap: Some(&HEAP),
    storage: blueprint::storage,
};

const HARDWARE: Hardware = Hardware {
    additions: Additions {
        name: NAME,
        instructions: instructions::INSTRUCTIONS,
        refusal: "the Memento unit is not on",
        csrs: &csr::NAMED,
        causes: 7 << cause::POOL_EMPTY,
        table: ("mptr", LEAF_FLAGS),
        commands: monitor::HELP,
    },
    parameters: PARAMETERS,
    state: build,
    timer: |harts, config| Box::new(UnitTimer::new(config, harts)),
    is_allocator: true,
};

const HEAP: Allocator = Allocator {
    name: NAME,
    image: include_bytes!("../malloc.elf"),
    is_front_end: true,
    reaches_python: true,
    verdict,
    ..Allocator::NONE
};

fn build(harts: usize, config: Option<&Config>) -> Box<dyn Extension> {
    let mut unit = Unit::new(harts, Blueprint::of(config));
    unit.log.enabled = config.is_some();
    if let Some(config) = config.filter(|config| config.get(&REMOTE_FREE) != 0) {
        unit.batch_remote_frees(config.get(&BATCH_SIZE) as usize);
    }
    Box::new(unit)
}

fn verdict(machine: &Machine, mode: Mode) -> Option<String> {
    /// A shorter run is a trial, of which nobody expects many objects.
    const SHORTEST: u64 = 1_000_000;
    let unit = machine.bus.extensions.get::<Unit>()?;
    let (allocs, instructions) = (unit.stats.allocs, machine.retired());
    let why = match (allocs, mode) {
        (0, Mode::Bare) => "a bare-metal program has to turn it on itself",
        (0, _) => "the run made no small one through malloc",
        _ if instructions < SHORTEST => return None,
        _ => "the program allocates little, or keeps small objects in pools of its own",
    };
    let is_narrow = unit.blueprint.geometry.max_size() < Geometry::PAPER.max_size();
    let limit = if is_narrow { ", or memento.max_size is too small for them" } else { "" };
    Some(format!("{}: {why}{limit}", little_use(allocs, instructions)?))
}

impl Fault {
    /// Its trap, if it came while the unit served `access` at `tval`.
    pub(crate) fn trap(self, access: Access, tval: u64) -> Trap {
        match self {
            Self::PoolEmpty => Trap { cause: POOL_EMPTY, tval },
            Self::InvalidFree => Trap { cause: INVALID_FREE, tval },
            Self::CorruptArena(arena) => Trap { cause: CORRUPT_ARENA, tval: arena },
            Self::Access => Trap::access_fault(access, tval),
        }
    }
}

impl Extension for Unit {
    fn execute_quickly(&mut self, instruction: usize, hart: HartRegisters, i: Operands) -> bool {
        self.hit(instruction, hart, i)
    }

    fn is_self_contained(&self) -> bool {
        true
    }

    fn read_csr(&self, hart: usize, number: u16) -> Option<u64> {
        self.csr(hart, number)
    }

    fn write_csr(&mut self, hart: usize, memory: Port, number: u16, value: u64) -> bool {
        self.set_csr(hart, memory, number, value);
        !matches!(number, csr::MPOOL | csr::MPOOLCNT)
    }

    fn table(&self, hart: usize) -> Option<(std::ops::Range<u64>, PhysAddr)> {
        let unit = &self.harts[hart];
        Some((unit.mrs..unit.mre, unit.space?.root))
    }

    fn serve_walk(
        &mut self,
        hart: usize,
        memory: Port,
        address: VirtAddr,
        access: Access,
    ) -> Result<(), Trap> {
        self.walk(hart, memory, address).map_err(|fault| fault.trap(access, address.0))
    }

    fn would_populate(&self, ram: &Ram, hart: usize, address: VirtAddr) -> bool {
        matches!(self.place_of(ram, hart, address.0), Place::NoSlot(_) | Place::Slot { .. })
    }

    fn describe(&self, Trap { cause, tval }: Trap) -> Option<String> {
        let what = match cause {
            POOL_EMPTY if tval == 0 => return Some("Memento page pool empty".into()),
            POOL_EMPTY => "Memento page pool empty on an access to address",
            INVALID_FREE => "invalid free of address",
            CORRUPT_ARENA => "corrupt arena header at address",
            _ => return None,
        };
        Some(format!("{what} {tval:#x}"))
    }

    fn explain(&self, ram: &Ram, hart: usize, trap: Trap) -> Option<String> {
        (trap.cause == INVALID_FREE).then(|| self.explain_free(ram, hart, trap.tval).to_string())
    }

    fn monitor(&self, ram: &Ram, hart: usize, words: &[&str]) -> Option<String> {
        self.answer(ram, hart, words)
    }

    fn stats(&self) -> Option<serde_json::Value> {
        Some(serde_json::json!(self.report()))
    }
}
