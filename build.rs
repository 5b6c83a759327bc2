//! Compiles the two functions that Rust cannot define.

fn main() {
    println!("cargo::rerun-if-changed=src/fmu/output.c");
    cc::Build::new().file("src/fmu/output.c").compile("fmu_output");
}
