//! What one instance of a function does under each policy, measured once and then kept.

use std::cell::RefCell;
use std::collections::BTreeSet;

use linux::FilePages;
use machine::error::Error;
use serde::{Deserialize, Serialize};
use simulator::digest::digest_of;

use super::execution::{Guest, shortened};
use super::instance::{Action, Instance, Step};
use super::policy::{Policy, SECOND};
use super::runtime::Runtime;
use super::swap::{Reads, Watch};
use super::{Launch, Method, Plan};

/// Of a stored track. It is part of each one's key.
const FORMAT: u32 = 1;
/// The invocations before and after a reclaim that give its slowdown, as in section 5.6.
pub const WINDOW: usize = 10;

/// How long a measured instance is frozen before each invocation and each reclaim. The figures of
/// single instances are from the first. V8 sizes its heap by the clock, so its replay needs more.
pub fn pauses(plan: &Plan, runtime: Runtime) -> &'static [u64] {
    let has_more = runtime == Runtime::JavaScript && plan.methods.contains(&Method::Replay);
    if has_more { &[SECOND, SECOND / 4, 4 * SECOND] } else { &[SECOND] }
}

/// The life of an instance that is measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Script {
    /// All invocations, a reclaim, a few more, and one after its files have been unmapped.
    Vanilla,
    /// A collection after each invocation.
    Eager,
    /// A reclaim after invocations 1, 2, 4 and so on.
    Reclaims,
}

impl Script {
    pub const ALL: [Self; 3] = [Self::Vanilla, Self::Eager, Self::Reclaims];

    /// Any other stays an empty track.
    pub fn is_needed(self, plan: &Plan) -> bool {
        let has = |policy| plan.policies.iter().any(|&(_, own)| own == policy);
        match self {
            Self::Vanilla => true,
            Self::Eager => has(Policy::Eager),
            Self::Reclaims => has(Policy::Desiccant),
        }
    }

    fn actions(self, invocations: usize) -> Vec<Action> {
        let mut actions = vec![Action::Start];
        for count in 1..=invocations {
            actions.push(Action::Invoke);
            match self {
                Self::Eager => actions.push(Action::Collect),
                Self::Reclaims if count.is_power_of_two() && count < invocations => {
                    actions.push(Action::Reclaim)
                }
                _ => {}
            }
        }
        if self == Self::Vanilla {
            actions.push(Action::Reclaim);
            actions.extend(vec![Action::Invoke; WINDOW.min(invocations)]);
        }
        actions
    }

    /// The name of its file. `emulator` is a digest of this program.
    pub fn key(self, launch: &Launch, invocations: usize, pause: u64, emulator: &str) -> String {
        let Launch { key, event, .. } = launch;
        digest_of(format!("{FORMAT} {self:?} {invocations} {pause} {key} {emulator} {event}"))[..32]
            .into()
    }
}

/// The version in a stored track. One that has none is of the first.
#[derive(Serialize, Deserialize)]
pub struct Format(u32);

impl Default for Format {
    fn default() -> Self {
        Self(FORMAT)
    }
}

/// One for each [`Script`].
pub type Tracks = [Track; Script::ALL.len()];

/// It ends early if the instance is lost.
#[derive(Default, Serialize, Deserialize)]
pub struct Track {
    #[serde(default)]
    pub format: Format,
    pub steps: Vec<(Action, Step)>,
    pub first_answer: String,
    /// The same, but not shortened, if it is no complaint.
    #[serde(default)]
    pub whole_answer: Option<String>,
    /// For each step, the clean pages of files that it mapped or unmapped.
    #[serde(default)]
    pub changes: Vec<FilePages>,
    /// What swapping in place of the reclaim would have cost the invocations before it.
    #[serde(default)]
    pub swap: Option<Reads>,
    /// What it mapped before its first reclaim.
    pub files: FilePages,
    /// What one invocation maps again.
    pub working_set: FilePages,
    /// The nanoseconds to unmap a page, and to map it again.
    pub unmap_nanos: f64,
    pub refault_nanos: f64,
}

/// The last invocations of a profile, which are supposed to follow the swapping.
pub fn swap_window(invocations: usize) -> usize {
    WINDOW.min(invocations / 2)
}

/// The pages that are in just one of the two.
fn differences(old: &FilePages, new: &FilePages) -> FilePages {
    let (none, paths) = (BTreeSet::new(), BTreeSet::from_iter(old.keys().chain(new.keys())));
    let changed = paths.into_iter().map(|path| {
        let [old, new] = [old, new].map(|files| files.get(path).unwrap_or(&none));
        (path.clone(), old ^ new)
    });
    changed.filter(|(_, pages)| !pages.is_empty()).collect()
}

impl Track {
    pub fn measure(
        launch: &Launch,
        script: Script,
        invocations: usize,
        pause: u64,
    ) -> Result<Self, Error> {
        let (catalogue, mut track) = (RefCell::default(), Self::default());
        let (mut guest, mut is_reclaimed) = (Guest::new(launch, &catalogue)?, false);
        let (mut watch, swapping) = (Watch::default(), invocations - swap_window(invocations));
        for (index, action) in script.actions(invocations).into_iter().enumerate() {
            let (pauses, before) = (index > 1 && action != Action::Collect, guest.files.clone());
            let step = guest.perform(action, if pauses { pause } else { 0 });
            track.changes.push(differences(&before, &guest.files));
            is_reclaimed |= action == Action::Reclaim;
            if !(is_reclaimed || step.is_fatal) {
                track.files.clone_from(&guest.files);
            }
            if index == 1 {
                track.first_answer = shortened(&guest.answer);
                track.whole_answer = step.failure.is_none().then(|| guest.answer.clone());
            }
            if script == Script::Vanilla && step.failure.is_none() {
                if !is_reclaimed {
                    watch.scan(&mut guest.container);
                } else if let (Action::Reclaim, Some((_, last))) = (action, track.steps.last()) {
                    track.swap = Some(watch.reads(last.private.saturating_sub(step.private)));
                }
                if index == swapping {
                    watch.swap_now();
                }
            }
            let is_lost = step.is_fatal;
            track.steps.push((action, step));
            if is_lost {
                return Ok(track);
            }
        }
        if let (Script::Vanilla, Some((_, last))) = (script, track.steps.last()) {
            let all = guest.pages();
            track.unmap_nanos = guest.unmap(&all) as f64 / all.count().max(1) as f64;
            let added =
                guest.perform(Action::Invoke, pause).system_nanos.saturating_sub(last.system_nanos);
            track.refault_nanos = added as f64 / guest.pages().count().max(1) as f64;
            track.working_set = guest.files;
        }
        Ok(track)
    }

    pub fn all(&self, wanted: Action) -> Vec<&Step> {
        self.steps.iter().filter(|(action, _)| *action == wanted).map(|(_, step)| step).collect()
    }

    /// The invocations before the first reclaim, and each reclaim with those that follow it.
    fn segments(&self) -> (Vec<&Step>, Vec<Segment<'_>>) {
        let (mut first, mut segments, mut served) = (Vec::new(), Vec::<Segment>::new(), 0);
        for pair in self.steps.windows(2) {
            let (before, (action, step)) = (&pair[0].1, &pair[1]);
            if *action == Action::Reclaim {
                let gap = served - segments.last().map_or(0, |last| last.served);
                segments.push(Segment { served, gap, before, reclaim: step, after: Vec::new() });
            } else if *action == Action::Invoke {
                segments.last_mut().map_or(&mut first, |last| &mut last.after).push(step);
                served += 1;
            }
        }
        (first, segments)
    }
}

/// A reclaim, and the invocations up to the next.
pub struct Segment<'a> {
    /// The invocations before it.
    pub served: usize,
    /// Those among them that left its garbage: all since the reclaim before, if there was one.
    pub gap: usize,
    pub before: &'a Step,
    pub reclaim: &'a Step,
    pub after: Vec<&'a Step>,
}

/// How far two counts are from each other, by their ratio.
pub fn apart(first: usize, second: usize) -> f64 {
    (first.max(1) as f64 / second.max(1) as f64).ln().abs()
}

/// The first of those with the least distance.
pub fn closest<T>(all: impl Iterator<Item = (f64, T)>) -> Option<T> {
    all.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, own)| own)
}

/// The tracks of one function on one heap, by what their steps are.
pub struct Profile<'a> {
    pub tracks: &'a Tracks,
    pub start: &'a Step,
    pub vanilla: Vec<&'a Step>,
    pub eager: Vec<&'a Step>,
    pub collections: Vec<&'a Step>,
    /// The earliest first.
    pub segments: Vec<Segment<'a>>,
}

impl<'a> Profile<'a> {
    /// `tracks` follow [`Script::ALL`].
    pub fn new(tracks: &'a Tracks) -> Self {
        let [vanilla, eager, reclaims] = tracks;
        let (first, last) = vanilla.segments();
        Self {
            tracks,
            start: &vanilla.steps[0].1,
            vanilla: first,
            eager: eager.all(Action::Invoke),
            collections: eager.all(Action::Collect),
            segments: reclaims.segments().1.into_iter().chain(last).collect(),
        }
    }

    /// Of the segments that `counts`, the one whose number of invocations is nearest.
    pub fn nearest(
        &self,
        served: usize,
        counts: impl Fn(&Segment) -> bool,
    ) -> Option<&Segment<'a>> {
        let all = self.segments.iter().filter(|segment| counts(segment));
        closest(all.map(|segment| (apart(segment.served, served), segment)))
    }

    /// The invocations after a collection or a reclaim whose answer differs from the same one's
    /// without. Past the last of those, it is held against the last.
    pub fn changed_answers(&self) -> usize {
        let differs = |(index, step): &(usize, &&Step)| {
            let plain = self.vanilla.get(*index).or(self.vanilla.last());
            !step.is_fatal && plain.is_some_and(|own| !own.is_fatal && own.answer != step.answer)
        };
        let invocations = self.tracks.iter().map(|track| track.all(Action::Invoke));
        invocations.map(|steps| steps.iter().enumerate().filter(differs).count()).sum()
    }
}
