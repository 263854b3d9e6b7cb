//! The errors as one picture: a row for each check, and a dot for each case.

const WIDTH: usize = 920;
const ROW: usize = 34;
const TOP: usize = 44;
/// Where an error of 0 lies, and how far one of 100% is from that.
const MIDDLE: f64 = 570.0;
const SCALE: f64 = 390.0;
/// A dot beyond this stands at the edge.
const LIMIT: f64 = 0.8;
const COLOURS: [(&str, &str); 2] = [("#d9822b", "fitted"), ("#1f6fb2", "held out")];

pub struct Point {
    pub row: String,
    pub name: String,
    pub error: f64,
    pub is_held_out: bool,
}

fn x(error: f64) -> f64 {
    (MIDDLE + SCALE * error.clamp(-LIMIT, LIMIT)).round()
}

pub fn svg(points: &[Point]) -> String {
    let mut rows = Vec::new();
    for Point { row, .. } in points {
        if !rows.contains(&row) {
            rows.push(row);
        }
    }
    let bottom = TOP + ROW * rows.len();
    let (height, label) = (bottom + 48, bottom + 18);
    let mut lines = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" font-family="sans-serif" font-size="13">"#
        ),
        r#"<rect width="100%" height="100%" fill="white"/>"#.into(),
        format!(
            r#"<text x="{MIDDLE}" y="{}" text-anchor="middle">The model's cycles, beside the reference's</text>"#,
            label + 22
        ),
    ];
    for percent in (-80..=80).step_by(20) {
        let (x, colour) =
            (x(f64::from(percent) / 100.0), if percent == 0 { "#444" } else { "#ddd" });
        lines.push(format!(r#"<path d="M{x} {TOP}V{bottom}" stroke="{colour}"/><text x="{x}" y="{label}" text-anchor="middle">{percent:+}%</text>"#));
    }
    for (x, (colour, name)) in [MIDDLE - 100.0, MIDDLE + 20.0].into_iter().zip(COLOURS) {
        lines.push(format!(
            r#"<circle cx="{x}" cy="20" r="4" fill="{colour}"/><text x="{}" y="25">{name}</text>"#,
            x + 10.0
        ));
    }
    for (index, row) in rows.into_iter().enumerate() {
        let y = TOP + ROW * index + ROW / 2;
        lines.push(format!(r#"<text x="10" y="{}">{row}</text>"#, y + 5));
        for Point { name, error, is_held_out, .. } in
            points.iter().filter(|point| point.row == *row)
        {
            let (x, half, percent) = (x(*error), usize::from(*is_held_out), 100.0 * error);
            let (y, colour) = (y - 5 + 10 * half, COLOURS[half].0);
            lines.push(format!(r#"<circle cx="{x}" cy="{y}" r="4" fill="{colour}" opacity="0.7"><title>{name}: {percent:+.1}%</title></circle>"#));
        }
    }
    lines.join("\n") + "\n</svg>\n"
}
