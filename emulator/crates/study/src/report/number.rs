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

/// An interval of ratios, rounded outwards.
pub fn between(interval: Option<[f64; 2]>) -> String {
    // The margin keeps a rounding error from moving a bound that is exact.
    let spell = |[low, high]: [f64; 2]| {
        let [low, high] = [(low * 1e3 + 1e-6).floor(), (high * 1e3 - 1e-6).ceil()].map(|n| n / 1e3);
        format!("{low:.3}x to {high:.3}x")
    };
    interval.map_or(NONE.into(), spell)
}

/// How far an interval reaches from its figure on the wider side, to follow that: ` ± 0.02`.
pub fn reach(figure: f64, interval: Option<[f64; 2]>, digits: usize) -> String {
    let reach = interval.map(|[low, high]| (high - figure).max(figure - low));
    reach.map_or(String::new(), |reach| format!(" ± {reach:.digits$}"))
}

/// A count for a sentence: in millions, if it comes to one.
pub fn rounded(count: u64) -> String {
    match (count + 50_000) / 100_000 {
        _ if count < 1_000_000 => grouped(count),
        tenths => format!("{}.{} M", grouped(tenths / 10), tenths % 10),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signs_and_empty_wholes_are_spelt_out() {
        assert_eq!([0, 999, -1000, 1_002_003].map(grouped), ["0", "999", "-1,000", "1,002,003"]);
        assert_eq!([ratio(1, 8), ratio(0, 0)].map(percent), ["12.5%", NONE]);
        assert_eq!(
            [999_999, 1_960_000, 2_000_000_000].map(rounded),
            ["999,999", "2.0 M", "2,000.0 M"]
        );
        assert_eq!(between(Some([0.9996, 1.0001])), "0.999x to 1.001x");
    }
}
