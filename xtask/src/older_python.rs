//! Builds CPython 3.9 for riscv64, from the source in Debian 11. The paper's 3.8 is in no registry,
//! but has the same allocator, with arenas of 256 KiB and pools of 4 KiB.

use std::fs;
use std::path::Path;
use std::thread::available_parallelism;

use anyhow::{Result, ensure};

use crate::shell::{Run, command, replace};
use crate::sysroot;

const TARBALL: &str = "python3.9_3.9.2.orig.tar.xz";
const SHA256: &str = "3c2034c54f811448f516668dce09d24008a0716c3a794dd8639b5388cbde247d";
/// The modules that the functions import. They are built in, since building them apart would need
/// the same version on the host.
pub const RECIPE: &str = "*static*
_bisect _bisectmodule.c
_blake2 _blake2/blake2module.c _blake2/blake2b_impl.c _blake2/blake2s_impl.c
_datetime _datetimemodule.c
_heapq _heapqmodule.c
_json -DPy_BUILD_CORE_BUILTIN _json.c
_md5 md5module.c
_opcode _opcode.c
_pickle -DPy_BUILD_CORE_BUILTIN _pickle.c
_random -DPy_BUILD_CORE_BUILTIN _randommodule.c
_sha1 sha1module.c
_sha256 -DPy_BUILD_CORE_BUILTIN sha256module.c
_sha3 _sha3/sha3module.c
_sha512 -DPy_BUILD_CORE_BUILTIN sha512module.c
_struct _struct.c
binascii binascii.c
math -DPy_BUILD_CORE_BUILTIN mathmodule.c _math.c
unicodedata unicodedata.c
";
const CONFIGURE: [&str; 6] = [
    "--host=riscv64-linux-gnu",
    "--disable-ipv6",
    "ac_cv_file__dev_ptmx=no",
    "ac_cv_file__dev_ptc=no",
    "PYTHON_FOR_BUILD=true",
    "OPT=-O2 -DNDEBUG -fwrapv",
];

/// Makes a Debian tree in which it is `python3`, and finds the packages that are in pure Python.
pub fn build(tree: &Path) -> Result<()> {
    sysroot::extract(tree, &["base-files", "python3-markupsafe", "python3-pyaes"])?;
    let prefix = tree.join("usr");
    eprintln!("building CPython 3.9");
    let scratch = tempfile::tempdir()?;
    let source = scratch.path();
    let sh = |script: &str| {
        let mut sh = command("sh");
        sh.current_dir(source).args(["-ec", script, "sh"]);
        sh
    };
    let fetch = r#"--setup-hook=export APT_CONFIG="$MMDEBSTRAP_APT_CONFIG"
        sed -i 's/^deb /deb-src /; /security/d; p; s/^deb-src /deb /' "$1/etc/apt/sources.list"
        apt-get -qq update && apt-get -qq source --download-only python3.9=3.9.2-1"#;
    let mut debian = command("mmdebstrap");
    debian.current_dir(source).args(["--quiet", "--variant=extract", fetch, "bullseye"]);
    debian.arg("/dev/null").run()?;
    let digest = sh(r#"sha256sum "$1""#).arg(TARBALL).read()?;
    ensure!(digest.starts_with(SHA256), "{TARBALL} is not the one that was expected");
    sh(r#"tar --strip-components=1 -xf "$1""#).arg(TARBALL).run()?;
    fs::write(source.join("Modules/Setup.local"), RECIPE)?;
    sh(r#"./configure --quiet --build="$(./config.guess)" "$@""#).args(CONFIGURE).run()?;
    sh(r#"make --silent -j "$1" python"#).arg(available_parallelism()?.to_string()).run()?;
    replace(&prefix.join("bin/python3"), &fs::read(source.join("python"))?, 0o755)?;
    let install = r#"rm -r Lib/test && mkdir Lib/lib-dynload
        echo /usr/lib/python3/dist-packages >Lib/site-packages/debian.pth
        cp -r Lib "$1"/lib/python3.9"#;
    sh(install).arg(prefix).run()
}
