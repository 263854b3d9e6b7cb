//! The rows of a trace's files. Each header begins a *part*, such as a day.

use std::borrow::Cow;
use std::path::PathBuf;

use machine::error::Error;
use rustc_hash::FxHashMap;

use super::header::{
    COLUMNS_2021, EXPECTED, Header, SEPARATORS, count, may_have_thousands, named_separator, split,
};
use super::lines::Lines;
use crate::policy::SECOND;
use crate::traffic::MAX_NANOS;

pub const MINUTE: f64 = 60.0 * SECOND as f64;
/// The most lines, such as titles, before a header.
const MAX_PREAMBLE: usize = 20;
/// So many counts do not equal their minutes by chance.
const MIN_RUN: usize = 8;

pub struct Rows {
    lines: Lines,
    later: std::vec::IntoIter<PathBuf>,
    pub header: Header,
    /// The minutes of the earlier parts.
    offset: u64,
    functions: FxHashMap<(String, String), usize>,
    most_functions: usize,
    pub left_out: u64,
}

/// A row of 2019.
pub struct Counts {
    /// The minutes of the trace before its first.
    pub offset: u64,
    pub each: Vec<u32>,
}

impl Rows {
    /// There is at least one path.
    pub fn open(paths: &[PathBuf], most_functions: usize) -> Result<Self, Error> {
        let (lines, later) = (Lines::open(&paths[0])?, Vec::from(&paths[1..]).into_iter());
        let (header, functions) = Default::default();
        let mut rows =
            Self { lines, later, header, offset: 0, functions, most_functions, left_out: 0 };
        rows.begin_file()?;
        Ok(rows)
    }

    pub fn error(&self, problem: impl std::fmt::Display) -> Error {
        self.lines.error(problem)
    }

    fn begin_file(&mut self) -> Result<(), Error> {
        let first = self.lines.next()?.unwrap_or_default();
        let failure = self.error(EXPECTED);
        self.begin_part(first, failure, |_| true)
    }

    /// Reads from `line` up to a header, past the lines that may be titles.
    fn begin_part(
        &mut self,
        mut line: String,
        failure: Error,
        is_title: fn(&str) -> bool,
    ) -> Result<(), Error> {
        let mut separators = SEPARATORS.to_vec();
        for _ in 0..=MAX_PREAMBLE {
            if let Some(header) = Header::read(&line, &separators) {
                let header = header.map_err(|problem| self.error(problem))?;
                if self.header.width > 0 && header.is_2021() != self.header.is_2021() {
                    return Err(self.error("this header is of another format than the first"));
                }
                self.offset += std::mem::replace(&mut self.header, header).minutes.len() as u64;
                return Ok(());
            }
            separators.splice(..0, named_separator(&line));
            let Some(next) = is_title(&line).then(|| self.lines.next()).transpose()?.flatten()
            else {
                break;
            };
            line = next;
        }
        Err(failure)
    }

    /// The next row of a function within the limit: its number, and what `read` makes of its fields.
    pub fn next<T>(
        &mut self,
        read: fn(&Self, &[Cow<str>]) -> Result<T, Error>,
    ) -> Result<Option<(usize, T)>, Error> {
        loop {
            let Some(line) = self.lines.next()? else {
                let Some(path) = self.later.next() else { return Ok(None) };
                self.lines = Lines::open(&path)?;
                self.begin_file()?;
                continue;
            };
            let (fields, Header { width, columns, .. }) =
                (split(&line, self.header.separator), &self.header);
            if fields.iter().all(|field| field.is_empty()) {
                continue;
            }
            // A spreadsheet's row of totals would count everything twice.
            let problem = match fields.len() {
                _ if Header::read(&line, &SEPARATORS).is_some() => Some(EXPECTED.into()),
                found if found != *width => {
                    Some(format!("expected {width} fields, not {found}{}", hint(&line)))
                }
                _ => fields[columns[1]].is_empty().then(|| "this row names no function".into()),
            };
            if let Some(failure) = problem.map(|problem: String| self.error(problem)) {
                self.begin_part(line, failure, has_no_numbers)?;
                continue;
            }
            let name = (fields[columns[0]].to_string(), fields[columns[1]].to_string());
            let (value, count) = (read(self, &fields)?, self.functions.len());
            if count < self.most_functions || self.functions.contains_key(&name) {
                return Ok(Some((*self.functions.entry(name).or_insert(count), value)));
            }
            self.left_out += 1;
        }
    }

    /// An invocation's start. It may be before 0, so a day is added.
    pub fn start(&self, fields: &[Cow<str>]) -> Result<u64, Error> {
        let [end, duration] = [2, 3].map(|index| {
            let (name, text) = (COLUMNS_2021[index], &fields[self.header.columns[index]]);
            if self.header.separator == b',' && may_have_thousands(text, &[',']) {
                return Err(
                    self.error(format!("the comma of `{text:.40}` may part thousands or decimals"))
                );
            }
            let nanos =
                text.replace(',', ".").parse::<f64>().map(|seconds| seconds * SECOND as f64);
            let nanos = nanos.ok().filter(|nanos| (0.0..4.0 * MAX_NANOS as f64).contains(nanos));
            nanos.ok_or_else(|| {
                self.error(format!("{name} must be a number of seconds, not `{text:.40}`"))
            })
        });
        Ok((end? - duration? + 1440.0 * MINUTE).round() as u64)
    }

    pub fn counts(&self, fields: &[Cow<str>]) -> Result<Counts, Error> {
        let each = self.header.minutes.iter().map(|&(place, minute)| {
            let text = &fields[place];
            count(text).map_err(|kind| {
                self.error(format!("minute {minute} must have {kind}, not `{text:.40}`"))
            })
        });
        let (each, minutes) = (each.collect::<Result<Vec<_>, _>>()?, &self.header.minutes);
        if each.len() >= MIN_RUN && each.iter().eq(minutes.iter().map(|(_, minute)| minute)) {
            return Err(
                self.error("this looks like a header, but does not name HashApp and HashFunction")
            );
        }
        Ok(Counts { offset: self.offset, each })
    }
}

/// Whether a line between two parts can be a title. One with a number in a field of its own may be a damaged row.
fn has_no_numbers(line: &str) -> bool {
    line.split(SEPARATORS.map(char::from))
        .all(|field| field.trim_matches([' ', '"']).parse::<f64>().is_err())
}

/// Why a row may have too many or too few fields.
fn hint(line: &str) -> &'static str {
    match line {
        _ if line.matches('"').count() % 2 == 1 => "; a quote must close on its line",
        _ if line.contains(COLUMNS_2021[2]) => "; end each file with a line break before joining",
        _ => "",
    }
}
