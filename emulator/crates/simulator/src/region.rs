//! The statistics of the region of interest: the whole run's, summed over the times it was open.
//!
//! They are taken from the JSON, so a counter that is added to the run is in the region too.

use std::io::Write;

use linux::fragmentation::Fragmentation;
use serde::Deserialize;
use serde_json::{Value, json};
use timing::SamplingStats;

use crate::Counts;
use crate::stats::SCHEMA;

const LARGE: &str = "large_objects";
const SAMPLING: &str = "sampling";

/// Peaks and states cannot be summed. They keep their value from the region's last end.
fn is_level(key: &str) -> bool {
    key.contains("peak") || key == "footprint"
}

#[derive(Default)]
pub struct Tally {
    pub entries: u64,
    /// The statistics when the region opened, while it is open.
    start: Option<Value>,
    sum: Value,
    /// Gets a line for each time that the region closes.
    pub log: Option<Box<dyn Write + Send>>,
}

impl Tally {
    /// Opens the region, or closes it.
    pub fn cross(&mut self, now: &Counts) {
        let now = json!(now);
        match self.start.take() {
            Some(start) => {
                add_difference(&mut self.sum, &now, &start);
                if let Some(log) = &mut self.log {
                    let mut own = json!({"schema": SCHEMA, "entry": self.entries});
                    add_difference(&mut own, &now, &start);
                    // Whoever gave the writer hears of its errors from it.
                    log.write_all(format!("{own}\n").as_bytes()).ok();
                }
            }
            None => (self.start, self.entries) = (Some(now), self.entries + 1),
        }
    }

    /// The value of `roi`, as if an open region ended now.
    pub fn total(&self, now: &Counts) -> Counts {
        let (mut sum, now) = (self.sum.clone(), json!(now));
        if self.start.is_some() || self.entries == 0 {
            add_difference(&mut sum, &now, self.start.as_ref().unwrap_or(&now));
        }
        sum["entries"] = self.entries.into();
        serde_json::from_value(sum).expect("a difference has the shape of its terms")
    }
}

/// `sum += end - start`, for each number. One that is absent counts as 0.
fn add_difference(sum: &mut Value, end: &Value, start: &Value) {
    match end {
        Value::Object(keys) => {
            // A count that has become unknown is so for the sum too.
            if let Some(sum) = sum.as_object_mut().filter(|_| !keys.contains_key(LARGE)) {
                sum.remove(LARGE);
            }
            for (key, end) in keys {
                if is_level(key) {
                    sum[key] = end.clone();
                } else {
                    add_difference(&mut sum[key], end, &start[key]);
                }
            }
            Fragmentation::refresh(sum);
            if let Some(own) =
                sum.get(SAMPLING).and_then(|own| SamplingStats::deserialize(own).ok())
            {
                sum[SAMPLING] = json!(own.around(sum["cycles"].as_u64().unwrap_or(0)));
            }
        }
        Value::Array(items) => {
            if sum.is_null() {
                *sum = vec![Value::Null; items.len()].into();
            }
            for (index, end) in items.iter().enumerate() {
                add_difference(&mut sum[index], end, &start[index]);
            }
        }
        Value::Number(number) if number.is_f64() => {
            let [before, end, start] = [&*sum, end, start].map(|n| n.as_f64().unwrap_or(0.0));
            *sum = (before + (end - start)).into();
        }
        Value::Number(_) => {
            // A hart that lags is idle until it catches up, so its idle cycles can go down.
            let [before, end, start] = [&*sum, end, start].map(|n| n.as_u64().unwrap_or(0));
            *sum = before.saturating_add(end).saturating_sub(start).into();
        }
        _ => *sum = end.clone(),
    }
}
