//! A parameter's value as people write it: `64KiB`, `3GHz`, `13.75ns`, `true`.

use crate::parameters::{Parameter, Unit};

/// More digits than this fit no parameter, and could overflow.
const MAX_DIGITS: usize = 24;

impl Unit {
    /// The suffixes that values are printed with and their factors, the largest first.
    fn suffixes(self) -> &'static [(&'static str, u64)] {
        match self {
            Self::Bytes => &[("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10), ("B", 1)],
            Self::Megahertz => &[("GHz", 1000), ("MHz", 1)],
            Self::Picoseconds => &[
                ("s", 1_000_000_000_000),
                ("ms", 1_000_000_000),
                ("us", 1_000_000),
                ("ns", 1000),
                ("ps", 1),
            ],
            Self::Count | Self::Cycles | Self::Switch | Self::Choice(_) => &[],
        }
    }

    /// Times and frequencies need their suffix: `14` would be meant as nanoseconds, `3` as gigahertz.
    fn factor(self, suffix: &str) -> Option<u64> {
        match (self, suffix) {
            (Self::Count | Self::Bytes | Self::Cycles, "") => Some(1),
            (Self::Cycles, "cycle" | "cycles") => Some(1),
            (Self::Bytes, "k" | "kb") => Some(1 << 10),
            (Self::Bytes, "m" | "mb") => Some(1 << 20),
            (Self::Bytes, "g" | "gb") => Some(1 << 30),
            _ => self.suffixes().iter().find(|s| s.0.eq_ignore_ascii_case(suffix)).map(|s| s.1),
        }
    }

    fn expected(self) -> String {
        String::from(match self {
            Self::Choice(names) => return names.join(" or "),
            Self::Count => "a whole number",
            Self::Bytes => "a whole number of bytes, such as 4096, 64KiB or 1.5MiB",
            Self::Cycles => "a whole number of cycles",
            Self::Megahertz => "a frequency in whole megahertz with its unit, such as 3.2GHz",
            Self::Picoseconds => "a time in whole picoseconds with its unit, such as 13.75ns",
            Self::Switch => "true or false",
        })
    }

    /// Decimal fractions are exact, and one that is no whole number of the unit is refused.
    pub fn parse(self, text: &str) -> Option<u128> {
        let text = text.trim().to_ascii_lowercase();
        if let Self::Choice(names) = self {
            return names.iter().position(|&name| name == text).map(|index| index as u128);
        } else if self == Self::Switch {
            return match text.as_str() {
                "true" | "on" | "1" => Some(1),
                "false" | "off" | "0" => Some(0),
                _ => None,
            };
        }
        let (number, suffix) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let number = number.trim_end().replace('_', "");
        let (whole, fraction) = number.split_once('.').unwrap_or((&number, ""));
        let digits = Some([whole, fraction].concat()).filter(|digits| {
            digits.len() <= MAX_DIGITS && digits.bytes().all(|byte| byte.is_ascii_digit())
        })?;
        let scaled = digits.parse::<u128>().ok()? * u128::from(self.factor(suffix)?);
        let divisor = 10u128.pow(fraction.len() as u32);
        scaled.is_multiple_of(divisor).then(|| scaled / divisor)
    }

    /// The text that reads back as `value`.
    pub fn show(self, value: u64) -> String {
        if let Self::Choice(names) = self {
            return names[value as usize].into();
        }
        let fits =
            |factor| value >= factor && (self != Self::Bytes || value.is_multiple_of(factor));
        match self.suffixes().iter().find(|s| fits(s.1)).or(self.suffixes().last()) {
            Some(&(suffix, factor)) => format!("{}{suffix}", value as f64 / factor as f64),
            None if self == Self::Switch => (value != 0).to_string(),
            None => value.to_string(),
        }
    }
}

impl Parameter {
    pub(super) fn parse(&self, text: &str) -> Result<u64, String> {
        let Self { key, unit, range, .. } = self;
        let value = unit.parse(text);
        let value =
            value.ok_or_else(|| format!("{key} takes {}, not `{text}`", unit.expected()))?;
        u64::try_from(value).ok().filter(|value| range.contains(value)).ok_or_else(|| {
            let (low, high) = (unit.show(*range.start()), unit.show(*range.end()));
            format!("{key} must be from {low} to {high}, not {text}")
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Unit::{self, *};

    #[test]
    fn values_are_exact_or_refused() {
        let cases: [(Unit, &[&str], Option<u128>); 9] = [
            (Bytes, &["1572864", "1536KiB", "1536 kb", "1.5M", "1_572_864B"], Some(3 << 19)),
            (Megahertz, &["3.2GHz", "3200 MHz"], Some(3200)),
            (Picoseconds, &["13.75ns", "13750ps", "0.01375us"], Some(13_750)),
            (Cycles, &["14", "14 cycles", "14.0"], Some(14)),
            (Switch, &["false", "OFF", "0"], Some(0)),
            (Bytes, &["", "K", "-1", "+1", "0.3KiB", "1,5M", "1.2.3", "1é", "4GHz"], None),
            (Picoseconds, &["14", "0.5ps", "1e3ns"], None),
            (Megahertz, &["3", "999999999999999999999999999999999999999GHz"], None),
            (Switch, &["2", "maybe"], None),
        ];
        for (unit, texts, expected) in cases {
            texts.iter().for_each(|text| assert_eq!(unit.parse(text), expected, "{text}"));
        }
    }

    #[test]
    fn what_is_shown_reads_back() {
        for unit in [Count, Bytes, Cycles, Megahertz, Picoseconds] {
            for value in (0..10_000_000).step_by(997).chain([64, 1 << 20, 1 << 30]) {
                assert_eq!(unit.parse(&unit.show(value)), Some(value.into()), "{unit:?}");
            }
        }
    }
}
