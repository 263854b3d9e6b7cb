//! `memento run`.

use std::any::Any;
use std::path::{Path, PathBuf};

use engine::system::Exit;
use gdb::Listener;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use linux::Kernel;
use machine::Mode;
use machine::error::Error;
use simulator::Emulator;
use study::console::{FASTER, LONG_RUN, announce, say};
use study::output::Output;
use study::signals;

use super::arguments::{Observers, Run, TraceFormat};
use super::signature::Signature;

/// Instructions between looks at the signals: milliseconds, or a fraction of a second with a trace.
const SLICE: u64 = 1 << 20;

pub fn run(arguments: &Run) -> Result<u8, Error> {
    let (program, options) = (arguments.guest.program(), arguments.guest.options("run")?);
    let emulator = Emulator::load(program, &arguments.shortcuts.apply(options))?;
    let loaded = emulator.system().program();
    let for_gdb = loaded.path.as_deref().filter(|_| loaded.interpreter.is_some());
    let for_gdb = shell_word(for_gdb.unwrap_or(program)) + " ";
    observe(emulator, &arguments.observers, &arguments.core, &arguments.guest.inputs(), &for_gdb)
}

fn kernel(emulator: &mut Emulator) -> Option<&mut Kernel> {
    (emulator.system_mut() as &mut dyn Any).downcast_mut()
}

/// Writes the core of the last process that has crashed, if any has.
fn write_core(emulator: &mut Emulator, output: &Output, path: &Path) -> Result<(), Error> {
    let Some(core) = kernel(emulator).and_then(Kernel::take_core) else { return Ok(()) };
    output.write_whole(&core.bytes)?;
    let sysroot = core.sysroot.map(|path| format!("set sysroot {}", path.display()));
    let setting = sysroot.map(|command| format!("-iex {} ", shell_word(command.as_ref())));
    let (setting, program) = (setting.unwrap_or_default(), shell_word(&core.program));
    say(&format!("wrote a core file: gdb-multiarch {setting}{program} {}", shell_word(path)));
    Ok(())
}

/// Runs a guest that came from `inputs`. `for_gdb` is what gdb needs on its command line.
pub fn observe(
    mut emulator: Emulator,
    observers: &Observers,
    core_path: &Option<PathBuf>,
    inputs: &[&Path],
    for_gdb: &str,
) -> Result<u8, Error> {
    let listener = observers.gdb.map(Listener::bind).transpose()?;
    let outputs =
        [&observers.stats, &observers.trace, &observers.roi_log, core_path, &observers.signature];
    let [stats, trace, regions, core, signature] = Output::prepare(outputs, inputs)?;
    let signature = signature.map(|output| Signature::find(&emulator, output)).transpose()?;
    if core.is_some() {
        let refusal = || Error::Options("--core is for Linux guests".into());
        kernel(&mut emulator).ok_or_else(refusal)?.keep_cores();
    }
    let forwards = listener.is_none() && emulator.system_mut().expect_signals();
    if forwards || stats.is_some() || trace.is_some() || signature.is_some() {
        signals::catch();
    }
    if forwards {
        signals::catch_for_jobs();
    }
    if let Some(trace) = &trace {
        let format = match observers.trace_format {
            TraceFormat::Memento => engine::TraceFormat::Memento,
            TraceFormat::Spike => engine::TraceFormat::Spike,
        };
        emulator.system_mut().machine_mut().set_trace(Box::new(trace.stream()?), format);
    }
    if let Some(regions) = &regions {
        emulator.log_regions(regions.stream()?);
    }
    if let Some(listener) = listener {
        let address = listener.address;
        say(&format!("waiting for gdb: gdb-multiarch {for_gdb}-ex 'target remote {address}'"));
        gdb::serve(&mut emulator, listener, &|| signals::caught().is_some())?;
        if let Some(signal) = signals::caught() {
            emulator.end(Exit::signal(signal));
        }
    }

    let mut forwarder = signals::Forwarder::default();
    let timing = emulator.system().machine().timing.as_ref();
    let is_exact = timing.is_some_and(|timing| !timing.takes_shortcuts());
    let mut advice = (is_exact && emulator.mode() != Mode::Boot).then_some(FASTER);
    let exit = to_the_end(&mut emulator, &mut forwarder, trace.as_ref(), |instructions| {
        advice.take_if(|_| instructions >= LONG_RUN).inspect(|advice| say(advice));
    })?;
    let traced = trace.map_or(Ok(()), |trace| emulator.finish_trace().map_err(|e| trace.error(e)));
    if let Some(stats) = stats.filter(|_| exit.is_some()) {
        stats.write_whole(emulator.stats().to_json().as_bytes())?;
    }
    signature.filter(|_| exit.is_some()).map_or(Ok(()), |own| own.write(&emulator))?;
    if let Some((core, path)) = core.zip(core_path.as_deref()) {
        write_core(&mut emulator, &core, path)?;
    }
    traced?;
    if let Some(regions) = regions.filter(Output::has_failed) {
        return Err(regions.error(std::io::Error::other("a write failed, so regions are missing")));
    }
    drop(emulator);
    forwarder.finish(exit.as_ref());
    Ok(exit.map_or(study::console::OWN_ERROR, |exit| exit.code))
}

/// Runs the guest with the host's signals passed on. It gives up, with no exit, if `log` fails.
pub fn to_the_end(
    emulator: &mut Emulator,
    forwarder: &mut signals::Forwarder,
    log: Option<&Output>,
    mut progress: impl FnMut(u64),
) -> Result<Option<Exit>, Error> {
    let exit = loop {
        if let Some(exit) = emulator.run_for(SLICE)? {
            break Some(exit);
        } else if let Some(signal) = forwarder.forward(emulator.system_mut()) {
            break Some(emulator.end(Exit::signal(signal)));
        } else if log.is_some_and(Output::has_failed) {
            break None;
        }
        progress(emulator.instructions());
    };
    drop(progress);
    exit.iter().for_each(announce);
    Ok(exit)
}

/// A count of millions of instructions, which is drawn only if standard error is a terminal.
pub fn progress() -> impl FnMut(u64) {
    let style = ProgressStyle::with_template("{spinner} {human_pos} M instructions, {elapsed}");
    let bar = ProgressBar::no_length().with_style(style.expect("the template is valid"));
    let bar = bar.with_finish(ProgressFinish::AndClear);
    move |instructions| bar.set_position(instructions / 1_000_000)
}

/// A path as one argument of a command that the user will paste into a shell.
pub fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    let text = if text.starts_with('-') { format!("./{text}") } else { text.into_owned() };
    let plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-+".contains(c));
    if plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
