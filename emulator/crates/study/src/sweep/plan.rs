//! A plan, and the jobs that it stands for. `docs/guides/sweep.md` describes the format.

use std::collections::BTreeMap;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use engine::options::{Options, parse_size};
use linux::heap::Heap;
use machine::error::Error;
use timing::toml_file::{Span, TomlFile};
use timing::{Config, Setting};
use toml_edit::Item;

use super::derived::{BASE, Derived, Part};
use super::task::{LEARNED, ORACLE, Task};
use crate::interval::{MAX_RUNS, RUNS};
use crate::reader::{Reader, Section};

/// Goes up when a key is removed or changes its meaning.
const VERSION: &str = "1";
const MAX_JOBS: usize = 100_000;

const TOP: &[&str] = &[
    "version",
    "evaluation",
    "pareto",
    "choose_on",
    "define",
    "libraries",
    "parameters",
    "program",
    "variant",
];
const PROGRAM: &[&str] = &["name", "group", "command"];
const VARIANT: &[&str] = &["name", "programs", "own_baseline"];
/// A variant's value overrides a program's, and that the plan's. The last four add up.
const ANYWHERE: &[&str] = &[
    "heaps",
    "sysroot",
    "config",
    "harts",
    "memory",
    "seed",
    "date",
    "runs",
    "max_instructions",
    "roi",
    "sample",
    "fast_forward",
    "stdin",
    "profile",
    "lifetimes",
    "inputs",
    "training_env",
    "env",
    "set",
];

/// Options of a run that can be crossed, as parameters can.
const AXES: [&str; 2] = ["seed", "harts"];

/// In a variant, the program's first heap.
const BASELINE: &str = "baseline";

pub struct Plan {
    pub name: String,
    /// Whether the report sets the results beside the paper's.
    pub is_evaluation: bool,
    /// Whether it sets the designs side by side, with their Pareto front.
    pub has_front: bool,
    pub jobs: Vec<Job>,
}

pub struct Job {
    pub program: String,
    pub group: String,
    /// Empty for none.
    pub variant: String,
    pub heap: String,
    /// Each of the plan's parameters, with its value.
    pub point: Vec<(String, String)>,
    /// Whether `--only` leaves it in.
    pub is_chosen: bool,
    /// Whether `choose_on` names its program.
    pub chooses: bool,
    /// The index of the job that this one is measured against, which may be its own.
    pub baseline: usize,
    pub config: Config,
    pub task: Task,
    /// Files and folders that the result depends on, beyond those that the task names.
    pub inputs: Vec<PathBuf>,
    /// The program's place in the plan.
    pub place: String,
}

impl Job {
    /// What tells it from the other jobs of its program.
    pub fn case(&self) -> String {
        let names =
            [&self.heap, &self.variant].into_iter().filter(|name| !name.is_empty()).cloned();
        let point = self.point.iter().map(|(key, value)| format!("{key}={value}"));
        Vec::from_iter(names.chain(point)).join(", ")
    }
}

impl Plan {
    /// `overrides` replace values of `[define]`. Unless it is empty, `only` names the programs
    /// or groups that are chosen. The files of the others need not exist, nor any unless the jobs `will_run`.
    pub fn read(
        path: &Path,
        overrides: &[(String, String)],
        only: &[String],
        will_run: bool,
    ) -> Result<Self, Error> {
        let file = TomlFile::read(path, "a plan")?;
        let document = file.parse()?;
        if !document.contains_key(BASE) {
            return Self::expand(&file, overrides, &Part::default(), only, will_run);
        }
        let Derived { base, definitions, part } = Derived::read(&file, &document, VERSION)?;
        let (base, overrides) =
            (TomlFile::read(&base, "a plan")?, [&definitions, overrides].concat());
        let plan = Self::expand(&base, &overrides, &part, only, will_run)?;
        Ok(Self { name: path.display().to_string(), ..plan })
    }

    fn expand(
        file: &TomlFile,
        overrides: &[(String, String)],
        part: &Part,
        only: &[String],
        will_run: bool,
    ) -> Result<Self, Error> {
        let document = file.parse()?;
        if let Some(item) = document.get(BASE) {
            return Err(
                file.error(item.span(), "based_on cannot name a plan that has based_on itself")
            );
        } else if let Some(item) = document.get("only").or(document.get("without")) {
            return Err(file.error(item.span(), "`only` and `without` need based_on"));
        }
        let (reader, top) = Reader::open(file, &document, VERSION, &[TOP, ANYWHERE], overrides)?;
        let points = cross(&reader, &top)?;
        let switch = |key| top.get(key).map_or(Ok(false), |item| reader.parsed(item, str::parse));
        let (is_evaluation, has_front) = (switch("evaluation")?, switch("pareto")?);
        if let Some(item) = top.get("choose_on").filter(|_| !has_front) {
            return Err(file.error(item.span(), "choose_on needs pareto = true"));
        }
        let jobs =
            Expander { reader, top, jobs: Vec::new() }.expand(&points, part, only, will_run)?;
        Ok(Self { name: file.path.display().to_string(), is_evaluation, has_front, jobs })
    }
}

/// Every combination of the values in `[parameters]` and of the axes at the top.
fn cross(reader: &Reader, top: &Section) -> Result<Vec<Vec<Setting>>, Error> {
    let (mut keys, mut points) = (Vec::new(), vec![Vec::new()]);
    let list = |key: &str| Some((key.into(), top.get(key).filter(|item| item.is_array())?));
    let lists = AXES.into_iter().filter_map(list);
    for (key, item) in lists.chain(reader.entries(top.get("parameters"))?) {
        if keys.contains(&key) {
            return Err(reader.file.error(item.span(), format!("`{key}` is given twice")));
        }
        let values = reader.choices(item)?;
        if points.len() * values.len() > MAX_JOBS {
            return Err(too_many(reader, item.span()));
        }
        let settings = Vec::from_iter(values.into_iter().map(|value| reader.setting(&key, value)));
        let pairs =
            points.iter().flat_map(|point| settings.chunks(1).map(move |last| [point, last]));
        points = pairs.map(|parts| parts.concat()).collect();
        keys.push(key);
    }
    Ok(points)
}

fn too_many(reader: &Reader, span: Span) -> Error {
    reader.file.error(span, format!("a plan can have at most {MAX_JOBS} jobs"))
}

struct Expander<'a> {
    reader: Reader<'a>,
    top: Section<'a>,
    jobs: Vec<Job>,
}

impl Expander<'_> {
    fn expand(
        mut self,
        points: &[Vec<Setting>],
        part: &Part,
        only: &[String],
        will_run: bool,
    ) -> Result<Vec<Job>, Error> {
        let file = self.reader.file;
        let programs = self.reader.named(&self.top, "program", &[PROGRAM, ANYWHERE])?;
        let mut variants = self.reader.named(&self.top, "variant", &[VARIANT, ANYWHERE])?;
        for (name, place) in &part.without {
            let index = variants.iter().position(|(own, _)| own == name);
            let unknown = || Error::Options(format!("{place}the plan has no variant `{name}`"));
            variants.remove(index.ok_or_else(unknown)?);
        }
        if programs.is_empty() {
            return Err(file.error(None, "the plan has no [[program]]"));
        }
        let groups = programs.iter().map(|(_, program)| self.group(program));
        let groups = groups.collect::<Result<Vec<_>, _>>()?;
        let is_known =
            |name: &String| groups.contains(name) || programs.iter().any(|(own, _)| own == name);
        let unknown = |name: &str| format!("the plan has no program or group `{name}`");
        let mut members = Vec::new();
        let lists = variants.iter().map(|(_, variant)| variant.get("programs"));
        for list in lists.chain([self.top.get("choose_on")]) {
            let named = list.map(|item| self.reader.choices(item)).transpose()?;
            if let Some((name, span)) = named.iter().flatten().find(|(name, _)| !is_known(name)) {
                return Err(file.error(span.clone(), unknown(name)));
            }
            members.push(named);
        }
        let (choosing, mut leaves_some) = (members.pop().flatten(), false);
        if let Some((name, place)) = part.only.iter().find(|(name, _)| !is_known(name)) {
            return Err(Error::Options(format!("{place}{}", unknown(name))));
        }
        let kept = programs.iter().zip(&groups).filter(|((name, _), group)| part.has(name, group));
        let is_kept =
            |name: &String| kept.clone().any(|((own, _), group)| own == name || group == name);
        if let Some(name) = only.iter().find(|&name| !is_kept(name)) {
            return Err(Error::Options(format!("--only: {}", unknown(name))));
        }
        for (program, group) in kept {
            let is_chosen = only.is_empty() || only.contains(&program.0) || only.contains(group);
            self.reader.checks_paths = is_chosen && will_run;
            let is_member = |named: &Option<Vec<(String, Span)>>| {
                let mut names = named.iter().flatten();
                named.is_none() || names.any(|(name, _)| name == group || *name == program.0)
            };
            let own = variants.iter().zip(&members).filter(|(_, named)| is_member(named));
            let cases: Vec<_> =
                [None].into_iter().chain(own.map(|(variant, _)| Some(variant))).collect();
            let first = self.jobs.len();
            let added = points.iter().try_for_each(|point| {
                let baseline = self.jobs.len();
                cases.iter().try_for_each(|&variant| self.add(program, variant, point, baseline))
            });
            match added {
                // A mistake in a program that is left out holds nothing up.
                Err(_) if !is_chosen => self.jobs.truncate(first),
                added => added?,
            }
            let chooses = choosing.is_some() && is_member(&choosing);
            self.jobs[first..]
                .iter_mut()
                .for_each(|job| (job.is_chosen, job.chooses) = (is_chosen, chooses));
            leaves_some |= !chooses;
        }
        if let Some(item) = self.top.get("choose_on").filter(|_| !leaves_some) {
            return Err(file.error(item.span(), "choose_on leaves no program to judge the choice"));
        }
        Ok(self.jobs)
    }

    fn group(&self, program: &Section) -> Result<String, Error> {
        program.get("group").map_or(Ok(String::new()), |item| self.reader.text(item))
    }

    /// Adds a job for each heap.
    fn add(
        &mut self,
        (name, program): &(String, Section),
        variant: Option<&(String, Section)>,
        point: &[Setting],
        baseline: usize,
    ) -> Result<(), Error> {
        let top = self.top.clone();
        let layers: Vec<_> =
            [&top, program].into_iter().chain(variant.map(|(_, own)| own)).collect();
        let heaps = match layers.iter().rev().find_map(|layer| layer.get("heaps")) {
            Some(item) => self.reader.choices(item)?,
            None => {
                let hardware =
                    crate::designs().heaps().filter(|own| own.is_front_end).map(|own| own.name);
                ["system"].into_iter().chain(hardware).map(|heap| (heap.into(), None)).collect()
            }
        };
        let is_apart = variant.and_then(|(_, own)| own.get("own_baseline"));
        let is_apart = is_apart.map_or(Ok(false), |item| self.reader.parsed(item, str::parse))?;
        let against = if is_apart { self.jobs.len() } else { baseline };
        for (mut heap, span) in heaps {
            if heap == BASELINE && variant.is_some() && baseline < self.jobs.len() {
                heap.clone_from(&self.jobs[baseline].heap);
            }
            if self.jobs.len() == MAX_JOBS {
                return Err(too_many(&self.reader, program.span.clone()));
            }
            self.reader.defined.insert("heap".into(), heap.clone());
            let (task, config) = self.task(&layers, point, self.resolve(&heap, span)?)?;
            let mut inputs = Vec::new();
            for item in layers.iter().filter_map(|layer| layer.get("inputs")) {
                for (path, span) in self.reader.list(item)? {
                    inputs.push(self.reader.existing(&path, span)?.into());
                }
            }
            self.jobs.push(Job {
                program: name.clone(),
                group: self.group(program)?,
                variant: variant.map(|(name, _)| name.clone()).unwrap_or_default(),
                point: point.iter().map(|s| (s.key.clone(), s.value.clone())).collect(),
                is_chosen: false,
                chooses: false,
                place: self.reader.file.place(program.get("command").and_then(Item::span)),
                heap,
                baseline: against,
                config,
                task,
                inputs,
            });
        }
        Ok(())
    }

    /// A heap as `--heap` takes it.
    fn resolve(&self, heap: &str, span: Span) -> Result<String, Error> {
        let (reader, designs) = (&self.reader, crate::designs());
        let libraries = reader.entries(self.top.get("libraries"))?;
        if let Some((_, item)) = libraries.iter().find(|(name, _)| name == heap) {
            return reader.existing(&reader.text(item)?, item.span());
        }
        match designs.heap(heap.as_ref()) {
            Some(Heap::Library(_)) => reader.existing(heap, span),
            Some(_) => Ok(heap.into()),
            None => {
                let names = designs.heap_names().join(", ");
                let expected = format!("{names}, unchanged, a name in [libraries], or a path");
                Err(reader.file.error(span, format!("`{heap}` is no heap: expected {expected}")))
            }
        }
    }

    fn task(
        &self,
        layers: &[&Section],
        point: &[Setting],
        heap: String,
    ) -> Result<(Task, Config), Error> {
        let (reader, program, defaults) = (&self.reader, layers[1], Options::default());
        let last = |key| layers.iter().rev().find_map(|layer| layer.get(key));
        let place = |key| reader.file.place(last(key).and_then(Item::span));
        let refuse = |key, problem: &str| Err(Error::Options(place(key) + problem));
        let text = |key| last(key).map(|item| reader.text(item)).transpose();
        let path = |key| {
            last(key).map(|item| reader.existing(&reader.text(item)?, item.span())).transpose()
        };
        let number = |key| last(key).map(|item| reader.parsed(item, str::parse::<u64>)).transpose();
        let switch = |key| last(key).map_or(Ok(false), |item| reader.parsed(item, str::parse));
        // As with a parameter, a point overrides the plan and the program, and a variant overrides a point.
        let axis = |key: &'static str, default: u64| {
            let is_varied = layers[2..].iter().any(|variant| variant.get(key).is_some());
            match point.iter().find(|setting| setting.key == key && !is_varied) {
                Some(Setting { value, place, .. }) => value
                    .parse()
                    .map(|number| (number, place.clone()))
                    .map_err(|problem| Error::Options(format!("{place}`{value}`: {problem}"))),
                None => Ok((number(key)?.unwrap_or(default), place(key))),
            }
        };
        let (harts, harts_place) = axis("harts", defaults.harts as u64)?;
        let runs = number("runs")?.unwrap_or(RUNS);
        if !(1..=MAX_RUNS).contains(&runs) {
            return refuse("runs", &format!("runs must be from 1 to {MAX_RUNS}, not {runs}"));
        }
        let predicts =
            crate::designs().heaps().any(|own| own.takes_predictions && own.name == heap);
        let lifetimes = match if predicts { text("lifetimes")? } else { None } {
            Some(name) if name != LEARNED && name != ORACLE => path("lifetimes")?,
            other => other,
        };
        let mut env = BTreeMap::from([("PATH".into(), "/usr/bin:/bin".into())]);
        let (mut training_env, mut settings) = (BTreeMap::new(), reader.machine(last("config"))?);
        for (index, layer) in layers.iter().enumerate() {
            let training = layer.get("training_env").filter(|_| lifetimes.is_some());
            for (variables, table) in [(&mut training_env, training), (&mut env, layer.get("env"))]
            {
                for (name, item) in reader.entries(table)? {
                    variables.insert(name, reader.text(item)?);
                }
            }
            for (key, item) in reader.entries(layer.get("set"))? {
                settings.push(reader.setting(&key, (reader.text(item)?, item.span())));
            }
            if index == 1 {
                settings.extend(point.iter().filter(|s| !AXES.contains(&&*s.key)).cloned());
            }
        }
        let item = program.get("command");
        let command =
            item.filter(|item| item.is_array()).map_or(Ok(Vec::new()), |item| reader.list(item))?;
        if command.is_empty() {
            let span = item.map_or(program.span.clone(), Item::span);
            return Err(reader
                .file
                .error(span, r#"expected command = ["PROGRAM", "ARGUMENT", ...]"#));
        }
        let task = Task {
            directory: reader.directory.clone(),
            command: command.into_iter().map(|(word, _)| word).collect(),
            heap,
            env,
            lifetimes,
            training_env,
            settings: settings.iter().map(|s| format!("{}={}", s.key, s.value)).collect(),
            sysroot: path("sysroot")?,
            stdin: path("stdin")?,
            harts: harts as usize,
            memory: last("memory")
                .map_or(Ok(defaults.memory), |item| reader.parsed(item, parse_size))?,
            seed: axis("seed", defaults.seed)?.0,
            date: last("date")
                .map(|item| {
                    reader.parsed(item, |text| text.parse::<engine::Date>().map(|_| text.into()))
                })
                .transpose()?,
            runs,
            prepare: None,
            max_instructions: number("max_instructions")?,
            roi: text("roi")?,
            sample: switch("sample")?,
            fast_forward: switch("fast_forward")?,
            profile: switch("profile")?,
        };
        for (place, options) in [
            (harts_place, Options { harts: task.harts, ..defaults.clone() }),
            (place("memory"), Options { memory: task.memory, ..defaults }),
        ] {
            options.check().map_err(|error| Error::Options(format!("{place}{error}")))?;
        }
        if task.profile && (task.sample || task.fast_forward) {
            return refuse(
                "profile",
                "a profile needs exact timing: set sample and fast_forward to false for it",
            );
        }
        let stdin =
            task.stdin.as_ref().and_then(|path| reader.directory.join(path).metadata().ok());
        if stdin.is_some_and(|stdin| stdin.file_type().is_fifo()) {
            return refuse("stdin", "the runs cannot each read all of a pipe: use a file");
        }
        Ok((task, crate::config().apply(&settings)?))
    }
}
