//! Numbers as reports spell them.

/// Stands for a number that does not exist, such as a rate among no events.
pub const NONE: &str = "-";

/// A number with commas between its thousands.
pub fn grouped(number: impl Into<i128>) -> String {
    match number.into() {
        number @ ..0 => format!("-{}", grouped(-number)),
        number @ 0..1000 => number.to_string(),
        number => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// `part` as a fraction of `whole`, unless that is 0.
pub fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole != 0).then(|| part as f64 / whole as f64)
}

/// A fraction as a percentage.
pub fn percent(fraction: Option<f64>) -> String {
    fraction.map_or(NONE.into(), |fraction| format!("{:.1}%", 100.0 * fraction))
}

/// A fraction and the rest of its whole, as the paper's Table 2 has them: `48% / 52%`.
pub fn split(fraction: Option<f64>) -> String {
    let percent = fraction.map(|fraction| (100.0 * fraction).round());
    percent.map_or(NONE.into(), |percent| format!("{percent}% / {}%", 100.0 - percent))
}

/// Bytes in units of 2^20.
pub fn mebibytes(bytes: f64) -> String {
    format!("{:.1} MiB", bytes / f64::from(1 << 20))
}

/// A ratio, such as a speedup.
pub fn times(ratio: Option<f64>) -> String {
    ratio.map_or(NONE.into(), |ratio| format!("{ratio:.2}x"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signs_and_empty_wholes_are_spelt_out() {
        assert_eq!([0, 999, -1000, 1_002_003].map(grouped), ["0", "999", "-1,000", "1,002,003"]);
        assert_eq!([ratio(1, 8), ratio(0, 0)].map(percent), ["12.5%", NONE]);
    }
}
