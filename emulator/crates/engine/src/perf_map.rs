//! With `MEMENTO_PERF_MAP=1`, tells Linux's `perf` what each piece of generated code stands for.

use std::fs::File;
use std::io::Write;
use std::ops::Range;

/// Generated code that `perf` has not been told of.
pub struct Piece {
    pub host: Range<usize>,
    /// The guest address at which it starts. Without one, it only joins other pieces.
    pub pc: Option<u64>,
}

pub(crate) fn is_wanted() -> bool {
    std::env::var_os("MEMENTO_PERF_MAP").is_some_and(|value| value == "1")
}

/// `describe` gives the place of a guest address in its program, such as `main+0x1c`.
#[cold]
pub fn write(pieces: Vec<Piece>, describe: impl Fn(u64) -> Option<String>) {
    let lines = pieces.into_iter().map(|Piece { host, pc }| {
        let place =
            pc.map(|pc| describe(pc).unwrap_or(format!("{pc:#x}")).replace(char::is_control, "?"));
        let name = place.map_or("links".into(), |place| format!("guest {place}"));
        format!("{:x} {:x} {name}\n", host.start, host.len())
    });
    // `perf` looks nowhere else.
    let path = format!("/tmp/perf-{}.map", std::process::id());
    let file = File::options().create(true).append(true).open(&path);
    if let Err(error) =
        file.and_then(|mut file| file.write_all(String::from_iter(lines).as_bytes()))
    {
        static WARNING: std::sync::Once = std::sync::Once::new();
        WARNING.call_once(|| machine::warn!("cannot write {path}: {error}"));
    }
}
