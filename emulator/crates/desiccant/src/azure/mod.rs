//! The requests of the Azure Functions traces: 2019's counts for each minute, and 2021's row for
//! each invocation.

mod header;
mod lines;
mod rows;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::path::PathBuf;

use machine::error::Error;
use rand_chacha::ChaCha8Rng;

use self::rows::{Counts, MINUTE, Rows};
use super::traffic::{Request, Requests, Survey, uniform};

/// The rows of 2021 are put in order among so many.
const WINDOW: usize = 1 << 18;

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

/// The rows of 2019, of which it holds one part at a time.
struct Drawn {
    rows: Rows,
    random: ChaCha8Rng,
    /// The first row of the next part.
    ahead: Option<(usize, Counts)>,
    offset: u64,
    /// For each function, the minute that it has come to and the invocations that it has left.
    left: Vec<(usize, Vec<u32>)>,
    coming: BinaryHeap<Reverse<Request>>,
    /// The rows that were added to another of their function in their part.
    repeated: u64,
}

impl Drawn {
    fn new(mut rows: Rows, random: ChaCha8Rng) -> Result<Self, Error> {
        let (ahead, (left, coming)) = (rows.next(Rows::counts)?, Default::default());
        Ok(Self { rows, random, ahead, offset: 0, left, coming, repeated: 0 })
    }

    /// False if there is none.
    fn read_part(&mut self) -> Result<bool, Error> {
        let Some((_, first)) = &self.ahead else { return Ok(false) };
        (self.offset, self.left) = (first.offset, Vec::new());
        while let Some((function, row)) = self.ahead.take_if(|(_, row)| row.offset == self.offset) {
            self.left.resize(self.left.len().max(function + 1), Default::default());
            let (_, sums) = &mut self.left[function];
            self.repeated += u64::from(!sums.is_empty());
            sums.resize(row.each.len(), 0);
            sums.iter_mut().zip(row.each).for_each(|(sum, count)| *sum = sum.saturating_add(count));
            self.ahead = self.rows.next(Rows::counts)?;
        }
        Ok(true)
    }

    /// A minute's invocations fall at random times in it. A function's next is the earliest of those
    /// that it has left.
    fn draw(&mut self, function: usize, after: u64) {
        let (minute, counts) = &mut self.left[function];
        let Some(idle) = counts[*minute..].iter().position(|&count| count > 0) else { return };
        *minute += idle;
        let [first, end] = [0, 1].map(|next| (self.offset + *minute as u64 + next) as f64 * MINUTE);
        let share = 1.0 - uniform(&mut self.random).powf(f64::from(counts[*minute]).recip());
        let start = first.max(after as f64);
        counts[*minute] -= 1;
        self.coming.push(Reverse(Request { at: (start + share * (end - start)) as u64, function }));
    }

    fn next(&mut self) -> Result<Option<Request>, Error> {
        while self.coming.is_empty() && self.read_part()? {
            (0..self.left.len()).for_each(|function| self.draw(function, 0));
        }
        let request = self.coming.pop().map(|Reverse(request)| request);
        request.into_iter().for_each(|own| self.draw(own.function, own.at));
        Ok(request)
    }
}

pub fn survey(
    paths: &[PathBuf],
    most_functions: usize,
    random: ChaCha8Rng,
) -> Result<Survey, Error> {
    let (rows, mut survey) = (Rows::open(paths, most_functions)?, Survey::default());
    if rows.header.is_2021() {
        let mut sorted = Sorted::new(rows);
        while sorted.next()?.is_some() {
            survey.invocations += 1;
        }
        survey.rows_left_out = sorted.rows.left_out;
    } else {
        let mut drawn = Drawn::new(rows, random)?;
        while drawn.read_part()? {
            let counts = drawn.left.iter().flat_map(|(_, counts)| counts);
            survey.invocations += counts.map(|&count| u64::from(count)).sum::<u64>();
        }
        (survey.rows_left_out, survey.rows_repeated) = (drawn.rows.left_out, drawn.repeated);
    }
    if survey.invocations == 0 {
        return Err(Error::Options(format!("{}: the trace has no invocation", paths[0].display())));
    }
    Ok(survey)
}

pub fn requests(
    paths: &[PathBuf],
    most_functions: usize,
    random: ChaCha8Rng,
) -> Result<Requests, Error> {
    let rows = Rows::open(paths, most_functions)?;
    if rows.header.is_2021() {
        let mut sorted = Sorted::new(rows);
        return Ok(Box::new(std::iter::from_fn(move || sorted.next().transpose())));
    }
    let mut drawn = Drawn::new(rows, random)?;
    Ok(Box::new(std::iter::from_fn(move || drawn.next().transpose())))
}
