//! A trace's header, which tells its format, its separator and where its columns are.

use std::borrow::Cow;

use csv_core::{ReadFieldResult, ReaderBuilder};

pub const COLUMNS_2021: [&str; 4] = ["app", "func", "end_timestamp", "duration"];
const COLUMNS_2019: [&str; 2] = ["HashApp", "HashFunction"];
const KNOWN_2019: [&str; 4] = ["HashOwner", "HashApp", "HashFunction", "Trigger"];
pub const EXPECTED: &str = "expected the header app,func,end_timestamp,duration or HashOwner,HashApp,HashFunction,Trigger,1,2,...";
pub const SEPARATORS: [u8; 4] = *b",;\t|";

#[derive(Default)]
pub struct Header {
    pub separator: u8,
    pub width: usize,
    /// Where the format's named columns are.
    pub columns: Vec<usize>,
    /// For 2019, the place and the number of each minute.
    pub minutes: Vec<(usize, u32)>,
}

impl Header {
    /// None if the line is no header.
    pub fn read(line: &str, separators: &[u8]) -> Option<Result<Self, String>> {
        // Every header has this, and no hash does. So most rows are not split more than once.
        line.as_bytes().windows(4).find(|own| own.eq_ignore_ascii_case(b"func"))?;
        separators.iter().find_map(|&separator| {
            let names = split(line, separator);
            let place = |name: &&str| names.iter().position(|own| own.eq_ignore_ascii_case(name));
            let find = |wanted: &[&str]| wanted.iter().map(place).collect::<Option<Vec<_>>>();
            let columns = find(&COLUMNS_2021).or_else(|| find(&COLUMNS_2019))?;
            Some(
                Self { separator, width: names.len(), columns, minutes: Vec::new() }
                    .with_minutes(&names),
            )
        })
    }

    fn with_minutes(self, names: &[Cow<str>]) -> Result<Self, String> {
        // With no end to its last line, a file runs into the header of the next.
        let is_joined = |name: &Cow<str>| name.len() > 9 && name.ends_with("HashOwner");
        if self.is_2021() {
            return Ok(self);
        } else if names.iter().any(is_joined) {
            return Err("a header follows a row on its line: end each file with a line break before joining".into());
        }
        // R puts an X before a name that is a number.
        let minute = |name: &str| count(name.strip_prefix(['X', 'x']).unwrap_or(name)).ok();
        let minutes =
            names.iter().enumerate().filter_map(|(place, name)| Some((place, minute(name)?)));
        let minutes = Vec::from_iter(minutes);
        let is_numbered = |name: &str| {
            name.trim_start_matches(['X', 'x']).starts_with(|c: char| c.is_ascii_digit())
        };
        if let Some(name) = names.iter().find(|name| is_numbered(name) && minute(name).is_none()) {
            return Err(format!("the column `{name:.40}` is no minute"));
        }
        // A damaged first minute would otherwise pass for the start of a slice.
        let is_known = |name: &str| KNOWN_2019.iter().any(|own| own.eq_ignore_ascii_case(name));
        if let Some(&(place @ 1.., first @ 2..)) = minutes.first()
            && !is_known(&names[place - 1])
        {
            return Err(format!(
                "expected minute {} or Trigger, not `{:.40}`",
                first - 1,
                names[place - 1]
            ));
        }
        match minutes.windows(2).find(|pair| pair[0].1.checked_add(1) != Some(pair[1].1)) {
            Some(pair) => Err(format!("minute {} is out of order", pair[1].1)),
            None if minutes.is_empty() => {
                Err("the header names no minute, as that of the counts of invocations does".into())
            }
            None => Ok(Self { minutes, ..self }),
        }
    }

    pub fn is_2021(&self) -> bool {
        self.columns.len() == COLUMNS_2021.len()
    }
}

/// The separator that a spreadsheet's line `sep=;` names.
pub fn named_separator(line: &str) -> Option<u8> {
    line.trim_start_matches('"').strip_prefix("sep=")?.bytes().next().filter(u8::is_ascii)
}

/// The fields of a line, without their quotes and the spaces around them.
pub fn split(line: &str, separator: u8) -> Vec<Cow<'_, str>> {
    if !line.contains('"') {
        return line.split(char::from(separator)).map(|field| field.trim().into()).collect();
    }
    let mut reader = ReaderBuilder::new().delimiter(separator).build();
    let (mut rest, mut field, mut used, mut fields) =
        (line.as_bytes(), vec![0; line.len() + 1], 0, Vec::new());
    loop {
        let (result, read, written) = reader.read_field(rest, &mut field[used..]);
        (rest, used) = (&rest[read..], used + written);
        match result {
            ReadFieldResult::Field { .. } => {
                let text = String::from_utf8_lossy(&field[..std::mem::take(&mut used)]);
                // A quote after a space opens nothing.
                fields.push(text.trim().trim_matches('"').to_owned().into());
            }
            ReadFieldResult::InputEmpty => {}
            ReadFieldResult::OutputFull | ReadFieldResult::End => return fields,
        }
    }
}

/// Whether one of these marks in a number could part its thousands as well as its decimals.
pub fn may_have_thousands(text: &str, marks: &[char]) -> bool {
    text.rsplit_once(marks).is_some_and(|(before, after)| {
        !before.starts_with('0')
            && after.len() == 3
            && after.bytes().all(|byte| byte.is_ascii_digit())
    })
}

/// A whole number, which may be written as `3.0` or `1e+05`. The error says what it must be.
pub fn count(text: &str) -> Result<u32, &'static str> {
    text.parse().or_else(|_| {
        if may_have_thousands(text, &['.', ',']) {
            return Err("a whole count with no mark between its thousands");
        }
        let number = text.replace(',', ".").parse::<f64>().ok();
        let whole = number.filter(|number| f64::from(*number as u32) == *number);
        whole.map(|number| number as u32).ok_or("a whole count")
    })
}

#[test]
fn counts_and_quotes_are_read_as_their_writers_mean_them() {
    assert_eq!(
        ["7", "0.0", "0.000", "3,00", "2.000000", "1e+05"].map(count),
        [7, 0, 0, 3, 2, 100_000].map(Ok)
    );
    assert!(
        ["1.000", "1,000", "1.5", "-1", "", "NA", "nan", "5e9"]
            .iter()
            .all(|own| count(own).is_err())
    );
    assert_eq!(split(r#""a,b",, "c" ,"d""e""#, b','), ["a,b", "", "c", r#"d"e"#]);
}
