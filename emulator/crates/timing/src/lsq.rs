//! Loads and stores in flight: their queues, forwarding from a store to a load, and the waits of a
//! load that has been seen to depend on a store.

use super::Model;
use super::core::Unit;
use super::filter::{self, DATA};
use super::parameters::Config;
use super::pipeline::{
    COMMIT, Calculator, DISPATCH, Direct, Errand, Fetched, Field, Line, Op, Operand, Table, Test,
    field, take_unit,
};
use super::queue::Queue;

const WORDS: usize = 256;
/// Instructions that share a slot share their store set.
const SLOTS: usize = 4096;
/// Store sets only grow, so they are all forgotten after so many cycles.
const LIFETIME: u64 = 1 << 18;

/// The latest store to one half of a word.
#[derive(Clone, Copy, Default)]
pub struct Half {
    /// When its address was known, and when its data.
    addressed: u64,
    ready: u64,
    slot: u64,
    /// The bytes of the word that it wrote.
    mask: u8,
}

#[derive(Clone, Copy, Default)]
pub struct Word {
    /// Its address, in words.
    number: u64,
    /// When its latest store is in the cache, and so leaves the queue.
    leaves: u64,
}

pub struct Lsq {
    pub loads: Queue,
    pub stores: Queue,
    words: [Word; WORDS],
    halves: [Half; 2 * WORDS],
    /// The store set of each slot, where 0 is none.
    set_of: [u8; SLOTS],
    /// When the latest store of each set had its address.
    sets: [u64; 256],
    /// That of the latest load.
    slot: u64,
    forget_at: u64,
    /// When the latest atomic finished.
    atomic: u64,
}

const WORD_TABLE: Table = Table { rows: WORDS, row_bytes: size_of::<Word>(), address: None };
const NUMBER: Field = field!(u64: lsq.words[Word].number);
const LEAVES: Field = field!(u64: lsq.words[Word].leaves);
const HALF_TABLE: Table = Table { rows: 2 * WORDS, row_bytes: size_of::<Half>(), address: None };
const ADDRESSED: Field = field!(u64: lsq.halves[Half].addressed);
const READY: Field = field!(u64: lsq.halves[Half].ready);
const STORE_SLOT: Field = field!(u64: lsq.halves[Half].slot);
const MASK: Field = field!(u8: lsq.halves[Half].mask);
const SET_OF: Field = field!(u8: lsq.set_of[]);
const SET: Field = field!(u64: lsq.sets[]);
const LOAD_SLOT: Field = field!(u64: lsq.slot);

pub const fn slot_of(pc: u64) -> u64 {
    pc / 2 % SLOTS as u64
}

impl Lsq {
    pub fn new(config: &Config) -> Self {
        let stores = if config.store_queue == 0 { config.lsq } else { config.store_queue };
        Self {
            loads: Queue::new(config.lsq),
            stores: Queue::new(stores),
            words: [Word::default(); WORDS],
            halves: [Half::default(); 2 * WORDS],
            set_of: [0; SLOTS],
            sets: [0; 256],
            slot: 0,
            forget_at: 0,
            atomic: 0,
        }
    }

    /// The store sets do not age in a skim. They would all be learned anew in each warm-up, and no window
    /// would show what that costs.
    pub fn sit_out(&mut self, ticks: u64) {
        self.forget_at += ticks;
    }

    /// It is called only on a miss or a violation, which keeps it off the fast path.
    #[inline]
    pub fn age(&mut self, now: u64, cycle: u64) {
        if now >= self.forget_at {
            (self.set_of, self.forget_at) = ([0; SLOTS], now + LIFETIME * cycle);
        }
    }
}

/// When the line of a data access that starts at `time` is there.
#[inline(always)]
fn access<C: Calculator>(
    c: &mut C,
    bytes: u8,
    write: bool,
    address: &C::Value,
    time: Operand<C::Value>,
) -> C::Value {
    c.choose(
        #[inline(always)]
        |c| {
            let entry = filter::hit(c, &DATA, address, bytes, write)?;
            let mut arrival = c.get(time);
            c.apply(Op::Add, &mut arrival, c.constants().l1d);
            c.apply(Op::Max, &mut arrival, DATA.arrival.at(&entry));
            Some(arrival)
        },
        #[inline(always)]
        |c| c.errand(Errand::Access { bytes, write }, [address.into(), time]),
    )
}

/// The half in which an access begins. All of 8 bytes count as one word.
#[inline(always)]
fn first_half<C: Calculator>(c: &mut C, bytes: u8, address: &C::Value) -> C::Value {
    let mut half = c.row(HALF_TABLE, address, 2);
    if bytes == 8 {
        c.apply(Op::And, &mut half, !C::step(HALF_TABLE));
    }
    half
}

/// The bytes of its word that an access reaches.
#[inline(always)]
fn mask<C: Calculator>(c: &mut C, bytes: u8, address: &C::Value) -> C::Value {
    let mut mask = c.get((1 << bytes) - 1);
    if bytes < 8 {
        let mut offset = c.get(address);
        c.apply(Op::And, &mut offset, 7);
        c.apply(Op::Shl, &mut mask, &offset);
        c.apply(Op::And, &mut mask, 0xff);
    }
    mask
}

#[inline(always)]
fn number<C: Calculator>(c: &mut C, address: &C::Value) -> C::Value {
    let mut number = c.get(address);
    c.apply(Op::Shr, &mut number, 3);
    number
}

/// When a load has its value, if its base register is ready at `base`.
#[inline(always)]
pub fn load<C: Calculator>(
    c: &mut C,
    bytes: u8,
    address: C::Value,
    slot: C::Value,
    base: C::Value,
) -> C::Value {
    c.wait_for_room(Line::Loads);
    c.set(LOAD_SLOT, &slot);
    let mut addressed = base;
    let (set, issue) = (c.look_up(SET_OF, slot), take_unit(c, Unit::Load));
    c.apply(Op::Max, &mut addressed, SET.at(&set));
    c.apply(Op::Max, &mut addressed, &issue);
    drop((set, issue));
    let mut done = access(c, bytes, false, &address, (&addressed).into());
    c.attempt(
        &mut done,
        #[inline(always)]
        |c, _| {
            let word = c.row(WORD_TABLE, &address, 3);
            c.require(&addressed, Test::NotBelow, LEAVES.at(&word))
        },
        #[inline(always)]
        |c, done| {
            c.provided(
                #[inline(always)]
                |c| forward(c, bytes, &address, &addressed, done),
            )
        },
    );
    c.update(Op::Max, COMMIT, &done);
    c.push(Line::Loads, COMMIT);
    done
}

/// Requires the store in flight to share bytes with the load, and changes when that is `done`.
#[inline(always)]
fn forward<C: Calculator>(
    c: &mut C,
    bytes: u8,
    address: &C::Value,
    addressed: &C::Value,
    done: &mut C::Value,
) -> Option<()> {
    let (word, own) = (c.row(WORD_TABLE, address, 3), number(c, address));
    c.require(&own, Test::Equal, NUMBER.at(&word))?;
    drop((word, own));
    let (wanted, written);
    if bytes == 8 {
        let mut half = first_half(c, bytes, address);
        let mut both = c.get(MASK.at(&half));
        c.apply(Op::Xor, &mut half, C::step(HALF_TABLE));
        let upper = c.look_up(MASK, half);
        c.apply(Op::And, &mut both, &upper);
        drop(upper);
        (wanted, written) = (mask(c, bytes, address), both);
    } else {
        let (own, half) = (mask(c, bytes, address), first_half(c, bytes, address));
        let mut shared = c.look_up(MASK, half);
        c.apply(Op::And, &mut shared, &own);
        c.require(&shared, Test::Unequal, 0)?;
        (wanted, written) = (own, shared);
    }
    c.attempt(
        done,
        #[inline(always)]
        |c, done| {
            c.require(&written, Test::Equal, &wanted)?;
            drop((wanted, written));
            let half = first_half(c, bytes, address);
            c.attempt(
                &mut (),
                #[inline(always)]
                |c, ()| c.require(addressed, Test::NotBelow, ADDRESSED.at(&half)),
                #[inline(always)]
                |c, ()| _ = c.errand(Errand::Violate, [STORE_SLOT.at(&half), ADDRESSED.at(&half)]),
            );
            c.assign(done, READY.at(&half));
            c.apply(Op::Max, done, addressed);
            Some(())
        },
        #[inline(always)]
        |c, done| {
            // No one store has all its bytes, so it reads them from the cache.
            let word = c.row(WORD_TABLE, address, 3);
            c.apply(Op::Max, done, LEAVES.at(&word));
        },
    );
    c.apply(Op::Add, done, c.constants().l1d);
    Some(())
}

/// Runs a store, which goes to the cache once it has retired.
#[inline(always)]
pub fn store<C: Calculator>(
    c: &mut C,
    bytes: u8,
    address: C::Value,
    others: [C::Value; 3],
) -> C::Value {
    let [slot, mut addressed, mut ready] = others;
    c.wait_for_room(Line::Stores);
    let set = c.get(SET_OF.at(&slot));
    c.apply(Op::Max, &mut addressed, DISPATCH);
    c.apply(Op::Max, &mut addressed, SET.at(&set));
    c.set(SET.at(&set), &addressed);
    c.set(SET, 0);
    drop(set);
    c.apply(Op::Max, &mut ready, &addressed);
    c.apply(Op::Add, &mut ready, c.constants().cycle);
    c.update(Op::Max, COMMIT, &ready);
    note_store(c, bytes, &address, [slot, addressed, ready]);
    let arrival = access(c, bytes, true, &address, COMMIT.into());
    leave(c, &address, arrival)
}

#[inline(always)]
fn note_store<C: Calculator>(c: &mut C, bytes: u8, address: &C::Value, others: [C::Value; 3]) {
    let (mut half, [slot, addressed, ready]) = (first_half(c, bytes, address), others);
    for is_last in [bytes < 8, true] {
        c.set(STORE_SLOT.at(&half), &slot);
        c.set(ADDRESSED.at(&half), &addressed);
        c.set(READY.at(&half), &ready);
        if bytes == 8 {
            c.set(MASK.at(&half), 0xff);
        }
        if is_last {
            break;
        }
        c.apply(Op::Xor, &mut half, C::step(HALF_TABLE));
    }
    drop((slot, addressed, ready));
    if bytes < 8 {
        let own = mask(c, bytes, address);
        c.set(MASK.at(&half), &own);
    }
    let (word, own) = (c.row(WORD_TABLE, address, 3), number(c, address));
    if bytes < 8 {
        c.provided(
            #[inline(always)]
            |c| {
                c.require(&own, Test::Unequal, NUMBER.at(&word))?;
                c.apply(Op::Xor, &mut half, C::step(HALF_TABLE));
                c.set(MASK.at(&half), 0);
                Some(())
            },
        );
    }
    c.set(NUMBER.at(&word), &own);
}

/// Queues a store whose line is there at `arrival`, and tells when it leaves. Stores do so in order.
#[inline(always)]
pub fn queue_store<C: Calculator>(c: &mut C, arrival: C::Value) -> C::Value {
    let mut leaves = c.latest_store();
    c.apply(Op::Add, &mut leaves, c.constants().store_interval);
    c.apply(Op::Max, &mut leaves, &arrival);
    c.push(Line::Stores, &leaves);
    leaves
}

#[inline(always)]
fn leave<C: Calculator>(c: &mut C, address: &C::Value, arrival: C::Value) -> C::Value {
    let (leaves, word) = (queue_store(c, arrival), c.row(WORD_TABLE, address, 3));
    c.set(LEAVES.at(&word), &leaves);
    leaves
}

impl Model<'_> {
    /// The latest load went ahead of the store that it needs, which came out at `time`. The core starts
    /// again from the load, and puts the two in one store set, so that the next such load waits.
    #[cold]
    pub(crate) fn violate(&mut self, store: usize, time: u64) {
        let (load, core) = (self.core.lsq.slot as usize, &mut *self.core);
        core.dispatch = core.dispatch.max(time + core.constants.misprediction);
        core.lsq.age(core.dispatch, core.constants.cycle);
        let sets = [load, store].map(|slot| core.lsq.set_of[slot]);
        let set = sets.into_iter().filter(|&set| set != 0).min().unwrap_or((load % 255) as u8 + 1);
        (core.lsq.set_of[load], core.lsq.set_of[store]) = (set, set);
    }

    /// An AMO or `sc` asks for its line at once, and runs as the oldest instruction, when all stores
    /// are in the cache.
    ///
    /// Dispatch waits for the one before. Otherwise the hart would carry out a whole queue of them
    /// before its clock showed that another hart has asked for the line.
    #[inline(never)]
    pub(crate) fn atomic(&mut self, atomic: Fetched, address: u64, start: u64) -> u64 {
        let (core, bytes) = (&mut *self.core, atomic.shape.bytes as u8);
        core.dispatch = core.dispatch.max(core.lsq.atomic).max(core.lsq.stores.next_vacancy());
        let addressed = start.max(core.dispatch);
        let oldest = addressed.max(core.commit).max(core.lsq.stores.latest());
        let notices = &mut self.shared.memory.private[core.id].notices;
        (notices.atomic, notices.acquires) = (oldest, atomic.operands.aq());
        let c = &mut Direct(self.lend());
        let arrival = access(c, bytes, true, &address, addressed.into());
        let done = arrival.max(oldest + c.constants().l1d) + c.constants().atomic;
        note_store(c, bytes, &address, [slot_of(atomic.pc), 0, done]);
        leave(c, &address, done);
        self.core.lsq.atomic = done;
        done
    }
}
