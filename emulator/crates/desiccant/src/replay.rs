//! An instance that follows its function's profile. `docs/studies/desiccant.md` gives the rules.

use std::rc::Rc;

use super::instance::{Action, Instance, Step};
use super::pages::{Catalogue, PageSet};
use super::profile::Profile;

/// What all stand-ins for a function share.
pub struct Original<'a> {
    profile: &'a Profile<'a>,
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
    pub fn new(profile: &'a Profile<'a>, catalogue: &mut Catalogue) -> Self {
        let vanilla = &profile.tracks[0];
        let files = catalogue.set_of(&vanilla.files).into();
        Self { profile, files, working_set: catalogue.set_of(&vanilla.working_set) }
    }

    pub fn stand_in(&'a self, is_eager: bool) -> StandIn<'a> {
        StandIn {
            original: self,
            is_eager,
            served: 0,
            reclaimed: None,
            pages: self.files.clone(),
            lacks_pages: false,
        }
    }
}

/// Past the end, the second half repeats.
fn cycled(steps: &[&Step], index: usize) -> Option<Step> {
    let half = steps.len() / 2;
    let index = if index < steps.len() {
        index
    } else {
        half + (index - half).checked_rem(steps.len() - half)?
    };
    Some(steps[index].clone())
}

impl StandIn<'_> {
    fn invoke(&mut self) -> Option<Step> {
        let (profile, original) = (self.original.profile, self.original);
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
                step.nanos = own
                    .after
                    .get(*since)
                    .filter(|_| !step.is_fatal)
                    .map_or(step.nanos, |after| after.nanos);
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
        let (profile, is_first) = (self.original.profile, self.reclaimed.is_none());
        let index = profile.nearest(self.served, |_| true)?;
        let timed =
            profile.nearest(self.served, |segment| segment.is_first == is_first).unwrap_or(index);
        self.reclaimed = Some((index, 0));
        Some(Step {
            nanos: profile.segments[timed].reclaim.nanos,
            ..profile.segments[index].reclaim.clone()
        })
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
        let lost = || Step {
            failure: Some("its profile ended before this".into()),
            is_fatal: true,
            ..Step::default()
        };
        step.unwrap_or_else(lost)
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
