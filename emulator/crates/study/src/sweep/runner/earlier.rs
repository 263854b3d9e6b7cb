//! The results that a folder has from other builds or other inputs, which no key of today leads to.

use std::collections::BTreeMap;
use std::fs;

use super::store::{RESULT, Store, TASK};
use crate::sweep::{Order, Outcome, Task};

/// By the identity of their task, with the latest first.
pub struct Earlier(BTreeMap<String, Vec<(String, Order)>>);

impl Earlier {
    pub fn read(store: &Store) -> Self {
        let files = fs::read_dir(&store.0).into_iter().flatten().flatten();
        let finished = files.filter_map(|file| {
            let name = file.file_name().into_string().ok()?;
            let key = name.strip_suffix(RESULT)?.strip_suffix('.')?.to_owned();
            Some((file.metadata().and_then(|metadata| metadata.modified()).ok(), key))
        });
        let mut finished: Vec<_> = finished.collect();
        finished.sort();
        let mut all = BTreeMap::<_, Vec<_>>::new();
        for (_, key) in finished.into_iter().rev() {
            if let Ok(order) = store.read::<Order>(&key, TASK) {
                all.entry(order.task.identity()).or_default().push((key, order));
            }
        }
        Self(all)
    }

    pub fn of(&self, task: &Task) -> &[(String, Order)] {
        self.0.get(&task.identity()).map_or(&[], Vec::as_slice)
    }

    /// The latest result of this task, with its key. One that goes with `baseline` comes first,
    /// and one that failed last.
    pub fn best(
        &self,
        store: &Store,
        task: &Task,
        baseline: Option<&Outcome>,
    ) -> Option<(String, Outcome)> {
        let all =
            self.of(task).iter().filter_map(|(key, _)| Some((key.clone(), store.outcome(key)?)));
        all.min_by_key(|(_, outcome)| {
            let is_apart =
                baseline.is_some_and(|baseline| !outcome.origin.agrees_with(&baseline.origin));
            (outcome.failure.is_some(), is_apart)
        })
    }

    /// Why a job that has a result of some kind has to run again.
    pub fn reason(&self, key: &str, now: &Order) -> Option<String> {
        let all = self.of(&now.task);
        if all.iter().any(|(other, _)| other == key) {
            return Some("they failed, or their results are damaged".into());
        }
        let (_, then) = all.first()?;
        let mut files = now.origin.files.iter().zip(&then.origin.files);
        Some(if now.origin.build != then.origin.build {
            "another build of memento made their results, which --render shows without running"
                .into()
        } else if let Some(((name, _), _)) = files.find(|(now, then)| now.1 != then.1) {
            format!("{name} has changed")
        } else if now.task.runs != then.task.runs {
            "`runs` has changed".into()
        } else if now.task.prepare != then.task.prepare {
            "--prepare has changed".into()
        } else {
            "their inputs have changed".into()
        })
    }
}
