//! What one instance of a function does under each policy, measured once and then kept.

use std::cell::RefCell;

use linux::FilePages;
use machine::error::Error;
use serde::{Deserialize, Serialize};
use simulator::digest::digest_of;

use super::execution::Guest;
use super::instance::{Action, Instance, Step};
use super::policy::Policy;
use super::{Launch, Plan};

/// Of a stored track. It is part of each one's key.
const FORMAT: u32 = 1;
/// The invocations before and after a reclaim that give its slowdown, as in section 5.6.
pub const WINDOW: usize = 10;
/// How long an instance is frozen before each invocation and each reclaim.
const PAUSE: u64 = 1_000_000_000;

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
        let last = if self == Self::Reclaims { 1 << invocations.ilog2() } else { invocations };
        for count in 1..=last {
            actions.push(Action::Invoke);
            match self {
                Self::Eager => actions.push(Action::Collect),
                Self::Reclaims if count.is_power_of_two() && count < last => {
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
    pub fn key(self, launch: &Launch, invocations: usize, emulator: &str) -> String {
        digest_of(format!("{FORMAT} {self:?} {invocations} {} {emulator}", launch.key))[..32].into()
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

/// It ends early if the instance is lost.
#[derive(Default, Serialize, Deserialize)]
pub struct Track {
    #[serde(default)]
    pub format: Format,
    pub steps: Vec<(Action, Step)>,
    pub first_answer: String,
    /// What it mapped before its first reclaim.
    pub files: FilePages,
    /// What one invocation maps again.
    pub working_set: FilePages,
    /// The nanoseconds to unmap a page, and to map it again.
    pub unmap_nanos: f64,
    pub refault_nanos: f64,
}

impl Track {
    pub fn measure(launch: &Launch, script: Script, invocations: usize) -> Result<Self, Error> {
        let (catalogue, mut track) = (RefCell::default(), Self::default());
        let (mut guest, mut is_reclaimed) = (Guest::new(launch, &catalogue)?, false);
        for action in script.actions(invocations) {
            let pauses = track.steps.len() > 1 && action != Action::Collect;
            let step = guest.perform(action, if pauses { PAUSE } else { 0 });
            is_reclaimed |= action == Action::Reclaim;
            if !(is_reclaimed || step.is_fatal) {
                track.files.clone_from(&guest.files);
            }
            if track.steps.len() == 1 {
                track.first_answer.clone_from(&guest.answer);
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
                guest.perform(Action::Invoke, PAUSE).system_nanos.saturating_sub(last.system_nanos);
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
        for (action, step) in &self.steps {
            if *action == Action::Reclaim {
                let is_first = segments.is_empty();
                segments.push(Segment { served, is_first, reclaim: step, after: Vec::new() });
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
    /// An instance's first reclaim also loads the code for it.
    pub is_first: bool,
    pub reclaim: &'a Step,
    pub after: Vec<&'a Step>,
}

/// The tracks of one function on one heap, by what their steps are.
pub struct Profile<'a> {
    pub tracks: &'a [Track; 3],
    pub start: &'a Step,
    pub vanilla: Vec<&'a Step>,
    pub eager: Vec<&'a Step>,
    pub collections: Vec<&'a Step>,
    /// The earliest first.
    pub segments: Vec<Segment<'a>>,
}

impl<'a> Profile<'a> {
    /// `tracks` follow [`Script::ALL`].
    pub fn new(tracks: &'a [Track; 3]) -> Self {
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

    /// Of the segments that `counts`, the one whose number of invocations is nearest by ratio.
    pub fn nearest(&self, served: usize, counts: impl Fn(&Segment) -> bool) -> Option<usize> {
        let distance =
            |index: &usize| (self.segments[*index].served as f64 / served.max(1) as f64).ln().abs();
        let all = (0..self.segments.len()).filter(|&index| counts(&self.segments[index]));
        all.min_by(|a, b| distance(a).total_cmp(&distance(b)))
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
