//! An entry for each reader of our own, for `cargo fuzz`. Otherwise only the linter sees it.

use crate::input::fuzzing as files;
use crate::jobs::learn::open_checkpoint;
use crate::model::{Precision, SiteKey};
use crate::protocol::verify;

/// It takes any bytes, and must not panic.
pub type Reader = fn(&[u8]);

pub const READERS: [(&str, Reader); 9] = [
    ("tables", files::tables),
    ("logs", files::logs),
    ("dates", files::dates),
    ("flags", files::flags),
    ("graphml", files::graphml),
    ("cases", files::cases),
    ("checkpoints", checkpoint),
    ("packets", packet),
    ("datagrams", datagram),
];

/// With the checksum of all from `body` on, which a fuzzer would never find.
fn with_checksum(bytes: &[u8], body: usize) -> Vec<u8> {
    let body = body.min(bytes.len());
    let signed = [bytes, &crc32fast::hash(&bytes[body..]).to_le_bytes()].concat();
    assert!(verify(&signed[body..]).is_some());
    signed
}

fn checkpoint(bytes: &[u8]) {
    open_checkpoint(&with_checksum(bytes, "tieline checkpoint 1\n".len()), "fuzzed".as_ref()).ok();
}

fn packet(bytes: &[u8]) {
    #[cfg(not(feature = "nats"))]
    let _ = bytes;
    #[cfg(feature = "nats")]
    {
        use crate::runtime::nats::{Assembler, HEADER_BYTES};
        let mut assembler = Assembler::default();
        assembler.add("subject", &with_checksum(bytes, HEADER_BYTES)).ok();
        bytes.chunks(48).for_each(|fragment| _ = assembler.add("subject", fragment));
    }
}

/// The bytes are tried as they are, and with the tag that a fuzzer would never find.
fn datagram(bytes: &[u8]) {
    #[cfg(not(feature = "devices"))]
    let _ = bytes;
    #[cfg(feature = "devices")]
    for precision in [Precision::Double, Precision::Single, Precision::Half] {
        let codec = crate::devices::datagram::Codec::new(&SiteKey([1; 32]), precision);
        codec.decode(bytes).ok();
        let signed = codec.signed(bytes.into());
        codec.decode(&signed).into_iter().for_each(|datagram| assert_eq!(codec.encode(&datagram), signed));
    }
}
