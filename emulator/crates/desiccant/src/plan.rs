//! A plan for `memento faas`. `docs/reference/formats.md` describes the format.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use engine::options::parse_size;
use linux::heap::Heap;
use machine::error::Error;
use serde::Serialize;
use study::reader::{Reader, Section};
use timing::Config;
use timing::parameters::Unit;
use timing::toml_file::{Span, TomlFile};

use super::platform;
use super::policy::{self, Policy, SECOND};
use super::runtime::Runtime;
use super::traffic::Traffic;

/// Goes up when a key is removed or changes its meaning.
const VERSION: &str = "1";
/// A request must fit a pipe.
const MAX_EVENT: usize = 32 << 10;
const MAX_LIST: usize = 100;

const TOP: &[&str] = &[
    "version",
    "evaluation",
    "define",
    "sysroot",
    "memory",
    "instance_memory",
    "cores",
    "policies",
    "heaps",
    "mode",
    "timeout",
    "profile_invocations",
    "config",
    "set",
    "traffic",
    "desiccant",
    "function",
];
const TRAFFIC: &[&str] =
    &["trace", "rate", "skew", "functions", "invocations", "scale", "warm_up", "seed"];
const DESICCANT: &[&str] = &["threshold", "rise", "ceiling", "timeout", "unmap"];
const FUNCTION: &[&str] = &["name", "file", "handler", "event"];

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    Replay,
    Execute,
}

#[derive(Serialize)]
pub struct Plan {
    pub name: String,
    /// Whether the report sets the results beside the paper's.
    #[serde(skip)]
    pub is_evaluation: bool,
    pub sysroot: PathBuf,
    #[serde(flatten)]
    pub platform: platform::Settings,
    #[serde(skip)]
    pub policies: Vec<(String, Policy)>,
    #[serde(skip)]
    pub heaps: Vec<(String, Heap)>,
    #[serde(skip)]
    pub methods: Vec<Method>,
    #[serde(skip)]
    pub scales: Vec<f64>,
    pub timeout: u64,
    pub profile_invocations: usize,
    pub traffic: Traffic,
    pub functions: Vec<Function>,
    pub config: Config,
}

#[derive(Serialize)]
pub struct Function {
    pub name: String,
    pub file: PathBuf,
    pub runtime: Runtime,
    pub handler: String,
    pub event: String,
    /// Its place in the plan.
    #[serde(skip)]
    pub place: String,
}

fn number(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> {
    move |text| {
        let value = text.replace('_', "").parse().ok().filter(|value| range.contains(value));
        value.ok_or_else(|| format!("expected a number from {} to {}", range.start(), range.end()))
    }
}

fn whole(range: RangeInclusive<u64>) -> impl Fn(&str) -> Result<u64, String> {
    let problem = format!("expected a whole number from {} to {}", range.start(), range.end());
    move |text| text.parse().ok().filter(|value| range.contains(value)).ok_or(problem.clone())
}

fn time(text: &str) -> Result<u64, &'static str> {
    let nanos = Unit::Picoseconds.parse(text).and_then(|time| u64::try_from(time / 1000).ok());
    let nanos = nanos.filter(|&nanos| nanos <= 10_000_000 * SECOND);
    nanos.ok_or("expected a time with its unit, such as 500ms or 60s")
}

fn size(range: RangeInclusive<u64>) -> impl Fn(&str) -> Result<u64, String> {
    let (least, most) = (range.start() >> 20, range.end() >> 20);
    move |text| match parse_size(text)? {
        bytes if range.contains(&bytes) && bytes.is_multiple_of(1 << 20) => Ok(bytes),
        _ => Err(format!("expected whole MiB, from {least} to {most}")),
    }
}

fn one_of<T: Clone>(named: &[(&str, T)]) -> impl Fn(&str) -> Result<(String, T), String> {
    let names = Vec::from_iter(named.iter().map(|(name, _)| *name)).join(" or ");
    move |text| match named.iter().find(|(name, _)| *name == text) {
        Some((_, value)) => Ok((text.into(), value.clone())),
        None => Err(format!("expected {names}")),
    }
}

/// A table that may be missing.
struct Keys<'a>(&'a Reader<'a>, Option<Section<'a>>);

impl Keys<'_> {
    fn item(&self, key: &str) -> Option<&toml_edit::Item> {
        self.1.as_ref()?.get(key)
    }

    fn or<T, E: std::fmt::Display>(
        &self,
        key: &str,
        default: T,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Result<T, Error> {
        self.item(key).map_or(Ok(default), |item| self.0.parsed(item, parse))
    }

    fn list<T>(
        &self,
        key: &str,
        default: &[&str],
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Vec<T>, Error> {
        let default = || Ok(default.iter().map(|&word| (word.into(), None)).collect());
        let words: Vec<(String, _)> =
            self.item(key).map_or_else(default, |item| self.0.choices(item))?;
        let value = |(index, (word, span)): (usize, (String, _))| {
            let parsed = match index {
                MAX_LIST => Err(format!("a list can have at most {MAX_LIST} values")),
                _ => parse(&word).map_err(|problem| format!("`{word}`: {problem}")),
            };
            parsed.map_err(|problem| self.0.file.error(span, problem))
        };
        words.into_iter().enumerate().map(value).collect()
    }

    fn resolve(&self, name: &str, span: Span) -> Result<PathBuf, Error> {
        let path = self.0.directory.join(self.0.existing(name, span)?);
        Ok(path.canonicalize().unwrap_or(path))
    }

    fn path(&self, key: &str) -> Result<Option<PathBuf>, Error> {
        self.item(key).map(|item| self.resolve(&self.0.text(item)?, item.span())).transpose()
    }

    fn paths(&self, key: &str) -> Result<Vec<PathBuf>, Error> {
        let Some(item) = self.item(key) else { return Ok(Vec::new()) };
        match self.0.list(item)? {
            names if names.is_empty() => Err(self.error(key, "the list is empty")),
            names => names.into_iter().map(|(name, span)| self.resolve(&name, span)).collect(),
        }
    }

    fn error(&self, key: &str, problem: &str) -> Error {
        let table = || self.1.as_ref()?.span.clone();
        self.0.file.error(self.item(key).map_or_else(table, |item| item.span()), problem)
    }
}

impl Plan {
    /// `overrides` replace values of `[define]`.
    pub fn read(path: &Path, overrides: &[(String, String)]) -> Result<Self, Error> {
        let file = TomlFile::read(path, "a plan")?;
        let document = file.parse()?;
        let (reader, section) = Reader::open(&file, &document, VERSION, &[TOP], overrides)?;
        let traffic = Keys(&reader, reader.table(&section, "traffic", TRAFFIC)?);
        let desiccant = Keys(&reader, reader.table(&section, "desiccant", DESICCANT)?);
        let named = reader.named(&section, "function", &[FUNCTION])?.into_iter();
        let functions = named
            .map(|(name, own)| function(name, &Keys(&reader, Some(own))))
            .collect::<Result<Vec<_>, _>>()?;
        let top = Keys(&reader, Some(section));
        if functions.is_empty() {
            return Err(top.error("function", "the plan has no [[function]]"));
        }
        let mut settings = reader.machine(top.item("config"))?;
        for (key, item) in reader.entries(top.item("set"))? {
            settings.push(reader.setting(&key, (reader.text(item)?, item.span())));
        }
        let instance_memory = top.or("instance_memory", 256 << 20, size(32 << 20..=64 << 30))?;
        let (usual, usual_memory) = (policy::Settings::default(), instance_memory.max(2 << 30));
        let platform = platform::Settings {
            memory: top.or("memory", usual_memory, size(instance_memory..=1 << 44))?,
            instance_memory,
            cores: top.or("cores", 4, whole(1..=1024))? as usize,
            handlers: functions.len(),
            warm_up: traffic.or("warm_up", 0, time)?,
            desiccant: policy::Settings {
                threshold: desiccant.or("threshold", usual.threshold, number(0.0..=1.0))?,
                rise: desiccant.or("rise", usual.rise, number(0.0..=1000.0))?,
                ceiling: desiccant.or("ceiling", usual.ceiling, number(0.0..=1.0))?,
                timeout: desiccant.or("timeout", usual.timeout, time)?,
                unmap: desiccant.or("unmap", usual.unmap, str::parse)?,
            },
        };
        let traces = traffic.paths("trace")?;
        let trace = traces.first().cloned();
        for key in ["rate", "skew"] {
            if trace.is_some() && traffic.item(key).is_some() {
                let problem = "this is for synthetic traffic; `scale` speeds a trace up";
                return Err(traffic.error(key, problem));
            }
        }
        let (most_functions, most_invocations) =
            if trace.is_some() { (1000, u64::MAX) } else { (functions.len() as u64, 10_000) };
        let methods = [("replay", Method::Replay), ("execute", Method::Execute)];
        let methods = top.list("mode", &["replay"], one_of(&methods))?;
        let policies = Policy::NAMED.map(|(name, _)| name);
        let hardware = study::designs().heaps().filter(|own| own.is_front_end);
        let hardware = hardware.map(|own| (own.name, Heap::Own(own)));
        let heaps = Vec::from_iter([("system", Heap::System)].into_iter().chain(hardware));
        Ok(Self {
            name: path.display().to_string(),
            is_evaluation: top.or("evaluation", false, str::parse)?,
            sysroot: top.path("sysroot")?.ok_or_else(|| {
                top.error("sysroot", "the plan needs a sysroot that has the runtimes")
            })?,
            platform,
            policies: top.list("policies", &policies, one_of(&Policy::NAMED))?,
            heaps: top.list("heaps", &["system"], one_of(&heaps))?,
            methods: methods.into_iter().map(|(_, method)| method).collect(),
            scales: traffic.list("scale", &["1"], number(0.001..=1e6))?,
            timeout: top.or("timeout", 3 * SECOND, time)?,
            profile_invocations: top.or("profile_invocations", 100, whole(2..=10_000))? as usize,
            traffic: Traffic {
                rate: traffic.or("rate", 10.0, number(0.001..=1e6))?,
                skew: traffic.or("skew", 1.0, number(0.0..=10.0))?,
                functions: traffic.or("functions", most_functions, whole(1..=100_000))? as usize,
                invocations: traffic.or("invocations", most_invocations, whole(1..=1 << 40))?,
                seed: traffic.or("seed", 0, str::parse)?,
                trace,
                traces,
            },
            functions,
            config: study::config().apply(&settings)?,
        })
    }
}

fn function(name: String, keys: &Keys) -> Result<Function, Error> {
    let text = |text: &str| Ok::<_, String>(text.to_owned());
    let file = keys.path("file")?.ok_or_else(|| keys.error("file", "this function has no file"))?;
    let runtime = Runtime::of(&file).filter(|_| file.is_file());
    let runtime = runtime.ok_or_else(|| {
        keys.error("file", "expected a file that ends in .js, .cjs, .mjs, .py or .java")
    })?;
    // JSON has line breaks only between its values.
    let event = keys.or("event", "null".into(), text)?.replace(['\n', '\r'], " ");
    if event.len() > MAX_EVENT {
        return Err(keys.error("event", "an event can have at most 32 KiB"));
    } else if let Err(error) = serde_json::from_str::<serde::de::IgnoredAny>(&event) {
        return Err(keys.error("event", &format!("the event is no JSON: {error}")));
    }
    let place = keys.0.file.place(keys.item("file").and_then(|item| item.span()));
    let handler = keys.or("handler", "handler".into(), text)?;
    Ok(Function { name, file, runtime, handler, event, place })
}
