//! The wire format: bincode with variable-length integers, then a CRC-32 of it.

use bincode::enc::write::SizeWriter;
use serde::Serialize;

const CHECKSUM_BYTES: usize = 4;

pub fn encoded_len(message: &impl Serialize) -> u64 {
    let mut counter = SizeWriter::default();
    bincode::serde::encode_into_writer(message, &mut counter, bincode::config::standard())
        .expect("every wire type can be encoded");
    (counter.bytes_written + CHECKSUM_BYTES) as u64
}
