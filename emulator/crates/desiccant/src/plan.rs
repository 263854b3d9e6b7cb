//! A plan for `memento faas`. `docs/reference/formats.md` describes the format.

use std::path::{Path, PathBuf};

use linux::heap::Heap;
use machine::error::Error;
use serde::Serialize;
use study::reader::Reader;
use timing::Config;
use timing::toml_file::TomlFile;

use super::chain::Chains;
use super::keys::{Keys, number, one_of, size, time, whole};
use super::platform;
use super::policy::{self, Policy, SECOND};
use super::runtime::Runtime;
use super::traffic::Traffic;

/// Goes up when a key is removed or changes its meaning.
const VERSION: &str = "1";
/// A request must fit a pipe.
pub const MAX_EVENT: usize = 32 << 10;
/// Of a profile, as in the paper.
pub const USUAL_INVOCATIONS: usize = 100;
const MAX_RUNS: usize = 10_000;

const TOP: &[&str] = &[
    "version",
    "evaluation",
    "define",
    "sysroot",
    "memory",
    "instance_memory",
    "instance_cpu",
    "reserve",
    "cores",
    "policies",
    "heaps",
    "mode",
    "timeout",
    "profile_invocations",
    "swap_latency",
    "config",
    "set",
    "traffic",
    "desiccant",
    "function",
];
const TRAFFIC: &[&str] =
    &["trace", "rate", "skew", "functions", "invocations", "scale", "warm_up", "seed"];
const DESICCANT: &[&str] = &["threshold", "rise", "ceiling", "timeout", "unmap"];
const FUNCTION: &[&str] = &["name", "file", "handler", "event", "next"];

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
    /// With the first of `memories` and of `instance_memories`.
    #[serde(flatten)]
    pub platform: platform::Settings,
    #[serde(skip)]
    pub memories: Vec<u64>,
    #[serde(skip)]
    pub instance_memories: Vec<u64>,
    #[serde(skip)]
    pub seeds: Vec<u64>,
    #[serde(skip)]
    pub chains: Chains,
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
    /// The nanoseconds of a read from the swap device.
    pub swap_latency: u64,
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
    /// The function that gets its answer.
    pub next: Option<String>,
    /// Its place in the plan.
    #[serde(skip)]
    pub place: String,
}

/// What makes instances differ, so that each needs profiles of its own.
#[derive(Clone, Copy, PartialEq, Serialize)]
pub struct Setup<'a> {
    pub heap: &'a str,
    pub instance_memory: u64,
    #[serde(skip)]
    pub heap_index: usize,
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
        let named = Vec::from_iter(named.map(|(name, own)| (name, Keys(&reader, Some(own)))));
        let functions = named.iter().map(|(name, keys)| function(name.clone(), keys));
        let functions = functions.collect::<Result<Vec<_>, _>>()?;
        let top = Keys(&reader, Some(section));
        if functions.is_empty() {
            return Err(top.error("function", "the plan has no [[function]]"));
        }
        let chains = chains(&named)?;
        let mut settings = reader.machine(top.item("config"))?;
        for (key, item) in reader.entries(top.item("set"))? {
            settings.push(reader.setting(&key, (reader.text(item)?, item.span())));
        }
        let instance_memories =
            top.list("instance_memory", &["256MiB"], size(32 << 20..=64 << 30))?;
        let largest = instance_memories.iter().copied().max().unwrap_or_default();
        let (usual, usual_memory) = (policy::Settings::default(), largest.max(2 << 30).to_string());
        let reserve = top.or("reserve", true, str::parse)?;
        let memories = top.list("memory", &[&usual_memory], |text| match reserve {
            true => size(largest..=1 << 44)(text)
                .map_err(|problem| problem + ", to hold instance_memory"),
            false => size(1 << 20..=1 << 44)(text),
        })?;
        let seeds = traffic.list("seed", &["0"], whole(0..=u64::MAX))?;
        let platform = platform::Settings {
            memory: memories[0],
            instance_memory: instance_memories[0],
            reserve,
            cores: top.or("cores", 4, whole(1..=1024))? as usize,
            instance_cpu: top.or("instance_cpu", 1.0, number(0.01..=1.0))?,
            memory_error: 0.0,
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
            if trace.is_some() { (1000, u64::MAX) } else { (chains.all().len() as u64, 10_000) };
        let methods = [("replay", Method::Replay), ("execute", Method::Execute)];
        let methods = top.list("mode", &["replay"], one_of(&methods))?;
        let policies = Policy::NAMED.map(|(name, _)| name);
        let hardware = study::designs().heaps().filter(|own| own.is_front_end);
        let hardware = hardware.map(|own| (own.name, Heap::Own(own)));
        let heaps = Vec::from_iter([("system", Heap::System)].into_iter().chain(hardware));
        let plan = Self {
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
            profile_invocations: top.or(
                "profile_invocations",
                USUAL_INVOCATIONS as u64,
                whole(2..=10_000),
            )? as usize,
            swap_latency: top.or("swap_latency", 100_000, time)?,
            traffic: Traffic {
                rate: traffic.or("rate", 10.0, number(0.001..=1e6))?,
                skew: traffic.or("skew", 1.0, number(0.0..=10.0))?,
                functions: traffic.or("functions", most_functions, whole(1..=100_000))? as usize,
                invocations: traffic.or("invocations", most_invocations, whole(1..=1 << 40))?,
                seed: seeds[0],
                trace,
                traces,
            },
            functions,
            config: study::config().apply(&settings)?,
            memories,
            instance_memories,
            seeds,
            chains,
        };
        let Self { memories, scales, seeds, policies, methods, .. } = &plan;
        let lists = [memories.len(), scales.len(), seeds.len(), policies.len(), methods.len()];
        if plan.setups().count() * lists.iter().product::<usize>() > MAX_RUNS {
            return Err(top.error("memory", "the plan's lists make more than 10,000 runs"));
        }
        Ok(plan)
    }

    pub fn setups(&self) -> impl Iterator<Item = Setup<'_>> {
        self.heaps.iter().enumerate().flat_map(move |(heap_index, (heap, _))| {
            let sizes = self.instance_memories.iter();
            sizes.map(move |&instance_memory| Setup { heap, instance_memory, heap_index })
        })
    }
}

fn chains(functions: &[(String, Keys)]) -> Result<Chains, Error> {
    let find = |name: &str| {
        let index = functions.iter().position(|(own, _)| own == name);
        index.map(Some).ok_or("the plan has no function of that name")
    };
    let next = functions.iter().map(|(_, keys)| keys.or("next", None, find));
    let chains = Chains::new(next.collect::<Result<_, _>>()?)
        .map_err(|(index, problem)| functions[index].1.error("next", problem))?;
    let later = chains.all().flat_map(|chain| chain.into_iter().skip(1));
    let with_event =
        later.map(|index| &functions[index].1).find(|keys| keys.item("event").is_some());
    match with_event {
        Some(keys) => Err(keys.error(
            "event",
            "this function's event is the answer of the one before it in its chain",
        )),
        None => Ok(chains),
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
    let next = keys.or("next", None, |name| text(name).map(Some))?;
    Ok(Function { name, file, runtime, handler, event, next, place })
}
