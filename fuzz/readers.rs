//! Fuzzes the reader that the variable READER names.

#![no_main]

use std::sync::LazyLock;

use tieline::fuzzing::READERS;

static READ: LazyLock<fn(&[u8])> = LazyLock::new(|| {
    let name = std::env::var("READER").unwrap_or_default();
    READERS.iter().find(|reader| reader.0 == name).expect("READER must name one in src/fuzzing.rs").1
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| READ(bytes));
