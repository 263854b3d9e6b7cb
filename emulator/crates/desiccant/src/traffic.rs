//! The requests of a run, in the order of their times, drawn or read one by one.

use std::path::PathBuf;

use machine::error::Error;
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use serde::Serialize;

use super::azure;
use super::policy::SECOND;

/// About 30 years, which keeps every sum of times in range.
pub const MAX_NANOS: u64 = 1_000_000_000 * SECOND;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Request {
    pub at: u64,
    /// Each has instances of its own. They take the plan's handlers in turn.
    pub function: usize,
}

pub type Requests = Box<dyn Iterator<Item = Result<Request, Error>>>;

#[derive(Serialize)]
pub struct Traffic {
    /// The first of `traces`, as the results have always had it.
    pub trace: Option<PathBuf>,
    /// Without any, arrivals are a Poisson process.
    pub traces: Vec<PathBuf>,
    /// Requests in a second.
    pub rate: f64,
    /// The exponent of the Zipf law of the functions' popularity.
    pub skew: f64,
    pub functions: usize,
    pub invocations: u64,
    /// The first of the plan's.
    pub seed: u64,
}

/// What a whole trace holds.
#[derive(Default, Serialize)]
pub struct Survey {
    pub invocations: u64,
    /// Rows of functions beyond the limit.
    pub rows_left_out: u64,
    /// Rows of 2019 that were added to another of the same function and day.
    pub rows_repeated: u64,
}

/// A number over 0 and at most 1.
pub fn uniform(random: &mut ChaCha8Rng) -> f64 {
    ((random.next_u64() >> 11) + 1) as f64 / (1u64 << 53) as f64
}

impl Traffic {
    /// Reads all of a trace, so that a bad row shows before anything has run.
    pub fn survey(&self) -> Result<Survey, Error> {
        if self.traces.is_empty() {
            return Ok(Survey { invocations: self.invocations, ..Survey::default() });
        }
        let survey =
            azure::survey(&self.traces, self.functions, ChaCha8Rng::seed_from_u64(self.seed))?;
        Ok(Survey { invocations: survey.invocations.min(self.invocations), ..survey })
    }

    /// The times between them are divided by `scale`.
    pub fn requests(&self, scale: f64, seed: u64) -> Result<Requests, Error> {
        let random = ChaCha8Rng::seed_from_u64(seed);
        let all = match &self.traces[..] {
            [] => self.synthetic(random),
            paths => azure::requests(paths, self.functions, random)?,
        };
        let scaled = move |request: Request| match (request.at as f64 / scale) as u64 {
            at @ ..MAX_NANOS => Ok(Request { at, ..request }),
            _ => Err(Error::Options(
                "the traffic lasts over 30 years: raise its rate or its scale".into(),
            )),
        };
        Ok(Box::new(
            all.take(self.invocations as usize).map(move |request| request.and_then(scaled)),
        ))
    }

    fn synthetic(&self, mut random: ChaCha8Rng) -> Requests {
        let (mut sum, mut seconds, rate) = (0.0, 0.0, self.rate);
        let add = |rank: usize| {
            sum += (rank as f64).powf(-self.skew);
            sum
        };
        let sums: Vec<f64> = (1..=self.functions).map(add).collect();
        Box::new(std::iter::repeat_with(move || {
            seconds -= uniform(&mut random).ln() / rate;
            let drawn = uniform(&mut random) * sum;
            let function = sums.partition_point(|&own| own < drawn);
            Ok(Request { at: (seconds * SECOND as f64) as u64, function })
        }))
    }
}
