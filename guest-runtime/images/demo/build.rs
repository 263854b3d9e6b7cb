//! Keeps the image's symbols, by which its allocator is watched, and drops its debugging data. Doing
//! so in the profile would cost another build of the standard library.

fn main() {
    println!("cargo::rustc-link-arg=--strip-debug");
}
