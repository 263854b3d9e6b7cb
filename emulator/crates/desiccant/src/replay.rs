//! An instance that follows its function's profile. `docs/studies/desiccant.md` gives the rules.

use std::rc::Rc;

use super::instance::{Action, Instance, Step};
use super::pages::{Catalogue, PageSet};
use super::profile::{Profile, Track};

/// What all stand-ins for a function share.
pub struct Original<'a> {
    profile: Profile<'a>,
    files: Rc<PageSet>,
    working_set: PageSet,
}

pub struct StandIn<'a> {
    original: &'a Original<'a>,
    is_eager: bool,
    served: usize,
    /// The segment of its last reclaim, and its invocations since.
    reclaimed: Option<(usize, usize)>,
    pages: Rc<PageSet>,
    lacks_pages: bool,
}

impl<'a> Original<'a> {
    pub fn new(tracks: &'a [Track; 3], catalogue: &mut Catalogue) -> Self {
        let (profile, vanilla) = (Profile::new(tracks), &tracks[0]);
        let files = catalogue.set_of(&vanilla.files).into();
        Self { profile, files, working_set: catalogue.set_of(&vanilla.working_set) }
    }

    pub fn stand_in(&'a self, is_eager: bool) -> StandIn<'a> {
        let pages = self.files.clone();
        StandIn { original: self, is_eager, served: 0, reclaimed: None, pages, lacks_pages: false }
    }
}

/// Past the end, the second half repeats.
fn cycled(steps: &[&Step], index: usize) -> Option<Step> {
    let half = steps.len() / 2;
    let repeated = || steps.get(half + (index - half).checked_rem(steps.len() - half)?);
    steps.get(index).or_else(repeated).copied().cloned()
}

impl StandIn<'_> {
    fn invoke(&mut self) -> Option<Step> {
        let (profile, original) = (&self.original.profile, self.original);
        let mut step =
            cycled(if self.is_eager { &profile.eager } else { &profile.vanilla }, self.served)?;
        self.served += 1;
        if let Some((index, since)) = &mut self.reclaimed {
            let own = &profile.segments[*index];
            // A later segment is longer, and shows how the heap grows back.
            let later = profile.segments[*index..].iter().chain(profile.segments.iter().rev());
            let mut known = later.filter_map(|other| {
                Some((other, other.after.get(*since).filter(|step| !step.is_fatal)?))
            });
            if let Some((other, after)) = known.next() {
                step.private =
                    (own.reclaim.private + after.private).saturating_sub(other.reclaim.private);
                step.heap = after.heap;
                if let Some(timed) = own.after.get(*since).filter(|_| !step.is_fatal) {
                    step.nanos = timed.nanos;
                }
            }
            *since += 1;
        }
        if std::mem::take(&mut self.lacks_pages) {
            let all = self.pages.combine(&original.working_set, |own, needed| own | needed);
            // A collection in the measured invocation can hide its faults.
            let each = profile.tracks[0].refault_nanos.max(profile.tracks[0].unmap_nanos);
            step.nanos += ((all.count() - self.pages.count()) as f64 * each) as u64;
            self.pages = all.into();
        }
        Some(step)
    }

    fn reclaim(&mut self) -> Option<Step> {
        let (profile, is_first) = (&self.original.profile, self.reclaimed.is_none());
        let index = profile.nearest(self.served, |_| true)?;
        let timed =
            profile.nearest(self.served, |segment| segment.is_first == is_first).unwrap_or(index);
        self.reclaimed = Some((index, 0));
        let nanos = profile.segments[timed].reclaim.nanos;
        Some(Step { nanos, ..profile.segments[index].reclaim.clone() })
    }
}

impl Instance for StandIn<'_> {
    fn perform(&mut self, action: Action, _: u64) -> Step {
        let step = match action {
            Action::Start => Some(self.original.profile.start.clone()),
            Action::Invoke => self.invoke(),
            Action::Collect => cycled(&self.original.profile.collections, self.served - 1),
            Action::Reclaim => self.reclaim(),
        };
        step.unwrap_or_else(|| Step::default().lost("its profile ended before this".into()))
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
