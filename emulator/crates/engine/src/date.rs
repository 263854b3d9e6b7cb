//! What a Linux guest's wall clock shows when its run starts.

use std::fmt;
use std::str::FromStr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// The start of 2200. With the longest run after it, nanoseconds still fit in 64 bits.
const LAST: u64 = 7_258_118_400;

/// A moment in UTC. It is parsed from `now`, `2030-06-01`, `2030-06-01T12:00:00Z`, or `@` and
/// the seconds since 1970. The default is the start of 2025.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Date {
    seconds: u64,
    is_now: bool,
}

impl Date {
    /// The seconds since 1970.
    pub fn seconds(self) -> u64 {
        self.seconds
    }

    /// Whether it was read off the host's clock.
    pub fn is_now(self) -> bool {
        self.is_now
    }
}

impl Default for Date {
    fn default() -> Self {
        Self { seconds: 1_735_689_600, is_now: false }
    }
}

impl FromStr for Date {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let seconds = |time: SystemTime| Some(time.duration_since(UNIX_EPOCH).ok()?.as_secs());
        let written = |text: &str| seconds(humantime::parse_rfc3339_weak(text).ok()?);
        let is_now = text == "now";
        let seconds = match text.strip_prefix('@') {
            Some(number) => number.parse().ok(),
            // Rounded up, so that what the host has just made is not in the future.
            None if is_now => seconds(SystemTime::now()).map(|seconds| seconds + 1),
            None => written(text).or_else(|| written(&format!("{text} 00:00:00"))),
        };
        seconds.filter(|&seconds| seconds < LAST).map(|seconds| Self { seconds, is_now }).ok_or(
            "expected now, or a time in UTC from 1970 to 2199, such as 2030-06-01, \
             2030-06-01T12:00:00Z or @1900000000",
        )
    }
}

impl fmt::Display for Date {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(self.seconds)).fmt(out)
    }
}
