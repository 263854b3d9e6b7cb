//! Tables by their columns, and how their cells are spelt.

use study::interval;
use study::report::Table;
use study::report::number::{NONE, grouped, mebibytes, percent, reach, times};

/// A heading, and how to spell a row's cell under it.
pub type Column<'a, T> = (&'a str, &'a dyn Fn(&T) -> String);

pub fn tabulate<T>(rows: &[T], name: impl Fn(&T) -> String, columns: &[Column<T>]) -> Table {
    let mut table = Table::new([""].into_iter().chain(columns.iter().map(|column| column.0)));
    for row in rows {
        table.row(name(row), columns.iter().map(|(_, cell)| cell(row)));
    }
    table
}

pub fn memory(bytes: Option<u64>) -> String {
    bytes.map_or(NONE.into(), |bytes| mebibytes(bytes as f64))
}

pub fn kibibytes(bytes: Option<f64>) -> String {
    bytes.map_or(NONE.into(), |bytes| format!("{} KiB", grouped((bytes / 1024.0) as u64)))
}

pub fn decimal(value: Option<f64>) -> String {
    value.map_or(NONE.into(), |value| format!("{value:.1}"))
}

pub fn milliseconds(nanos: Option<f64>) -> String {
    nanos.map_or(NONE.into(), |nanos| match nanos {
        ..1e10 => format!("{:.2} ms", nanos / 1e6),
        _ => format!("{} s", grouped((nanos / 1e9) as u64)),
    })
}

pub fn duration(nanos: Option<u64>) -> String {
    milliseconds(nanos.map(|nanos| nanos as f64))
}

/// The mean of some values and its 95% interval.
fn mean(values: impl Iterator<Item = f64>) -> Option<(f64, Option<[f64; 2]>)> {
    interval::mean(&Vec::from_iter(values.map(|value| (value, 1.0))))
}

/// A mean of ratios, with the reach of its interval.
pub fn mean_times(values: impl Iterator<Item = f64>) -> String {
    mean(values)
        .map_or(NONE.into(), |(mean, interval)| times(Some(mean)) + &reach(mean, interval, 2))
}

/// The same of shares.
pub fn mean_percent(values: impl Iterator<Item = f64>) -> String {
    let spell = |(mean, interval)| percent(Some(mean / 100.0)) + &reach(mean, interval, 1);
    mean(values.map(|share| 100.0 * share)).map_or(NONE.into(), spell)
}
