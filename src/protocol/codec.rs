//! The wire format: bincode with variable-length integers, then a CRC-32 of it.

use bincode::enc::write::SizeWriter;
use serde::Serialize;
use serde::de::DeserializeOwned;

const CHECKSUM_BYTES: usize = 4;
/// The most that decoding one message may allocate.
pub const MOST_BYTES: usize = 256 << 20;

#[inline]
pub fn encoded_len(message: &impl Serialize) -> u64 {
    let mut counter = SizeWriter::default();
    bincode::serde::encode_into_writer(message, &mut counter, bincode::config::standard())
        .expect("every wire type can be encoded");
    (counter.bytes_written + CHECKSUM_BYTES) as u64
}

pub fn encode(message: &impl Serialize) -> Vec<u8> {
    let mut bytes =
        bincode::serde::encode_to_vec(message, bincode::config::standard()).expect("every wire type can be encoded");
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

/// The bytes before the checksum, if it is right.
pub fn verify(bytes: &[u8]) -> Option<&[u8]> {
    let (body, checksum) = bytes.split_last_chunk::<CHECKSUM_BYTES>()?;
    (crc32fast::hash(body).to_le_bytes() == *checksum).then_some(body)
}

/// `None` unless `bytes` are exactly one intact message.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    decode_within::<T, MOST_BYTES>(bytes)
}

/// Decodes a checkpoint, which may be large because it holds every agent at once.
pub fn decode_large<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    decode_within::<T, { u32::MAX as usize }>(bytes)
}

fn decode_within<T: DeserializeOwned, const LIMIT: usize>(bytes: &[u8]) -> Option<T> {
    let body = verify(bytes)?;
    let (message, used) =
        bincode::serde::decode_from_slice(body, bincode::config::standard().with_limit::<LIMIT>()).ok()?;
    (used == body.len()).then_some(message)
}
