//! Links the program as a shared library, which its target does not offer as a crate type.

fn main() {
    let exports = concat!("--version-script=", env!("CARGO_MANIFEST_DIR"), "/exports.ld");
    // Binds all else to our own definitions. -Bsymbolic would too, but would also make `dlsym` find
    // our operators before the program's.
    let bind_locally = "--dynamic-list-cpp-typeinfo";
    for argument in ["-shared", bind_locally, "-ztext", "--entry=malloc", "--eh-frame-hdr", exports]
    {
        println!("cargo::rustc-link-arg={argument}");
    }
    println!("cargo::rerun-if-changed=exports.ld");
}
