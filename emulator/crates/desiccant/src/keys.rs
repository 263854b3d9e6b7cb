//! Reads the values of a plan's keys, and says what was expected of one that is wrong.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use engine::options::parse_size;
use machine::error::Error;
use study::reader::{Reader, Section};
use timing::parameters::Unit;
use timing::toml_file::Span;

use super::policy::SECOND;

const MAX_LIST: usize = 100;

pub fn number(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> {
    move |text| {
        let value = text.replace('_', "").parse().ok().filter(|value| range.contains(value));
        value.ok_or_else(|| format!("expected a number from {} to {}", range.start(), range.end()))
    }
}

pub fn whole(range: RangeInclusive<u64>) -> impl Fn(&str) -> Result<u64, String> {
    let problem = format!("expected a whole number from {} to {}", range.start(), range.end());
    move |text| text.parse().ok().filter(|value| range.contains(value)).ok_or(problem.clone())
}

pub fn time(text: &str) -> Result<u64, &'static str> {
    let nanos = Unit::Picoseconds.parse(text).and_then(|time| u64::try_from(time / 1000).ok());
    let nanos = nanos.filter(|&nanos| nanos <= 10_000_000 * SECOND);
    nanos.ok_or("expected a time with its unit, such as 500ms or 60s")
}

pub fn size(range: RangeInclusive<u64>) -> impl Fn(&str) -> Result<u64, String> {
    let (least, most) = (range.start() >> 20, range.end() >> 20);
    move |text| match parse_size(text)? {
        bytes if range.contains(&bytes) && bytes.is_multiple_of(1 << 20) => Ok(bytes),
        _ => Err(format!("expected whole MiB, from {least} to {most}")),
    }
}

pub fn one_of<T: Clone>(named: &[(&str, T)]) -> impl Fn(&str) -> Result<(String, T), String> {
    let names = Vec::from_iter(named.iter().map(|(name, _)| *name)).join(" or ");
    move |text| match named.iter().find(|(name, _)| *name == text) {
        Some((_, value)) => Ok((text.into(), value.clone())),
        None => Err(format!("expected {names}")),
    }
}

/// A table that may be missing.
pub struct Keys<'a>(pub &'a Reader<'a>, pub Option<Section<'a>>);

impl Keys<'_> {
    pub fn item(&self, key: &str) -> Option<&toml_edit::Item> {
        self.1.as_ref()?.get(key)
    }

    pub fn or<T, E: std::fmt::Display>(
        &self,
        key: &str,
        default: T,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Result<T, Error> {
        self.item(key).map_or(Ok(default), |item| self.0.parsed(item, parse))
    }

    pub fn list<T>(
        &self,
        key: &str,
        default: &[&str],
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Vec<T>, Error> {
        let default = || Ok(default.iter().map(|&word| (word.into(), None)).collect());
        let words: Vec<(String, _)> =
            self.item(key).map_or_else(default, |item| self.0.choices(item))?;
        let value = |(index, (word, span)): (usize, (String, _))| {
            let parsed = match index {
                MAX_LIST => Err(format!("a list can have at most {MAX_LIST} values")),
                _ => parse(&word).map_err(|problem| format!("`{word}`: {problem}")),
            };
            parsed.map_err(|problem| self.0.file.error(span, problem))
        };
        words.into_iter().enumerate().map(value).collect()
    }

    fn resolve(&self, name: &str, span: Span) -> Result<PathBuf, Error> {
        let path = self.0.directory.join(self.0.existing(name, span)?);
        Ok(path.canonicalize().unwrap_or(path))
    }

    pub fn path(&self, key: &str) -> Result<Option<PathBuf>, Error> {
        self.item(key).map(|item| self.resolve(&self.0.text(item)?, item.span())).transpose()
    }

    pub fn paths(&self, key: &str) -> Result<Vec<PathBuf>, Error> {
        let Some(item) = self.item(key) else { return Ok(Vec::new()) };
        match self.0.list(item)? {
            names if names.is_empty() => Err(self.error(key, "the list is empty")),
            names => names.into_iter().map(|(name, span)| self.resolve(&name, span)).collect(),
        }
    }

    pub fn error(&self, key: &str, problem: &str) -> Error {
        let table = || self.1.as_ref()?.span.clone();
        self.0.file.error(self.item(key).map_or_else(table, |item| item.span()), problem)
    }
}
