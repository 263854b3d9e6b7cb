//! `--config` and `--set`, and `memento config`.

use std::path::PathBuf;

use clap::Args;
use machine::error::Error;
use simulator::Storage;
use timing::Config;

#[derive(Args)]
pub struct Parameters {
    /// Turn the timing model on, for the machine `paper` or `server`, or with the parameters in a TOML file
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The same with one parameter, such as l1d.size=64KiB. `memento config` lists the keys
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl Parameters {
    /// What the two flags give, if either is there. A command calls it just once, however many runs
    /// follow: the file may be a pipe.
    pub fn read(&self) -> Result<Option<Config>, Error> {
        let config = match &self.config {
            Some(path) => study::config().with_file(path)?,
            None if self.set.is_empty() => return Ok(None),
            None => study::config(),
        };
        config.with(&self.set.iter().map(String::as_str).collect::<Vec<_>>()).map(Some)
    }
}

pub fn config(parameters: &Parameters) -> Result<u8, Error> {
    let config = parameters.read()?.unwrap_or_else(study::config);
    let mut text = config.to_toml();
    text += "\n# The storage that these parameters give the added hardware. Area and power are estimates.\n";
    for Storage { name, bits, estimates } in study::designs().storage(None, &config) {
        let estimates =
            estimates.map(|[area, power]| format!(", about {area:.4} mm2 and {power:.2} mW"));
        let kilobytes = bits as f64 / 8000.0;
        text +=
            &format!("# {name}: {bits} bits, {kilobytes:.1} KB{}\n", estimates.unwrap_or_default());
    }
    study::console::print(&text).map(|()| 0)
}
