//! Changing the model's parameters by key, and writing them out.

mod file;
mod machines;
mod value;

use machine::error::Error;
use serde::ser::{Serialize, SerializeMap, Serializer};

use super::costs::{PRICES, PROFILE};
use super::parameters::{Config, LINE, Parameter, Unit};

#[derive(Clone)]
pub struct Setting {
    pub key: String,
    pub value: String,
    /// What precedes a complaint about it, such as `machine.toml:3: `.
    pub place: String,
}

fn find(config: &Config, key: &str) -> Result<&'static Parameter, String> {
    config.parameters().find(|parameter| parameter.key == key).ok_or_else(|| {
        let typed = key.to_lowercase();
        let distance = |known: &&str| {
            let name = known.split_once('.').map_or(*known, |(_, name)| name);
            // A key may also lack its table, or its end.
            let is_part = name == typed || known.starts_with(&typed);
            (!is_part, strsim::damerau_levenshtein(&typed, known))
        };
        let nearest = config.parameters().map(|parameter| parameter.key).min_by_key(distance);
        format!(
            "unknown key `{key}`; the nearest is `{}`, and `memento config` lists all",
            nearest.unwrap_or_default()
        )
    })
}

fn table_of(key: &str) -> &str {
    key.split_once('.').map_or(key, |(table, _)| table)
}

impl Config {
    /// Changes parameters, each given as `KEY=VALUE` in the way of `--set`.
    pub fn with(self, settings: &[&str]) -> Result<Self, Error> {
        let split = |text: &&str| {
            let (key, value) = text.split_once('=').ok_or_else(|| {
                Error::Options(format!("expected KEY=VALUE, such as l1d.size=64KiB, not `{text}`"))
            })?;
            let value = value.trim().trim_matches('"').into();
            Ok(Setting { key: key.trim().into(), value, place: String::new() })
        };
        self.apply(&settings.iter().map(split).collect::<Result<Vec<_>, Error>>()?)
    }

    /// The settings count together, so a size and its ways may come in either order.
    pub fn apply(mut self, settings: &[Setting]) -> Result<Self, Error> {
        let before = self.clone();
        // A profile sets all of the kernel's costs, so it goes before any one of them.
        let (profiles, others): (Vec<_>, Vec<_>) = settings.iter().partition(|s| s.key == PROFILE);
        for Setting { key, value, place } in profiles.iter().chain(&others) {
            let set = find(&before, key).and_then(|row| row.parse(value).map(|v| self.set(row, v)));
            set.map_err(|problem| Error::Options(format!("{place}{problem}")))?;
        }
        let has_all = PRICES.iter().position(|prices| *prices == self.kernel);
        if let Some((own, setting)) = has_all.zip(profiles.last())
            && own as u64 != self.profile
        {
            let Setting { value, place, .. } = setting;
            machine::warn!("{place}{PROFILE}={value} has no effect, since every cost is set too");
        }
        let caches = before.parameters().filter_map(|size| {
            Some((size, find(&before, &format!("{}.ways", size.key.strip_suffix(".size")?)).ok()?))
        });
        for (size, ways) in caches.filter(|(size, _)| settings.iter().all(|s| s.key != size.key)) {
            self.keep_sets(&before, size, ways);
        }
        self.check().map_err(|problem| {
            let mut blamed = settings.iter().filter(|s| table_of(&s.key) == table_of(&problem));
            let named = blamed.clone().rfind(|setting| problem.contains(&setting.key));
            let place = named.or(blamed.next_back()).map_or("", |setting| &setting.place);
            Error::Options(format!("{place}{problem}"))
        })?;
        Ok(self)
    }

    /// Ways that do not divide a cache's size are added to its sets, or taken from them.
    fn keep_sets(&mut self, before: &Self, size: &Parameter, ways: &Parameter) {
        let (bytes, count) = (before.get(size), self.get(ways));
        if !bytes.is_multiple_of(count * LINE) {
            let sets = bytes / before.get(ways) / LINE;
            self.set(size, sets * count * LINE);
            let [old, new] = [bytes, self.get(size)].map(|bytes| Unit::Bytes.show(bytes));
            let (ways, size) = (ways.key, size.key);
            machine::warn!(
                "{ways}={count} does not divide {old}, so the cache keeps its {sets} sets: {size} is now {new}"
            );
        }
    }
}

/// A map by key. Sizes are in bytes, frequencies in megahertz and times in picoseconds.
impl Serialize for Config {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        for parameter @ Parameter { key, unit, .. } in self.parameters() {
            let value = self.get(parameter);
            match unit {
                Unit::Switch => map.serialize_entry(key, &(value != 0))?,
                Unit::Choice(_) => map.serialize_entry(key, &unit.show(value))?,
                _ => map.serialize_entry(key, &value)?,
            }
        }
        map.end()
    }
}
