//! The CSV formats of the Azure Functions traces: 2019's counts for each minute, and 2021's row
//! for each invocation.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use machine::error::Error;
use rand_chacha::ChaCha8Rng;
use rustc_hash::FxHashMap;
use timing::toml_file::utf16_unit;

use super::policy::SECOND;
use super::traffic::{MAX_NANOS, Request, Requests, Survey, uniform};

const MAX_LINE: u64 = 1 << 18;
/// The rows of 2021 are put in order among so many.
const WINDOW: usize = 1 << 18;
const MINUTE: f64 = 60.0 * SECOND as f64;

const COLUMNS_2021: [&str; 4] = ["app", "func", "end_timestamp", "duration"];
const COLUMNS_2019: [&str; 3] = ["HashApp", "HashFunction", "1"];

/// A file's rows, whatever its encoding, its line ends and its separator.
struct Rows {
    path: PathBuf,
    input: BufReader<File>,
    unit: Option<fn([u8; 2]) -> u16>,
    after_return: bool,
    line: u64,
    /// The fields hold none, so quotes around them need only be dropped.
    separator: char,
    width: usize,
    /// Where the format's columns are.
    columns: Vec<usize>,
    /// How many columns of 2019 are named 1, 2, 3 and so on.
    minutes: usize,
    functions: FxHashMap<(String, String), usize>,
    most_functions: usize,
    left_out: u64,
}

impl Rows {
    fn open(path: &Path, most_functions: usize) -> Result<Self, Error> {
        let unreadable = |source| Error::read(path, source);
        if !path.metadata().map_err(unreadable)?.is_file() {
            return Err(Error::Options(format!(
                "{}: a trace is read for each run, so it must be a regular file",
                path.display()
            )));
        }
        let mut input = BufReader::new(File::open(path).map_err(unreadable)?);
        let unit = utf16_unit(input.fill_buf().map_err(unreadable)?);
        let mut rows = Self {
            path: path.into(),
            input,
            unit,
            after_return: false,
            line: 0,
            separator: ',',
            width: 0,
            columns: Vec::new(),
            minutes: 0,
            functions: FxHashMap::default(),
            most_functions,
            left_out: 0,
        };
        let header = rows.next_line()?.unwrap_or_default();
        rows.separator = header.chars().find(|c| ",;\t|".contains(*c)).unwrap_or(',');
        let names = rows.split(header.trim_start_matches('\u{feff}'));
        let find = |wanted: &[&str]| {
            let place = |name: &&str| names.iter().position(|own| own.eq_ignore_ascii_case(name));
            wanted.iter().map(place).collect::<Option<Vec<_>>>()
        };
        let expected = "expected the header app,func,end_timestamp,duration or HashOwner,HashApp,HashFunction,Trigger,1,2,...";
        rows.width = names.len();
        rows.columns =
            find(&COLUMNS_2021).or(find(&COLUMNS_2019)).ok_or_else(|| rows.error(expected))?;
        let numbered = (1u32..).zip(&names[rows.columns[2]..]);
        rows.minutes = numbered.take_while(|(minute, name)| name.parse() == Ok(*minute)).count();
        let rest = &names[rows.columns[2] + rows.minutes..];
        match rest.iter().find(|name| !rows.is_2021() && name.parse::<u32>().is_ok()) {
            Some(name) => Err(rows.error(format!("minute {name} is out of order"))),
            None => Ok(rows),
        }
    }

    fn is_2021(&self) -> bool {
        self.columns.len() == COLUMNS_2021.len()
    }

    fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::Options(format!("{}:{}: {problem}", self.path.display(), self.line))
    }

    fn split<'t>(&self, line: &'t str) -> Vec<&'t str> {
        line.split(self.separator).map(|field| field.trim().trim_matches('"')).collect()
    }

    /// The next that is not blank.
    fn next_line(&mut self) -> Result<Option<String>, Error> {
        let (mut units, mut pair) = (Vec::new(), [0; 2]);
        let width = 1 + usize::from(self.unit.is_some());
        self.line += 1;
        loop {
            let unit = match self.input.read_exact(&mut pair[..width]) {
                Ok(()) => Some(self.unit.map_or(pair[0].into(), |unit| unit(pair))),
                Err(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => None,
                Err(source) => return Err(Error::read(&self.path, source)),
            };
            match (std::mem::replace(&mut self.after_return, unit == Some(13)), unit) {
                (true, Some(10)) => {}
                (_, None | Some(10 | 13)) => {
                    let bytes = || Vec::from_iter(units.iter().map(|&byte| byte as u8));
                    let text = match self.unit {
                        Some(_) => String::from_utf16_lossy(&units),
                        None => String::from_utf8_lossy(&bytes()).into(),
                    };
                    if unit.is_none() || !text.trim().is_empty() {
                        return Ok(Some(text).filter(|text| !text.trim().is_empty()));
                    }
                    (self.line, units) = (self.line + 1, Vec::new());
                }
                _ if units.len() as u64 == MAX_LINE => {
                    let problem = format!("a line can have at most {MAX_LINE} characters");
                    return Err(self.error(problem));
                }
                (_, Some(unit)) => units.push(unit),
            }
        }
    }

    /// The next row of a function within the limit: its number, and what `read` makes of its fields.
    fn next<T>(
        &mut self,
        read: impl Fn(&Self, &[&str]) -> Result<T, Error>,
    ) -> Result<Option<(usize, T)>, Error> {
        while let Some(line) = self.next_line()? {
            let fields = self.split(&line);
            if fields.iter().all(|field| field.is_empty()) {
                continue;
            }
            if fields.len() != self.width {
                let problem = format!("expected {} fields, not {}", self.width, fields.len());
                return Err(self.error(problem));
            }
            // A spreadsheet's row of totals would count everything twice.
            if fields[self.columns[1]].is_empty() {
                return Err(self.error("this row names no function"));
            }
            let value = read(self, &fields)?;
            let name = (fields[self.columns[0]].into(), fields[self.columns[1]].into());
            let count = self.functions.len();
            if count < self.most_functions || self.functions.contains_key(&name) {
                return Ok(Some((*self.functions.entry(name).or_insert(count), value)));
            }
            self.left_out += 1;
        }
        Ok(None)
    }

    /// An invocation's start. It may be before 0, so a day is added.
    fn start(&self, fields: &[&str]) -> Result<u64, Error> {
        let [end, duration] = [2, 3].map(|index| {
            let (name, text) = (COLUMNS_2021[index], fields[self.columns[index]]);
            let nanos =
                text.replace(',', ".").parse::<f64>().map(|seconds| seconds * SECOND as f64);
            let nanos = nanos.ok().filter(|nanos| (0.0..4.0 * MAX_NANOS as f64).contains(nanos));
            nanos.ok_or_else(|| {
                self.error(format!("{name} must be a number of seconds, not `{text:.40}`"))
            })
        });
        Ok((end? - duration? + 1440.0 * MINUTE).round() as u64)
    }

    fn counts(&self, fields: &[&str]) -> Result<Vec<u32>, Error> {
        let count = |(minute, text): (u32, &&str)| {
            text.parse().map_err(|_| {
                self.error(format!("minute {minute} must have a whole count, not `{text:.40}`"))
            })
        };
        (1..).zip(&fields[self.columns[2]..][..self.minutes]).map(count).collect()
    }
}

/// The rows of 2021 by their starts, from the first.
struct Sorted {
    rows: Rows,
    window: BinaryHeap<Reverse<Request>>,
    first: Option<u64>,
    last: u64,
}

impl Sorted {
    fn new(rows: Rows) -> Self {
        Self { rows, window: BinaryHeap::new(), first: None, last: 0 }
    }

    fn next(&mut self) -> Result<Option<Request>, Error> {
        while self.window.len() < WINDOW
            && let Some((function, at)) = self.rows.next(Rows::start)?
        {
            if at < self.last {
                return Err(self.rows.error(format!(
                    "this row is over {WINDOW} rows out of order: sort the trace by time"
                )));
            }
            self.window.push(Reverse(Request { at, function }));
        }
        Ok(self.window.pop().map(|Reverse(request)| {
            self.last = request.at;
            Request { at: request.at - *self.first.get_or_insert(request.at), ..request }
        }))
    }
}

pub fn survey(path: &Path, most_functions: usize) -> Result<Survey, Error> {
    let (mut trace, mut invocations) = (Sorted::new(Rows::open(path, most_functions)?), 0);
    while trace.rows.is_2021() && trace.next()?.is_some() {
        invocations += 1;
    }
    while let Some((_, counts)) = trace.rows.next(Rows::counts)? {
        invocations += counts.into_iter().map(u64::from).sum::<u64>();
    }
    if invocations == 0 {
        return Err(Error::Options(format!("{}: the trace has no invocation", path.display())));
    }
    Ok(Survey { invocations, rows_left_out: trace.rows.left_out })
}

pub fn requests(
    path: &Path,
    most_functions: usize,
    mut random: ChaCha8Rng,
) -> Result<Requests, Error> {
    let mut rows = Rows::open(path, most_functions)?;
    if rows.is_2021() {
        let mut sorted = Sorted::new(rows);
        return Ok(Box::new(std::iter::from_fn(move || sorted.next().transpose())));
    }
    let mut counts = Vec::<Vec<u32>>::new();
    while let Some((function, row)) = rows.next(Rows::counts)? {
        match counts.get_mut(function) {
            Some(known) => {
                known.iter_mut().zip(row).for_each(|(sum, count)| *sum = sum.saturating_add(count))
            }
            None => counts.push(row),
        }
    }
    // A minute's invocations fall at random times in it. Each function's next is the earliest of
    // those that it has left.
    let mut minutes = vec![0; counts.len()];
    let mut draw = move |function: usize, after: u64| {
        let (minute, counts) = (&mut minutes[function], &mut counts[function]);
        *minute += counts[*minute..].iter().position(|&count| count > 0)?;
        let (start, end) =
            ((after as f64).max(*minute as f64 * MINUTE), (*minute + 1) as f64 * MINUTE);
        let share = 1.0 - uniform(&mut random).powf(f64::from(counts[*minute]).recip());
        counts[*minute] -= 1;
        Some(Reverse(Request { at: (start + share * (end - start)) as u64, function }))
    };
    let mut coming: BinaryHeap<_> =
        (0..rows.functions.len()).filter_map(|function| draw(function, 0)).collect();
    Ok(Box::new(std::iter::from_fn(move || {
        let Reverse(request) = coming.pop()?;
        coming.extend(draw(request.function, request.at));
        Some(Ok(request))
    })))
}
