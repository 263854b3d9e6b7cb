//! The times that files show, on the guest's clock.
//!
//! What changes during a run is stamped with that clock. Older times are moved back, in order, so
//! that none lies in the guest's future. The host's files keep the host's times throughout.

use std::time::{SystemTime, UNIX_EPOCH};

use engine::Date;
use rustc_hash::FxHashMap;

use super::{Inode, Stat};

/// Nanoseconds since 1970.
pub type Time = i128;

pub const SECOND: Time = 1_000_000_000;
const DAY: Time = 86_400 * SECOND;
/// Files up to this old keep their age.
const RECENT: Time = 180 * DAY;
/// Past this many entries, a table starts afresh.
const MAX_ENTRIES: usize = 1 << 20;

/// The places in [`Stat::times`].
pub const ACCESSED: usize = 0;
pub const MODIFIED: usize = 1;
const CHANGED: usize = 2;
const BORN: usize = 3;

/// What has happened to a file.
#[derive(Clone, Copy)]
pub enum Event {
    Created,
    Written,
    /// Its mode, owner, links or the like have changed.
    Altered,
}

#[derive(Clone, Copy)]
struct Stamp {
    guest: Time,
    /// The host's time for the same event, once we have seen it. Any other tells of a later event.
    host: Option<Time>,
}

pub struct Dates {
    /// The guest's wall clock at the start of the run.
    start: Time,
    host_start: Time,
    /// The host's time that is shown as `start`. It is a midnight, so that runs repeat all day.
    anchor: Time,
    stamps: FxHashMap<Inode, [Option<Stamp>; 4]>,
    /// The host's times behind those shown, so that a copy of a file gets the true ones.
    shown: FxHashMap<Time, Time>,
}

impl Dates {
    pub fn new(date: Date) -> Self {
        let host = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self::at(date, host.as_nanos() as Time)
    }

    fn at(date: Date, host_start: Time) -> Self {
        let start = Time::from(date.seconds()) * SECOND;
        let is_behind = start < host_start && !date.is_now();
        let anchor = if is_behind { (host_start / DAY + 1) * DAY } else { start };
        Self { start, host_start, anchor, stamps: <_>::default(), shown: <_>::default() }
    }

    /// The wall clock at the start of the run.
    pub fn origin(&self) -> u64 {
        self.start as u64
    }

    /// What a time from before the run is shown as.
    fn moved_back(&self, host: Time) -> Time {
        let (old, recent) = (self.start - 2 * RECENT, self.anchor - RECENT);
        match host {
            _ if host <= old => host,
            _ if host >= recent => self.start.min(host - self.anchor + self.start),
            _ => old + (host - old) * RECENT / (recent - old),
        }
    }

    fn stamps(&mut self, inode: Inode) -> &mut [Option<Stamp>; 4] {
        if self.stamps.len() >= MAX_ENTRIES {
            self.stamps.clear();
        }
        self.stamps.entry(inode).or_default()
    }

    /// `elapsed` is the simulated time.
    pub fn note(&mut self, inode: Inode, event: Event, elapsed: u64) {
        let places = match event {
            Event::Created => ACCESSED..=BORN,
            Event::Written => MODIFIED..=CHANGED,
            Event::Altered => CHANGED..=CHANGED,
        };
        let stamp = Stamp { guest: self.start + Time::from(elapsed), host: None };
        self.stamps(inode)[places].fill(Some(stamp));
    }

    /// The guest has set one of a file's times.
    pub fn set(&mut self, inode: Inode, place: usize, guest: Time) {
        self.stamps(inode)[place] = Some(Stamp { guest, host: None });
    }

    /// What the host's file gets when the guest sets this time.
    pub fn for_host(&self, guest: Time) -> Time {
        self.shown.get(&guest).copied().unwrap_or(guest)
    }

    /// Puts the guest's times in place of the host's. With `keeps_old`, those from before the run stay.
    pub fn present(&mut self, stat: &mut Stat, elapsed: u64, keeps_old: bool) {
        let before = self.stamps.get(&stat.inode).copied().unwrap_or_default();
        let (mut stamps, mut is_stamped) = (before, false);
        for (place, (time, stamp)) in stat.times.iter_mut().zip(&mut stamps).enumerate() {
            let host = *time;
            let known = stamp.filter(|stamp| stamp.host.is_none_or(|seen| seen == host));
            // A host program or a store to a mapping has changed it, or it has been read.
            let noticed = (host >= self.host_start).then(|| self.start + Time::from(elapsed));
            if let Some(guest) = known.map(|stamp| stamp.guest).or(noticed) {
                (*time, *stamp, is_stamped) =
                    (guest, Some(Stamp { guest, host: Some(host) }), true);
            } else if !keeps_old {
                *time = self.moved_back(host);
            }
            if place <= MODIFIED && *time != host {
                self.remember(*time, host);
            }
        }
        if is_stamped {
            *self.stamps(stat.inode) = stamps;
        }
    }

    fn remember(&mut self, guest: Time, host: Time) {
        if self.shown.len() >= MAX_ENTRIES {
            self.shown.clear();
        }
        // Some programs carry only the seconds over.
        let whole = |time: Time| time - time.rem_euclid(SECOND);
        self.shown.extend([(whole(guest), whole(host)), (guest, host)]);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const YEAR: Time = 365 * DAY;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn old_times_keep_their_order_and_stay_in_the_past(
            date in 0..4_000_000_000u64,
            host_start in 50 * YEAR..100 * YEAR,
            age in 1..40 * YEAR,
        ) {
            let dates = Dates::at(format!("@{date}").parse().unwrap(), host_start);
            let [older, newer] =
                [age + SECOND, age].map(|age| dates.moved_back(host_start - age));
            prop_assert!(older < newer && newer < dates.start);
            let recent = age % (RECENT - DAY) + 1;
            let shown_age = dates.start - dates.moved_back(host_start - recent);
            prop_assert!(dates.start >= host_start || (recent..=recent + DAY).contains(&shown_age));
        }
    }
}
