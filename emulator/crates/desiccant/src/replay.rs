//! An instance that follows its function's profile. `docs/studies/desiccant.md` gives the rules.

use std::rc::Rc;

use super::instance::{Action, Instance, Step};
use super::pages::{Catalogue, PageSet};
use super::profile::{Profile, Script, Segment, Track, Tracks, WINDOW, apart, closest};

/// What all stand-ins for a function share, at one pace.
pub struct Original<'a> {
    pause: u64,
    profile: Profile<'a>,
    /// For each script, the pages of files after each step.
    files: [Vec<Rc<PageSet>>; Script::ALL.len()],
    working_set: PageSet,
    /// What a first reclaim adds.
    reclaiming: PageSet,
}

pub struct StandIn<'a> {
    paces: &'a [Original<'a>],
    /// The one whose pause is nearest to its own mean, of so many nanoseconds in so many pauses.
    original: &'a Original<'a>,
    frozen: (u64, u64),
    /// What it follows while it has not been reclaimed, and how many steps of that it has taken.
    script: Script,
    steps: usize,
    served: usize,
    private: u64,
    reclaimed: Option<Reclaimed>,
    pages: Rc<PageSet>,
    lacks_pages: bool,
}

/// What a stand-in's last reclaim left, and its invocations since.
#[derive(Clone, Copy)]
struct Reclaimed {
    private: u64,
    since: usize,
}

/// Steps that change nothing share one set.
fn files_by_step(track: &Track, catalogue: &mut Catalogue) -> Vec<Rc<PageSet>> {
    if track.changes.is_empty() {
        return vec![catalogue.set_of(&track.files).into()];
    }
    let sets = track.changes.iter().scan(Rc::default(), |set: &mut Rc<PageSet>, changed| {
        if !changed.is_empty() {
            *set = set.combine(&catalogue.set_of(changed), |own, changed| own ^ changed).into();
        }
        Some(set.clone())
    });
    sets.collect()
}

impl<'a> Original<'a> {
    pub fn all(paces: &'a [(u64, Tracks)], catalogue: &mut Catalogue) -> Vec<Self> {
        paces.iter().map(|(pause, tracks)| Self::new(*pause, tracks, catalogue)).collect()
    }

    fn new(pause: u64, tracks: &'a Tracks, catalogue: &mut Catalogue) -> Self {
        let files = tracks.each_ref().map(|track| files_by_step(track, catalogue));
        let working_set = catalogue.set_of(&tracks[0].working_set);
        let mut steps = tracks[0].steps.iter().zip(&tracks[0].changes);
        let reclaim = steps.find(|((action, _), _)| *action == Action::Reclaim);
        let reclaiming = reclaim.map(|(_, changed)| catalogue.set_of(changed)).unwrap_or_default();
        Self { pause, profile: Profile::new(tracks), files, working_set, reclaiming }
    }

    fn files(&self, script: Script, step: usize) -> &Rc<PageSet> {
        let sets = &self.files[script as usize];
        // The steps after the last invocation are those of a reclaim.
        let last = if script == Script::Vanilla { self.profile.vanilla.len() } else { usize::MAX };
        &sets[step.min(last).min(sets.len() - 1)]
    }
}

/// Past the end, the last quarter repeats, or more of a short list. Earlier steps may still be warming up.
fn cycled<'a>(steps: &[&'a Step], index: usize) -> Option<&'a Step> {
    let tail = (steps.len() / 4).max(WINDOW.min(steps.len().div_ceil(2)));
    let repeated = || steps.get(steps.len() - tail + (index - steps.len()).checked_rem(tail)?);
    steps.get(index).or_else(repeated).copied()
}

impl<'a> StandIn<'a> {
    pub fn new(paces: &'a [Original<'a>], is_eager: bool) -> Self {
        Self {
            paces,
            original: &paces[0],
            frozen: (0, 0),
            script: if is_eager { Script::Eager } else { Script::Vanilla },
            steps: 0,
            served: 0,
            private: 0,
            reclaimed: None,
            pages: Rc::default(),
            lacks_pages: false,
        }
    }

    fn note_pause(&mut self, nanos: u64) {
        self.frozen = (self.frozen.0 + nanos, self.frozen.1 + 1);
        let mean = (self.frozen.0 / self.frozen.1) as usize;
        let distances = self.paces.iter().map(|own| (apart(own.pause as usize, mean), own));
        self.original = closest(distances).unwrap_or(self.original);
    }

    /// The measured invocation that is most like the next, which comes `since` others after a
    /// reclaim. It is as far after one, since that decides when the heap grows and is collected. It
    /// is also as near in age as can be, since that decides how much has been compiled.
    fn likest(&self, since: usize) -> Option<(&'a Segment<'a>, &'a Step)> {
        let profile = &self.original.profile;
        let longest = profile.segments.iter().map(|segment| segment.after.len()).max()?;
        let age = (self.served + 1).min(profile.vanilla.len());
        let measured = profile.segments.iter().filter_map(|segment| {
            let has_it = since < segment.after.len() || segment.after.len() == longest;
            let step = cycled(&segment.after, since).filter(|step| has_it && !step.is_fatal)?;
            let own = (segment.served + since + 1).min(profile.vanilla.len());
            Some((apart(own, age), Some((segment, step))))
        });
        // One that has spent nearly all of its life since the reclaim is like one that had none.
        closest(measured.chain([(apart(since + 1, self.served + 1), None)]))?
    }

    fn invoke(&mut self) -> Option<Step> {
        let (profile, original) = (&self.original.profile, self.original);
        let plain = if self.script == Script::Eager { &profile.eager } else { &profile.vanilla };
        let mut step = cycled(plain, self.served)?.clone();
        if let Some(Reclaimed { private, since }) = self.reclaimed {
            if let Some((segment, like)) = self.likest(since).filter(|_| !step.is_fatal) {
                step.private = (private + like.private).saturating_sub(segment.reclaim.private);
                (step.heap, step.nanos, step.idle_nanos) = (like.heap, like.nanos, like.idle_nanos);
            }
            self.reclaimed = Some(Reclaimed { private, since: since + 1 });
        }
        self.served += 1;
        if std::mem::take(&mut self.lacks_pages) {
            let all = self.pages.combine(&original.working_set, |own, needed| own | needed);
            // A collection in the measured invocation can hide its faults.
            let each = profile.tracks[0].refault_nanos.max(profile.tracks[0].unmap_nanos);
            step.nanos += ((all.count() - self.pages.count()) as f64 * each) as u64;
            self.pages = all.into();
        }
        Some(step)
    }

    /// What it leaves goes by the instance's age, and its time by the garbage.
    fn reclaim(&mut self) -> Option<Step> {
        let profile = &self.original.profile;
        let Segment { before, reclaim, .. } = profile.nearest(self.served, |_| true)?;
        let gap = self.reclaimed.map_or(self.served, |last| last.since);
        let timed = closest(profile.segments.iter().map(|own| (apart(own.gap, gap), own)))?;
        // A first reclaim also loads the code for it. The first two follow one invocation each.
        let loading = match &profile.segments[..] {
            [first, second, ..] if second.gap == 1 => {
                first.reclaim.nanos.saturating_sub(second.reclaim.nanos)
            }
            _ => 0,
        };
        let loaded = |is_first: bool| if is_first { loading } else { 0 };
        let nanos = (timed.reclaim.nanos + loaded(self.reclaimed.is_none()))
            .saturating_sub(loaded(timed.gap == timed.served));
        let private =
            reclaim.private.min(self.private + reclaim.private.saturating_sub(before.private));
        if self.reclaimed.is_none() {
            self.pages = self.pages.combine(&self.original.reclaiming, |own, new| own | new).into();
        }
        self.reclaimed = Some(Reclaimed { private, since: 0 });
        Some(Step { nanos, private, ..(*reclaim).clone() })
    }
}

impl Instance for StandIn<'_> {
    fn perform(&mut self, action: Action, frozen: u64) -> Step {
        if self.served > 0 && action != Action::Collect {
            self.note_pause(frozen);
        }
        if action != Action::Reclaim {
            let [old, new] = [self.steps.saturating_sub(1), self.steps]
                .map(|step| self.original.files(self.script, step));
            if self.reclaimed.is_none() {
                self.pages = new.clone();
            } else if !Rc::ptr_eq(old, new) {
                let added = new.combine(old, |new, old| new & !old);
                self.pages = self.pages.combine(&added, |own, added| own | added).into();
            }
            self.steps += 1;
        }
        let step = match action {
            Action::Start => Some(self.original.profile.start.clone()),
            Action::Invoke => self.invoke(),
            Action::Collect => cycled(&self.original.profile.collections, self.served - 1).cloned(),
            Action::Reclaim => self.reclaim(),
        };
        let step =
            step.unwrap_or_else(|| Step::default().lost("its profile ended before this".into()));
        self.private = step.private;
        step
    }

    fn pages(&self) -> Rc<PageSet> {
        self.pages.clone()
    }

    fn unmap(&mut self, pages: &PageSet) -> u64 {
        self.pages = self.pages.combine(pages, |own, gone| own & !gone).into();
        self.lacks_pages = true;
        (pages.count() as f64 * self.original.profile.tracks[0].unmap_nanos) as u64
    }
}
