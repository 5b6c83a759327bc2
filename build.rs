//! Compiles the functions that Rust cannot define, and fingerprints the source.

use std::path::Path;

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed=src");
    cc::Build::new().files(["src/fmu/output.c", "src/fmu/guard.c"]).compile("fmu_support");
    // Two builds of one version number may still differ, and hosts must be able to tell.
    println!("cargo::rustc-env=TIELINE_SOURCE={:08x}", fingerprint(Path::new("src"))?);
    Ok(())
}

/// The sum of the FNV-1a hashes of the Rust files, whatever their order and their line endings.
fn fingerprint(path: &Path) -> std::io::Result<u32> {
    if path.is_dir() {
        return std::fs::read_dir(path)?
            .try_fold(0u32, |sum, entry| Ok(sum.wrapping_add(fingerprint(&entry?.path())?)));
    } else if path.extension().is_none_or(|extension| extension != "rs") {
        return Ok(0);
    }
    let bytes = std::fs::read(path)?.into_iter().filter(|&byte| byte != b'\r');
    Ok(bytes.fold(0x811c_9dc5, |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193)))
}
