//! One channel with one rank: banks that keep a row open, the limits that they share, and a queue
//! of writes that is drained in one go.

use super::calendar::Calendar;
use crate::parameters::Config;

/// How many rows of a bank can have requests waiting for them at once.
const ROWS: usize = 4;

/// A line's place in a channel.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub bank: usize,
    pub row: u64,
}

/// A row that is open, or was a moment ago.
#[derive(Clone, Copy, Default)]
struct Row {
    number: u64,
    /// When the request that opened it arrived, and when it could be read.
    asked: u64,
    ready: u64,
    /// When another row or a refresh takes its place.
    closed: u64,
}

#[derive(Clone, Default)]
struct Bank {
    /// The latest first.
    rows: [Row; ROWS],
    /// When the latest request arrived, and when the bank may close its row after that.
    asked: u64,
    closable: u64,
}

/// Its times are in ticks, on a clock that stands still during a refresh.
pub struct Channel {
    banks: Vec<Bank>,
    bus: Calendar,
    activations: Calendar,
    /// The column commands of each bank group.
    groups: Vec<Calendar>,
    writes: Vec<Place>,
    capacity: usize,
    pub row_hits: u64,
    cas: u64,
    rcd: u64,
    rp: u64,
    ras: u64,
    wr: u64,
    burst: u64,
    turnaround: u64,
    /// From the end of one refresh to the start of the next.
    stretch: u64,
}

impl Channel {
    pub fn new(config: &Config, stretch: u64) -> Self {
        let ticks = |picoseconds| config.ticks_of_picoseconds(picoseconds);
        Self {
            banks: vec![Bank::default(); config.dram_banks as usize],
            bus: Calendar::new(ticks(config.dram_burst)),
            activations: Calendar::new(ticks(config.dram_faw / 4)),
            groups: vec![Calendar::new(ticks(config.dram_ccd)); config.dram_groups as usize],
            writes: Vec::new(),
            capacity: config.dram_write_queue as usize,
            row_hits: 0,
            cas: ticks(config.dram_cas),
            rcd: ticks(config.dram_rcd),
            rp: ticks(config.dram_rp),
            ras: ticks(config.dram_ras),
            wr: ticks(config.dram_wr),
            burst: ticks(config.dram_burst),
            turnaround: ticks(config.dram_turnaround),
            stretch,
        }
    }

    /// When a request that arrives at `time` has its row open.
    ///
    /// One that arrives before its row is closed goes ahead of those for other rows. A wait counts
    /// from the later of two arrivals, or a hart would wait for all of another's turn.
    fn open(&mut self, Place { bank, row: number }: Place, time: u64) -> u64 {
        let bank = &mut self.banks[bank];
        if let Some(row) = bank.rows.iter().find(|row| row.number == number && time < row.closed) {
            self.row_hits += 1;
            return time + row.ready.saturating_sub(row.asked.max(time));
        }
        let mut start = time;
        if time < bank.rows[0].closed {
            bank.rows[0].closed = time + bank.closable.saturating_sub(bank.asked.max(time));
            start = bank.rows[0].closed + self.rp;
        }
        let start = self.activations.reserve(start);
        let closed = (start / self.stretch + 1) * self.stretch;
        bank.rows.rotate_right(1);
        bank.rows[0] = Row { number, asked: time, ready: start + self.rcd, closed };
        (bank.asked, bank.closable) = (time, start + self.ras);
        start + self.rcd
    }

    /// When the bank can move a line of the open row, from `time` on.
    fn column(&mut self, bank: usize, time: u64) -> u64 {
        let groups = self.groups.len();
        self.groups[bank % groups].reserve(time)
    }

    fn keep_open(&mut self, bank: usize, asked: u64, until: u64) {
        let bank = &mut self.banks[bank];
        (bank.asked, bank.closable) = (bank.asked.max(asked), bank.closable.max(until));
    }

    /// Returns when the line has crossed the bus.
    pub fn read(&mut self, place: Place, time: u64) -> u64 {
        let open = self.open(place, time);
        let free = self.bus.next_free(open + self.cas) - self.cas;
        let command = self.column(place.bank, free);
        let done = self.bus.reserve(command + self.cas) + self.burst;
        self.keep_open(place.bank, time, done - self.cas);
        done
    }

    /// Queues a write. Returns how long it waits for room.
    pub fn write(&mut self, place: Place, time: u64) -> u64 {
        self.writes.push(place);
        if self.writes.len() < self.capacity { 0 } else { self.drain(time).0 }
    }

    /// Makes the queued writes. Returns how long they wait for the bus, and when they end.
    ///
    /// Reads are kept off the bus until only a quarter are left. Those mostly wait for their banks,
    /// and go between the reads.
    pub fn drain(&mut self, time: u64) -> (u64, u64) {
        let start = self.bus.next_free(time + self.cas) - self.cas;
        let mut writes = std::mem::take(&mut self.writes);
        writes.sort_unstable_by_key(|place| place.row);
        let mut commands = Vec::from_iter(writes.drain(..).map(|place| {
            let open = self.open(place, start);
            let command = self.column(place.bank, open);
            self.keep_open(place.bank, start, command + self.cas + self.burst + self.wr);
            command
        }));
        self.writes = writes;
        commands.sort_unstable();
        let (Some(&first), Some(&last)) = (commands.first(), commands.last()) else {
            return (0, time);
        };
        let (count, left) = (commands.len(), commands.len() / 4);
        let bulk = commands[count - left - 1] - first + (1 + left as u64) * self.burst;
        let length = bulk.max(count as u64 * self.burst) + self.turnaround;
        let done = self.bus.reserve_for(first + self.cas, length);
        (start - time, done.max(last + self.cas + self.burst))
    }
}
