//! Cross-compiles C, C++ and assembly guests, and keeps them until a source or a header changes.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Finish, root};

/// A guest about to be built. Each constructor takes a path below `tests/guests`, or an absolute
/// one such as [`Guest::source`] gives.
pub struct Guest {
    compiler: &'static str,
    source: PathBuf,
    flags: Vec<String>,
}

impl Guest {
    /// A static glibc program. Add `-nostdlib` for one that has its own `_start`.
    pub fn linux(source: impl AsRef<Path>) -> Self {
        Self::dynamic(source).flag("-static")
    }

    /// A position-independent program on the shared glibc.
    pub fn dynamic(source: impl AsRef<Path>) -> Self {
        let is_cpp = source.as_ref().extension().is_some_and(|extension| extension == "cpp");
        let compiler = if is_cpp { "riscv64-linux-gnu-g++" } else { "riscv64-linux-gnu-gcc" };
        Self::new(compiler, source.as_ref())
    }

    /// A program with no library, whose `_start` runs in machine mode from the start of RAM.
    pub fn bare(source: impl AsRef<Path>) -> Self {
        let script = root().join("tests/guests/bare/link.ld");
        Self::new("riscv64-unknown-elf-gcc", source.as_ref())
            .flag("-march=rv64gc_zba_zbb_zbs")
            .flag("-mcmodel=medany")
            .flag("-nostdlib")
            .flag("-Wl,--no-warn-rwx-segments")
            .flag(format!("-T{}", script.display()))
    }

    /// A bare-metal C program on picolibc, which does its input and output by semihosting.
    pub fn picolibc(source: impl AsRef<Path>) -> Self {
        Self::new("riscv64-unknown-elf-gcc", source.as_ref())
            .flag("--specs=picolibc.specs")
            .flag("--oslib=semihost")
            .flag("--crt0=semihost")
            .flag("-mcmodel=medany")
            .flag("-Wl,--defsym=__flash=0x80000000,--defsym=__flash_size=0x200000")
            .flag("-Wl,--defsym=__ram=0x80200000,--defsym=__ram_size=0x200000")
    }

    /// Stores source text that a test holds or generates. `extension` is `c`, `cpp` or `S`.
    pub fn source(extension: &str, text: &str) -> PathBuf {
        let path = cache().join(format!("{:016x}.{extension}", digest(text)));
        if !path.exists() {
            let draft = tempfile::NamedTempFile::new_in(cache()).unwrap();
            fs::write(&draft, text).unwrap();
            // Another test may have stored the same text meanwhile, which is as good.
            let _ = draft.persist_noclobber(&path);
        }
        path
    }

    fn new(compiler: &'static str, source: &Path) -> Self {
        let guests = root().join("tests/guests");
        Self { compiler, source: guests.join(source), flags: vec!["-O2".into()] }
            // Assertions would hold the checkout's path, and so move all data after them.
            .flag(format!("-fmacro-prefix-map={}/=", root().display()))
            .flag(format!("-I{}", guests.display()))
            .flag(format!("-I{}", root().join("guest-runtime/include").display()))
    }

    /// Adds a compiler argument, after the source and all earlier ones.
    pub fn flag(mut self, flag: impl Into<String>) -> Self {
        self.flags.push(flag.into());
        self
    }

    pub fn build(self) -> PathBuf {
        let stem = self.source.file_stem().unwrap().to_string_lossy();
        let key = digest((self.compiler, &self.source, &self.flags));
        let program = cache().join(format!("{stem}-{key:016x}"));
        let inputs = program.with_extension("d");
        // A test must not replace the file that another one runs, whose `/proc/self/exe` would change.
        let lock = fs::File::create(program.with_extension("lock")).unwrap();
        lock.lock().unwrap();
        if !is_fresh(&program, &inputs) {
            let folder = tempfile::tempdir_in(cache()).unwrap();
            let (draft, draft_inputs) = (folder.path().join("out"), folder.path().join("out.d"));
            let mut compile = Command::new(self.compiler);
            compile.arg(&self.source).args(&self.flags).arg("-o").arg(&draft);
            compile.args(["-MMD", "-MF"]).arg(&draft_inputs).finish().assert_code(0);
            fs::rename(draft, &program).unwrap();
            // Assembly that is not preprocessed gets no list, and is built every time.
            let _ = fs::rename(draft_inputs, inputs);
        }
        program
    }
}

/// Whether `program` is newer than the linker script and all that the compiler listed in `inputs`.
fn is_fresh(program: &Path, inputs: &Path) -> bool {
    let modified = |path: &Path| path.metadata().and_then(|metadata| metadata.modified()).ok();
    let (Some(built), Ok(rule)) = (modified(program), fs::read_to_string(inputs)) else {
        return false;
    };
    let listed = rule.split_whitespace().skip(1).filter(|word| *word != "\\").map(PathBuf::from);
    listed
        .chain([root().join("tests/guests/bare/link.ld")])
        .all(|input| modified(&input).is_some_and(|changed| changed <= built))
}

fn cache() -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("guests");
    fs::create_dir_all(&folder).unwrap();
    folder
}

fn digest(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
