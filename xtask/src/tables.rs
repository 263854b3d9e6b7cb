//! Writes measured tables into the manual, between `<!-- measured by SOURCE: TITLE -->` and
//! `<!-- end -->`. Under the title `chosen cells`, the page's own rows and columns are refilled.

use std::fs;

use anyhow::{Context, Result, ensure};

use crate::shell::root;

/// Rows with ` | ` between their cells. The first cell of the first row is the title.
pub type Table = Vec<String>;

/// The error of `ours`, as a cell.
pub fn percent(ours: f64, theirs: f64) -> String {
    format!("{:+.1}%", 100.0 * (ours / theirs - 1.0))
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub fn markdown(table: &Table) -> String {
    let mut rows: Vec<_> = table.iter().map(|row| format!("| {row} |\n")).collect();
    rows.insert(1, format!("|{}\n", " --- |".repeat(cells(&table[0]).count())));
    rows.concat()
}

/// Prints the tables, and rewrites every place that `source` fills.
pub fn publish(source: &str, tables: &[Table]) -> Result<()> {
    tables.iter().for_each(|table| println!("{}", markdown(table)));
    let (marker, mut changed) = (format!("<!-- measured by {source}: "), Vec::new());
    for (page, text) in crate::manual::pages()?.into_iter().filter(|page| page.1.contains(&marker))
    {
        let text = refill(&text, &marker, tables).with_context(|| format!("in {page:?}"))?;
        changed.push((page, text));
    }
    ensure!(!changed.is_empty(), "no page has a table measured by {source}");
    changed.iter().try_for_each(|(page, text)| {
        eprintln!("writing {}; check its prose against the tables", page.display());
        Ok(fs::write(root().join(page), text)?)
    })
}

fn cells(row: &str) -> impl Iterator<Item = &str> {
    row.split('|').map(str::trim)
}

fn refill(text: &str, marker: &str, tables: &[Table]) -> Result<String> {
    let mut parts = text.split(marker);
    let mut text = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (title, rest) = part.split_once(" -->\n").context("a marker is not closed")?;
        let (old, rest) = rest.split_once("<!-- end -->").context("a table has no end marker")?;
        let table = match tables.iter().find(|table| cells(&table[0]).next() == Some(title)) {
            None if title == "chosen cells" => chosen(old, tables)?,
            table => table.with_context(|| format!("no table is called {title}"))?.clone(),
        };
        text += &format!("{marker}{title} -->\n{}<!-- end -->{rest}", markdown(&table));
    }
    Ok(text)
}

fn chosen(old: &str, tables: &[Table]) -> Result<Table> {
    let mut rows = old.lines().map(|row| row.trim_matches(['|', ' ']));
    let mut new = vec![rows.next().context("no cells are chosen")?.to_owned()];
    for name in rows.skip(1).filter_map(|row| cells(row).next()) {
        let mut row = vec![name];
        for column in cells(&new[0]).skip(1) {
            let cell = tables.iter().find_map(|table| {
                let row = table.iter().find(|row| cells(row).next() == Some(name))?;
                cells(row).nth(cells(&table[0]).position(|heading| heading == column)?)
            });
            row.push(cell.with_context(|| format!("no table has {column} for {name}"))?);
        }
        new.push(row.join(" | "));
    }
    Ok(new)
}

#[test]
fn a_marked_table_is_replaced_or_refilled() {
    let tables = [vec!["T | a | b".into(), "x | 1 | 2".into(), "y | 3 | 4".into()]];
    let page = |title: &str, table: &str| format!("top\n@{title} -->\n{table}<!-- end -->\nrest");
    let fill = |title: &str, table: &str| refill(&page(title, table), "@", &tables).ok();
    assert_eq!(fill("T", "old\n"), Some(page("T", &markdown(&tables[0]))));
    let (old, new) = ("| U | b |\n| --- |\n| y | 0 |\n", "| U | b |\n| --- | --- |\n| y | 4 |\n");
    assert_eq!(fill("chosen cells", old), Some(page("chosen cells", new)));
    assert_eq!(fill("U", old).or(fill("chosen cells", "| U | c |\n| --- |\n| y | 0 |\n")), None);
}
