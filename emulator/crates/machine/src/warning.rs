//! The emulator's own warnings. They go to the log, unless a caller collects them.

use std::cell::Cell;

type Sink = Box<dyn FnMut(String)>;

thread_local! {
    static SINK: Cell<Option<Sink>> = const { Cell::new(None) };
}

/// Takes the arguments of `format!`.
#[macro_export]
macro_rules! warn {
    ($($arguments:tt)*) => { $crate::warning::emit(format!($($arguments)*)) };
}

pub fn emit(warning: String) {
    match SINK.take() {
        Some(mut sink) => {
            sink(warning);
            SINK.set(Some(sink));
        }
        None => log::warn!("{warning}"),
    }
}

/// Gives `sink` the warnings of this thread while it does `work`.
pub fn diverted<T>(sink: impl FnMut(String) + 'static, work: impl FnOnce() -> T) -> T {
    let outer = SINK.replace(Some(Box::new(sink)));
    let done = work();
    SINK.set(outer);
    done
}

/// For a trial of something that will give its warnings when it is done for real.
pub fn quietly<T>(work: impl FnOnce() -> T) -> T {
    diverted(drop, work)
}
