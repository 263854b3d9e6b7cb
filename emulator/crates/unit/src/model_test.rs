//! Holds the unit against a plain model of the ISA manual, and against a program that overwrites
//! its headers.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use isa_ext::{Geometry, csr};
use machine::memory::sv39::{self, Pte};
use machine::memory::{PAGE_SIZE, PhysAddr, Pmp, Port, RAM_BASE, Ram, VirtAddr};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::{Blueprint, Fault, Unit};

const HARTS: usize = 2;
/// Lanes are short, so that they fill and wrap.
const LANE: u64 = 256 << 10;
/// That of the paper's design.
const START: u64 = (1 << 30) - 4 * LANE;
/// Even frames go to the process. Odd ones are someone else's, and must stay zero.
const FRAMES: u64 = 4096;
/// The pages before those that are lent: the root, the context page, and four more of context.
const FIXED: u64 = 6;

fn frame(number: u64) -> PhysAddr {
    PhysAddr(RAM_BASE + number * PAGE_SIZE)
}

/// A design, with the manual's arithmetic.
#[derive(Clone, Copy, Debug)]
struct Design {
    objects: u64,
    granule: u64,
    classes: u64,
    sets: u64,
    ways: u64,
    keep_empty: usize,
}

const PAPER: Design =
    Design { objects: 256, granule: 8, classes: 64, sets: 64, ways: 1, keep_empty: 0 };

impl Design {
    fn geometry(self) -> Geometry {
        Geometry::new(self.objects, self.granule, self.granule * self.classes).unwrap()
    }

    fn lanes(self) -> u64 {
        self.classes.next_power_of_two().max(64)
    }

    /// The region straddles two entries of the root.
    fn start(self) -> u64 {
        (1 << 30) - self.lanes() / 16 * LANE
    }

    fn header(self) -> u64 {
        64 + (self.objects.max(256) - 256).div_ceil(512) * 64
    }

    fn arena_bytes(self, class: u64) -> u64 {
        (self.header() + self.objects * self.granule * (class + 1)).div_ceil(4096) * 4096
    }

    /// The class, the arena's index and the offset in the arena.
    fn split(self, address: u64) -> (u64, u64, u64) {
        let (class, offset) = ((address - self.start()) / LANE, (address - self.start()) % LANE);
        (class, offset / self.arena_bytes(class), offset % self.arena_bytes(class))
    }

    fn set(self, class: u64) -> std::ops::Range<usize> {
        let first = (class + class / self.sets) % self.sets * self.ways;
        first as usize..(first + self.ways) as usize
    }
}

fn designs() -> impl Strategy<Value = Design> {
    let pick = |values: &[u64]| prop::sample::select(values.to_vec());
    let sizes = (pick(&[8, 8, 16, 64]), 1..=4096u64)
        .prop_map(|(granule, size)| (granule, size.div_ceil(granule)));
    let any = (
        prop_oneof![32..=1024u64, pick(&[32, 64, 257, 1024])],
        sizes,
        pick(&[1, 2, 3, 64]),
        1..=4u64,
        0..3usize,
    )
        .prop_map(|(objects, (granule, classes), sets, ways, keep_empty)| Design {
            objects,
            granule,
            classes,
            sets,
            ways,
            keep_empty,
        });
    prop_oneof![1 => Just(PAPER), 2 => any]
}

/// The unit under a stingy OS, which lends one page at each trap.
struct Process {
    ram: Ram,
    pmp: Pmp,
    unit: Unit,
    lent: BTreeSet<PhysAddr>,
}

impl Process {
    const ROOT: PhysAddr = PhysAddr(RAM_BASE);
    const CONTEXT: PhysAddr = PhysAddr(RAM_BASE + 2 * PAGE_SIZE);

    fn new(design: Design) -> Self {
        let mut ram = Ram::new(FRAMES * PAGE_SIZE).unwrap();
        (2..FIXED).for_each(|page| {
            ram.write_u64(Self::CONTEXT + 2040 + 8 * page, frame(2 * page).0).unwrap()
        });
        let (entries, ways) = ((design.sets * design.ways) as usize, design.ways as usize);
        let blueprint = Blueprint {
            geometry: design.geometry(),
            entries,
            ways,
            keep_empty: design.keep_empty as u32,
        };
        let mut process = Self {
            ram,
            pmp: Pmp::open(),
            unit: Unit::new(HARTS, blueprint),
            lent: BTreeSet::new(),
        };
        for hart in 0..HARTS {
            process.set(hart, csr::MGEOM, design.geometry().word());
            process.set(hart, csr::MRS, design.start());
            process.set(hart, csr::MRE, design.start() + design.lanes() * LANE);
            process.set(hart, csr::MPTR, Self::ROOT.0);
            process.set(hart, csr::MCTX, Self::CONTEXT.0);
        }
        process
    }

    fn set(&mut self, hart: usize, number: u16, value: u64) {
        let port = Port { ram: &mut self.ram, pmp: &self.pmp };
        self.unit.set_csr(hart, port, number, value).unwrap();
    }

    fn retry<T>(
        &mut self,
        hart: usize,
        act: impl Fn(&mut Unit, Port) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        loop {
            match act(&mut self.unit, Port { ram: &mut self.ram, pmp: &self.pmp }) {
                Err(Fault::PoolEmpty) => {
                    assert_eq!(self.unit.csr(hart, csr::MPOOLCNT), Some(0))
                }
                result => return result,
            }
            let page = frame(2 * (FIXED + self.lent.len() as u64));
            self.ram.bytes_mut(page + 8, 4088).unwrap().fill(0xa5);
            self.lent.insert(page);
            self.set(hart, csr::MPOOL, page.0);
            self.set(hart, csr::MPOOLCNT, 1);
        }
    }

    fn alloc(&mut self, hart: usize, size: u64) -> Result<u64, Fault> {
        self.retry(hart, |unit, port| {
            unit.alloc_hit(hart, size).map_or_else(|| unit.alloc_miss(hart, port, size), Ok)
        })
    }

    fn free(&mut self, hart: usize, pointer: u64) -> Result<(), Fault> {
        let port = Port { ram: &mut self.ram, pmp: &self.pmp };
        match self.unit.free_hit(hart, pointer) {
            Some(()) => Ok(()),
            None => self.unit.free_miss(hart, port, pointer).map(drop),
        }
    }

    /// Where a program's access to `address` lands; none for a page fault.
    fn touch(&mut self, hart: usize, address: u64) -> Option<PhysAddr> {
        self.retry(hart, |unit, port| unit.walk(hart, port, VirtAddr(address))).unwrap();
        Some(sv39::lookup(&self.ram, Self::ROOT, VirtAddr(address))?.1)
    }

    /// Collects the pages under `table`, and the virtual addresses that it maps.
    fn collect(
        &self,
        table: PhysAddr,
        level: u32,
        base: u64,
        found: &mut (Vec<PhysAddr>, Vec<u64>),
    ) {
        let entries =
            (0..512).map(|index| (index, Pte(self.ram.read_u64(table + 8 * index).unwrap())));
        let entries: Vec<_> = entries.filter(|(_, pte)| pte.is_valid()).collect();
        assert!(table == Self::ROOT || !entries.is_empty(), "an empty table was kept");
        for (index, pte) in entries {
            let address = base + index * sv39::page_bytes(level);
            found.0.push(pte.address());
            assert_eq!(pte.0 & 0x3ff, if level == 0 { 0xd7 } else { 1 });
            match level {
                0 => found.1.push(address),
                _ => self.collect(pte.address(), level - 1, address, found),
            }
        }
    }

    /// Checks that each lent page is mapped once or in one pool, and that nobody else's page was
    /// written. Returns the mapped virtual pages.
    fn audit(&self) -> Vec<u64> {
        let mut found = (Vec::new(), Vec::new());
        self.collect(Self::ROOT, sv39::ROOT_LEVEL, 0, &mut found);
        for hart in 0..HARTS {
            let mut page = self.unit.csr(hart, csr::MPOOL).unwrap();
            for _ in 0..self.unit.csr(hart, csr::MPOOLCNT).unwrap() {
                found.0.push(PhysAddr(page));
                page = self.ram.read_u64(PhysAddr(page)).unwrap();
            }
            assert_eq!(page, 0, "mpoolcnt is the length of the list");
        }
        found.0.sort();
        assert!(found.0.iter().eq(&self.lent), "pages lost, invented or shared");
        for number in (1..2 * (FIXED + 8 + self.lent.len() as u64)).step_by(2) {
            assert!(self.ram.bytes(frame(number), 4096).unwrap() == [0; 4096], "frame {number}");
        }
        found.1
    }
}

/// One size class, as the manual describes it.
#[derive(Default)]
struct Lane {
    /// The live slots of each live arena, by index.
    arenas: BTreeMap<u64, BTreeSet<u64>>,
    available: VecDeque<u64>,
    bump: u64,
}

/// An entry of a HOT.
#[derive(Clone, Copy)]
struct Current {
    class: u64,
    arena: u64,
    /// Another hart has freed one of its objects since this hart last missed in its class.
    is_invalid: bool,
    used: u64,
}

struct Model {
    design: Design,
    lanes: BTreeMap<u64, Lane>,
    hots: [Vec<Option<Current>>; HARTS],
    clock: u64,
    alloc_hits: u64,
    free_hits: u64,
    released: u64,
}

impl Model {
    fn new(design: Design) -> Self {
        let hots = [(); HARTS].map(|()| vec![None; (design.sets * design.ways) as usize]);
        Self {
            design,
            lanes: BTreeMap::new(),
            hots,
            clock: 0,
            alloc_hits: 0,
            free_hits: 0,
            released: 0,
        }
    }

    fn has_room(&self, own: Current) -> bool {
        (self.lanes[&own.class].arenas[&own.arena].len() as u64) < self.design.objects
    }

    /// The valid entry with a free slot that was used last.
    fn usable(&self, hart: usize, class: u64) -> Option<usize> {
        let fits = |own: Current| own.class == class && !own.is_invalid && self.has_room(own);
        let entries =
            self.design.set(class).filter(|&entry| self.hots[hart][entry].is_some_and(fits));
        entries.max_by_key(|&entry| self.hots[hart][entry].map(|own| own.used))
    }

    fn alloc(&mut self, hart: usize, size: u64) -> Option<u64> {
        let design = self.design;
        let class =
            Some((size.max(1) - 1) / design.granule).filter(|&class| class < design.classes)?;
        match self.usable(hart, class) {
            Some(_) => self.alloc_hits += 1,
            None => self.hots[hart]
                .iter_mut()
                .flatten()
                .for_each(|own| own.is_invalid &= own.class != class),
        }
        let entry = self.usable(hart, class).or_else(|| self.bring_arena(hart, class))?;
        let current = self.hots[hart][entry].as_mut()?;
        self.clock += 1;
        current.used = self.clock;
        let live = self.lanes.get_mut(&class)?.arenas.get_mut(&current.arena)?;
        let slot = (0..)
            .zip(live.iter())
            .find(|(slot, live)| slot != *live)
            .map_or(live.len() as u64, |own| own.0);
        live.insert(slot);
        let base = design.start() + class * LANE + current.arena * design.arena_bytes(class);
        Some(base + design.header() + slot * design.granule * (class + 1))
    }

    fn bring_arena(&mut self, hart: usize, class: u64) -> Option<usize> {
        let (lane, places) =
            (self.lanes.entry(class).or_default(), LANE / self.design.arena_bytes(class));
        let arena = lane.available.pop_front().or_else(|| {
            let mut order = (0..places).map(|step| (lane.bump + step) % places);
            let arena = order.find(|place| !lane.arenas.contains_key(place))?;
            lane.arenas.insert(arena, BTreeSet::new());
            lane.bump = arena + 1;
            Some(arena)
        })?;
        let entry = self
            .design
            .set(class)
            .min_by_key(|&entry| self.hots[hart][entry].map(|own| own.used))?;
        self.vacate(hart, entry);
        self.hots[hart][entry] = Some(Current { class, arena, is_invalid: false, used: 0 });
        Some(entry)
    }

    fn vacate(&mut self, hart: usize, entry: usize) {
        if let Some(own) = self.hots[hart][entry].take().filter(|&own| self.has_room(own)) {
            self.lanes.get_mut(&own.class).unwrap().available.push_front(own.arena);
        }
    }

    fn is_in_live_arena(&self, address: u64) -> bool {
        let (class, arena, _) = self.design.split(address);
        self.lanes.get(&class).is_some_and(|lane| lane.arenas.contains_key(&arena))
    }

    fn free(&mut self, hart: usize, pointer: u64) {
        let design = self.design;
        let (class, arena, offset) = design.split(pointer);
        let lane = self.lanes.get_mut(&class).unwrap();
        let live = lane.arenas.get_mut(&arena).unwrap();
        assert!(live.remove(&((offset - design.header()) / (design.granule * (class + 1)))));
        for (owner, hot) in self.hots.iter_mut().enumerate() {
            if let Some(own) = hot[design.set(class)]
                .iter_mut()
                .flatten()
                .find(|own| (own.class, own.arena) == (class, arena))
            {
                own.is_invalid |= owner != hart;
                if !own.is_invalid {
                    (self.free_hits, self.clock) = (self.free_hits + 1, self.clock + 1);
                    own.used = self.clock;
                }
                return;
            }
        }
        let count = live.len() as u64;
        let empty = || lane.available.iter().filter(|other| lane.arenas[other].is_empty()).count();
        if count == design.objects - 1 {
            lane.available.push_front(arena);
        } else if count == 0 && empty() > design.keep_empty {
            lane.arenas.remove(&arena);
            lane.available.retain(|&other| other != arena);
            self.released += 1;
        }
    }

    fn flush(&mut self, hart: usize) {
        (0..self.hots[hart].len()).for_each(|entry| self.vacate(hart, entry));
    }
}

#[derive(Clone, Debug)]
enum Action {
    Alloc {
        size: u64,
        count: usize,
    },
    /// Frees every `stride`th live object from the `first`.
    Free {
        first: usize,
        count: usize,
        stride: usize,
    },
    Flush,
    /// Frees and touches an address near a live object.
    Wild {
        object: usize,
        distance: u64,
    },
    /// Overwrites one word of an object's header, with a number or with another arena's address.
    Overwrite {
        object: usize,
        word: u64,
        value: Result<u64, usize>,
    },
}

fn actions(overwrites: u32) -> impl Strategy<Value = Vec<(usize, Action)>> {
    let size = prop::sample::select(vec![0, 8, 24, 25, 33, 200, 256, 512, 513, 1600, 4096]);
    let numbers = vec![0, 1, u64::MAX, START, START + 64, RAM_BASE, frame(1).0, frame(3).0 - 48];
    let value =
        prop_oneof![prop::sample::select(numbers).prop_map(Ok), any::<usize>().prop_map(Err)];
    let action = prop_oneof![
        5 => (size, 1..900usize).prop_map(|(size, count)| Action::Alloc { size, count }),
        5 => (any::<usize>(), 1..1200usize, prop::sample::select(vec![1, 1, 1, 2, 97]))
            .prop_map(|(first, count, stride)| Action::Free { first, count, stride }),
        1 => Just(Action::Flush),
        2 => (any::<usize>(), 1..20_000u64).prop_map(|(object, distance)| Action::Wild { object, distance }),
        overwrites => (any::<usize>(), 0..24u64, value)
            .prop_map(|(object, word, value)| Action::Overwrite { object, word, value }),
    ];
    prop::collection::vec((0..HARTS, action), 1..60)
}

fn pick<V>(live: &BTreeMap<u64, V>, first: usize, stride: usize, count: usize) -> Vec<u64> {
    live.keys().skip(first % live.len().max(1)).step_by(stride).take(count).copied().collect()
}

fn follow_model(design: Design, actions: Vec<(usize, Action)>) {
    let (mut process, mut model) = (Process::new(design), Model::new(design));
    // The end of each live object. Its first word holds its own address.
    let mut live = BTreeMap::new();
    let everything = Action::Free { first: 0, count: usize::MAX, stride: 1 };
    let ending = [(0, Action::Flush), (1, Action::Flush), (0, everything)];
    for (hart, action) in actions.into_iter().chain(ending) {
        match action {
            Action::Alloc { size, count } => {
                for _ in 0..count {
                    let object = process.alloc(hart, size).unwrap();
                    assert_eq!(object, model.alloc(hart, size).unwrap_or(0));
                    if object != 0 {
                        let end = object + size.max(1);
                        assert!(
                            live.range(..end).next_back().is_none_or(|(_, &other)| other <= object)
                        );
                        live.insert(object, end);
                        let physical = process.touch(hart, object).unwrap();
                        process.ram.write_u64(physical, object);
                    }
                }
            }
            Action::Free { first, count, stride } => {
                for object in pick(&live, first, stride, count) {
                    let physical = process.touch(hart, object).unwrap();
                    assert_eq!(process.ram.read_u64(physical), Some(object));
                    assert_eq!(process.free(hart, object), Ok(()));
                    assert_eq!(process.free(hart, object), Err(Fault::InvalidFree));
                    model.free(hart, object);
                    live.remove(&object);
                }
            }
            Action::Flush => {
                process.set(hart, csr::MRS, design.start());
                model.flush(hart);
            }
            Action::Wild { object, distance } => {
                for address in pick(&live, object, 1, 1).into_iter().map(|object| object + distance)
                {
                    assert_eq!(
                        process.touch(hart, address).is_some(),
                        model.is_in_live_arena(address)
                    );
                    if !live.contains_key(&address) {
                        assert_eq!(process.free(hart, address), Err(Fault::InvalidFree));
                    }
                }
            }
            Action::Overwrite { .. } => unreachable!(),
        }
    }
    // Only arenas that were kept, or were empty when they left a HOT, remain, and only they have pages.
    assert!(process.audit().into_iter().all(|page| model.is_in_live_arena(page)));
    let stats = &process.unit.stats;
    assert_eq!(
        (stats.hot_alloc_hits, stats.hot_free_hits, stats.arenas_freed, stats.frees),
        (model.alloc_hits, model.free_hits, model.released, stats.allocs)
    );
}

fn overwrite_headers(design: Design, actions: Vec<(usize, Action)>) {
    let (mut process, mut live) = (Process::new(design), BTreeMap::new());
    let header_of = |object: u64| object - design.split(object).2;
    for (hart, action) in actions {
        let mut faults = Vec::new();
        match action {
            Action::Alloc { size, count } => {
                for _ in 0..count {
                    match process.alloc(hart, size) {
                        Ok(0) => {}
                        Ok(object) => {
                            assert_eq!(design.split(object).0, (size.max(1) - 1) / design.granule);
                            live.insert(object, ());
                        }
                        Err(fault) => faults.push(fault),
                    }
                }
            }
            Action::Free { first, count, stride } => {
                for object in pick(&live, first, stride, count) {
                    faults.extend(process.free(hart, object).err());
                    live.remove(&object);
                }
            }
            Action::Flush => process.set(hart, csr::MRS, design.start()),
            Action::Wild { object, distance } => {
                for object in pick(&live, object, 1, 1) {
                    process.touch(hart, object + distance);
                }
            }
            Action::Overwrite { object, word, value } => {
                for object in pick(&live, object, 1, 1) {
                    let value =
                        value.unwrap_or_else(|other| header_of(pick(&live, other, 1, 1)[0]));
                    if let Some(header) = process.touch(hart, header_of(object)) {
                        process.ram.write_u64(header + 8 * word % design.header(), value);
                    }
                }
            }
        }
        assert!(!faults.contains(&Fault::Access), "the unit was aimed outside RAM");
    }
    process.audit();
}

proptest! {
    #![proptest_config(Config {
        cases: 200,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn the_unit_does_what_the_model_does(design in designs(), actions in actions(0)) {
        follow_model(design, actions);
    }

    #[test]
    fn no_header_aims_the_unit_at_other_pages(design in designs(), actions in actions(12)) {
        overwrite_headers(design, actions);
    }
}

#[test]
fn a_corrupt_header_traps_and_the_free_can_be_run_again() {
    for (word, value) in
        [(0, 0), (5, 1 << 20), (6, RAM_BASE), (6, START), (7, START + LANE), (7, START + 8192)]
    {
        let mut process = Process::new(PAPER);
        let first = process.alloc(0, 8).unwrap();
        process.set(0, csr::MRS, START);
        let field = process.touch(0, START).unwrap() + 8 * word;
        let good = process.ram.read_u64(field).unwrap();
        process.ram.write_u64(field, value);
        assert_eq!(process.free(0, first), Err(Fault::CorruptArena(START)));
        assert_eq!(process.alloc(0, 8), Err(Fault::CorruptArena(START)));
        process.ram.write_u64(field, good);
        assert_eq!(process.free(0, first), Ok(()));
        assert_eq!(process.audit(), [0u64; 0]);
    }
}
