//! A report as text for a terminal.

use std::fmt::{self, Display, Formatter};

use super::{Report, Section};

impl Display for Report {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        for headline in &self.headlines {
            writeln!(out, "{}", printable(&headline.text))?;
            headline.details.iter().try_for_each(|line| writeln!(out, "  {}", printable(line)))?;
        }
        let tables: Vec<_> = self.sections.iter().map(lines).collect();
        for table in &tables {
            // Tables with as many columns line up with each other.
            let alike = || tables.iter().filter(|other| other[0].len() == table[0].len()).flatten();
            let width = |column| {
                let cells = alike().filter_map(|line: &Vec<String>| line.get(column));
                cells.map(|cell: &String| cell.chars().count()).max().unwrap_or(0)
            };
            let widths: Vec<_> = (0..table[0].len()).map(width).collect();
            writeln!(out)?;
            for line in table {
                let cells = line.iter().zip(&widths).enumerate().map(|(column, (cell, width))| {
                    if column == 0 { format!("{cell:width$}") } else { format!("  {cell:>width$}") }
                });
                writeln!(out, "{}", cells.collect::<String>().trim_end())?;
            }
        }
        if !self.closing.is_empty() {
            writeln!(out, "\n{}", self.closing.join("\n"))?;
        }
        Ok(())
    }
}

/// The section's cells, with its heading in the corner.
fn lines(Section { heading, table, .. }: &Section) -> Vec<Vec<String>> {
    let line = |first: String, row: &[String]| {
        [&first].into_iter().chain(row.iter().skip(1)).map(|cell| printable(cell)).collect()
    };
    let rows = table.rows.iter().map(|row| line(format!("  {}", row[0]), row));
    [line(heading.clone(), &table.columns)].into_iter().chain(rows).collect()
}

/// A guest's text must not steer the terminal.
fn printable(text: &str) -> String {
    text.replace(char::is_control, "?")
}
