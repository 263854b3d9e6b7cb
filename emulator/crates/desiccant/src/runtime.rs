//! How each language's runtime is started with its adapter, from `emulator/adapters`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, io};

use linux::first_program;
use machine::error::Error;
use serde::Serialize;
use simulator::Options;
use simulator::digest::{digest_of, digest_of_file};

use super::plan::{Function, Plan, Setup};

const JAVA: &str = "/usr/lib/jvm/java-21-openjdk-riscv64/bin/java";
const JAVA_ADAPTER: &str = "MementoAdapter";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Runtime {
    Java,
    JavaScript,
    Python,
}

impl Runtime {
    pub const ALL: [Self; 3] = [Self::Java, Self::JavaScript, Self::Python];

    pub fn of(file: &Path) -> Option<Self> {
        match file.extension()?.to_str()? {
            "java" => Some(Self::Java),
            "js" | "cjs" | "mjs" => Some(Self::JavaScript),
            "py" => Some(Self::Python),
            _ => None,
        }
    }
}

/// All that it takes to start an instance of a function.
#[derive(Clone)]
pub struct Launch {
    pub program: PathBuf,
    pub options: Options,
    pub event: String,
    /// The nanoseconds that an action may take.
    pub timeout: u64,
    /// A digest of all this but the event, and of the function's files.
    pub key: String,
}

impl Launch {
    /// One for each of the plan's set-ups. Java's classes go in a folder under `folder`.
    pub fn all(plan: &Plan, function: &Function, folder: &Path) -> Result<Vec<Self>, Error> {
        let refuse = |problem: String| Error::Options(format!("{}{problem}", function.place));
        let classes = digest_of(function.file.as_os_str().as_encoded_bytes());
        let classes = folder.join("classes").join(&classes[..16]);
        if function.runtime == Runtime::Java {
            compile(&function.file, &classes).map_err(|error| refuse(error.to_string()))?;
        }
        plan.setups()
            .map(|setup| Self::new(plan, function, setup, &classes).map_err(refuse))
            .collect()
    }

    fn new(plan: &Plan, function: &Function, setup: Setup, classes: &Path) -> Result<Self, String> {
        let (file, mebibytes) =
            (function.file.clone().into_os_string(), setup.instance_memory >> 20);
        let words = |text: &str| text.split(' ').map(OsString::from).collect::<Vec<_>>();
        // The sizes are shares of the instance's memory like those that AWS Lambda sets.
        let (program, mut args, rest) = match function.runtime {
            Runtime::Java => {
                let flags = format!(
                    "-XX:+UseSerialGC -XX:-TieredCompilation -XX:-UsePerfData -Xmx{}m -XX:ErrorFile=/dev/null \
                     -XX:+UnlockDiagnosticVMOptions -XX:ArchiveRelocationMode=0 \
                     -Djdk.reflect.useDirectMethodHandle=false -Dsun.reflect.inflationThreshold=2147483647 \
                     --add-opens=java.base/java.lang=ALL-UNNAMED --add-opens=java.base/java.nio=ALL-UNNAMED -cp",
                    mebibytes * 85 / 100
                );
                let class = function.file.file_stem().unwrap_or_default();
                (JAVA, words(&flags), vec![classes.into(), JAVA_ADAPTER.into(), class.into()])
            }
            Runtime::JavaScript => {
                let (young, old) = (mebibytes / 20, mebibytes * 9 / 10);
                let flags = format!(
                    "--expose-gc --no-flush-bytecode --max-semi-space-size={young} --max-old-space-size={old} -e"
                );
                let adapter = include_str!("../adapters/adapter.js");
                ("/usr/bin/node", words(&flags), vec![adapter.into(), file])
            }
            Runtime::Python => {
                let adapter = include_str!("../adapters/adapter.py");
                ("/usr/bin/python3", words("-B -c"), vec![adapter.into(), file])
            }
        };
        args.extend(rest.into_iter().chain([function.handler.clone().into()]));
        // A path that the sysroot lacks would be looked for on the host.
        if plan.sysroot.join(&program[1..]).symlink_metadata().is_err() {
            return Err(format!(
                "the sysroot has no {program}; `memento sysroot` can add its package"
            ));
        }
        let base = engine::options::Options {
            args,
            env: words("PATH=/usr/bin:/bin LANG=C.UTF-8 PYTHONHASHSEED=0"),
            sysroot: Some(plan.sysroot.clone()),
            memory: setup.instance_memory,
            timing: Some(plan.config.clone()),
            ..Default::default()
        };
        let heap = &plan.heaps[setup.heap_index].1;
        let options = Options { base, heap: heap.clone(), ..study::options() };
        let (elf, _) =
            first_program(program.as_ref(), &options).map_err(|error| error.to_string())?;
        let sources =
            sources(&function.file).map_err(|error| format!("cannot read its folder: {error}"))?;
        let (event, timeout) = (function.event.clone(), plan.timeout);
        let key = digest_of(format!(
            "{:?}",
            (&options.base, heap, timeout, sources, digest_of(elf.bytes()))
        ));
        Ok(Self { program: program.into(), options, event, timeout, key })
    }
}

/// The digests of a file and of those of its kind beside it, which it may import.
fn sources(file: &Path) -> io::Result<Vec<String>> {
    let entries = fs::read_dir(file.parent().unwrap_or(file))?;
    let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| path.extension() == file.extension() && path.is_file());
    paths.sort();
    paths.iter().map(|path| digest_of_file(path)).collect()
}

/// The guest has only a JRE, so the host's compiler does it.
fn compile(file: &Path, classes: &Path) -> io::Result<()> {
    let adapter = classes.join(JAVA_ADAPTER).with_extension("java");
    if classes.exists() {
        fs::remove_dir_all(classes)?;
    }
    fs::create_dir_all(classes)?;
    fs::write(&adapter, include_str!("../adapters/MementoAdapter.java"))?;
    let mut javac = Command::new("javac");
    javac.args(["-J-XX:TieredStopAtLevel=1", "--release", "17", "-encoding", "UTF-8"]);
    // Inline concatenation spares each cold start the making of method handles.
    javac.arg("-XDstringConcat=inline").arg("-d").arg(classes);
    javac.arg("-sourcepath").arg(file.parent().unwrap_or(file)).args([file, &adapter]);
    let missing = |error| {
        io::Error::other(format!("a Java function needs javac, of version 17 or later: {error}"))
    };
    let output = javac.output().map_err(missing)?;
    let complaints = String::from_utf8_lossy(&output.stderr);
    match complaints.lines().find(|line| line.contains("error")) {
        _ if output.status.success() => Ok(()),
        first => Err(io::Error::other(format!("javac failed: {}", first.unwrap_or(&complaints)))),
    }
}
