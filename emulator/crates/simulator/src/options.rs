//! The designs that a build has, and what a user chooses among them for a run.

use std::ffi::OsStr;
use std::ops::{Deref, DerefMut};
use std::path::{Path, PathBuf};

use engine::Hardware;
use linux::driver::Driver;
use linux::heap::{Allocator, Choice, Heap};
use linux::{Kernel, first_program};
use machine::elf::Program;
use machine::error::Error;
use machine::extension::Isa;
use timing::Config;

use crate::stats::KEYS;

/// What one paper adds to a run.
pub struct Design {
    pub hardware: Option<&'static Hardware>,
    pub driver: Option<&'static Driver>,
    pub heap: Option<&'static Allocator>,
    /// The tables that its hardware has on a machine with these parameters.
    pub storage: fn(&Config) -> Vec<Storage>,
}

/// What one table in hardware costs.
#[derive(Clone, Copy)]
pub struct Storage {
    pub name: &'static str,
    pub bits: u64,
    /// Square millimetres and milliwatts, if they can be estimated.
    pub estimates: Option<[f64; 2]>,
}

impl Design {
    pub const NONE: Self =
        Self { hardware: None, driver: None, heap: None, storage: |_| Vec::new() };
}

#[derive(Clone, Copy)]
pub struct Catalogue(pub &'static [Design]);

impl Catalogue {
    fn hardware(self) -> impl Iterator<Item = &'static Hardware> {
        self.0.iter().filter_map(|design| design.hardware)
    }

    pub fn heaps(self) -> impl Iterator<Item = &'static Allocator> {
        self.0.iter().filter_map(|design| design.heap)
    }

    pub fn isa(self) -> Result<Isa, Error> {
        Isa::new(self.hardware().map(|design| &design.additions).collect())
    }

    /// That of the design which has this heap, or of all.
    pub fn storage(self, heap: Option<&Heap>, config: &Config) -> Vec<Storage> {
        let is_meant = |design: &&Design| match heap {
            Some(Heap::Unchanged) => design.hardware.is_some(),
            _ => heap.is_none_or(|heap| design.heap.map(Heap::Own).as_ref() == Some(heap)),
        };
        self.0.iter().filter(is_meant).flat_map(|design| (design.storage)(config)).collect()
    }

    /// The default parameters, with those of all designs.
    pub fn config(self) -> Config {
        let mut config = Config::default();
        self.teach(&mut config);
        config
    }

    fn teach(self, config: &mut Config) {
        self.hardware().for_each(|design| config.know(design.parameters));
        self.heaps().for_each(|heap| config.know(heap.parameters));
    }

    /// The names that [`Self::heap`] knows, without `unchanged`, which only some commands take.
    pub fn heap_names(self) -> Vec<&'static str> {
        let mut names = Vec::from_iter(self.heaps().map(|heap| heap.name));
        names.insert(names.len().min(1), "system");
        names
    }

    /// The heap of this name, or the library at this path.
    pub fn heap(self, text: &OsStr) -> Option<Heap> {
        match text.as_encoded_bytes() {
            b"unchanged" => Some(Heap::Unchanged),
            b"system" => Some(Heap::System),
            path if path.contains(&b'/') || path.contains(&b'.') => {
                Some(Heap::Library(text.into()))
            }
            _ => self.heaps().find(|heap| heap.name == text).map(Heap::Own),
        }
    }

    pub fn options(self) -> Options {
        Options {
            base: Default::default(),
            heap: Heap::Unchanged,
            model: None,
            oracle: None,
            catalogue: self,
        }
    }
}

/// The settings of a run. It derefs to those that do not depend on its heap.
#[derive(Clone)]
pub struct Options {
    pub base: engine::options::Options,
    pub heap: Heap,
    pub model: Option<PathBuf>,
    pub oracle: Option<PathBuf>,
    pub catalogue: Catalogue,
}

impl Deref for Options {
    type Target = engine::options::Options;

    fn deref(&self) -> &Self::Target {
        &self.base
    }
}

impl DerefMut for Options {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.base
    }
}

impl Options {
    pub(crate) fn choice(&self) -> Choice {
        Choice { heap: self.heap.clone(), model: self.model.clone(), oracle: self.oracle.clone() }
    }

    /// The model's parameters, after turning it on if it is off.
    pub fn timed(&mut self) -> &mut Config {
        self.base.timing.get_or_insert_with(|| self.catalogue.config())
    }

    /// The machine that they come to, with the catalogue's hardware and whatever the heap asks for.
    pub fn machine(&self) -> engine::options::Options {
        let (mut machine, choice) = (self.base.clone(), self.choice());
        machine.hardware.splice(..0, self.catalogue.hardware());
        machine.hides_allocators = self.heap == Heap::System;
        if let Some(config) = &mut machine.timing {
            self.catalogue.teach(config);
            machine.hardware.iter().for_each(|design| config.know(design.parameters));
        }
        choice.allocator().into_iter().for_each(|heap| (heap.adjust)(&choice, &mut machine));
        machine
    }

    /// Refuses values that no machine can be built from.
    pub fn check(&self) -> Result<(), Error> {
        let problem = if self.model.is_some() && self.oracle.is_some() {
            "--model and --oracle both predict lifetimes: give one".to_owned()
        } else if (self.model.is_some() || self.oracle.is_some())
            && !matches!(self.heap, Heap::Own(heap) if heap.takes_predictions)
        {
            let name =
                self.catalogue.heaps().find(|heap| heap.takes_predictions).map(|heap| heap.name);
            name.map_or("no heap takes --model or --oracle".into(), |name| {
                format!("--model and --oracle are for the heap `{name}`")
            })
        } else if self.oracle.is_some() && self.timing.is_none() {
            "an oracle needs timing".to_owned()
        } else {
            return self.check_hardware().and_then(|()| self.machine().check());
        };
        Err(Error::Options(problem))
    }

    /// A user's design may take no key that the statistics or the parameters have already.
    fn check_hardware(&self) -> Result<(), Error> {
        let is_word = |word: &str| {
            !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        };
        let mut keys = Vec::from_iter(self.catalogue.config().parameters().map(|known| known.key));
        let names = Vec::from_iter(self.catalogue.heaps().map(|heap| heap.name).chain(KEYS));
        for design in &self.hardware {
            let name = design.additions.name;
            let refuse = |what: &str| Err(Error::Options(format!("extension {name}: {what}")));
            if !is_word(name) || names.contains(&name) {
                return refuse("its name must be one word that is no key of the statistics yet");
            }
            for key in design.parameters.iter().map(|parameter| parameter.key) {
                let halves = key.split_once('.');
                if keys.contains(&key)
                    || !halves.is_some_and(|(table, own)| is_word(table) && is_word(own))
                {
                    return refuse(&format!("`{key}` must be a new key of the form table.name"));
                }
                keys.push(key);
            }
        }
        Ok(())
    }

    /// Finds the program at `path`, and gives the options that it runs with: a script adds arguments.
    pub fn find(&self, path: &Path) -> Result<(Program, Self), Error> {
        let (program, base) = first_program(path, &self.base)?;
        Ok((program, Self { base, ..self.clone() }))
    }

    /// Linux mode with `program` loaded.
    pub fn kernel(&self, program: Program) -> Result<Kernel, Error> {
        let driver = self.catalogue.0.iter().find_map(|design| design.driver);
        Kernel::new(program, &self.machine(), &self.choice(), driver)
    }
}
