//! A state message on a real network. All numbers are little-endian.
//!
//! | Bytes | Field |
//! |--:|---|
//! | 1 | the format, which is 1 |
//! | 1 | `serial` |
//! | 2, 2 | `from` and `to` |
//! | 2 | `age` |
//! | 8 | `tick` |
//! | 2, 4 or 8 each | the values |
//! | 32 | HMAC-SHA256 of all that comes before, under the site's key |

use half::f16;
use ring::hmac;

use crate::model::{AGENT_HEADER_BYTES, AGENT_TAG_BYTES, Precision, SiteKey};

const FORMAT: u8 = 1;

#[derive(Clone, Debug, PartialEq)]
pub struct Datagram {
    /// The tick of sending on the site's clock, and the number of earlier datagrams on this link in that tick. No two
    /// datagrams of a link agree in both, so a replayed one is known.
    pub tick: u64,
    pub serial: u8,
    pub from: u16,
    pub to: u16,
    /// The values were measured so many ticks before they were sent. Only an injected delay makes this more than zero.
    pub age: u16,
    /// A datagram without values only tells the time.
    pub values: Vec<f64>,
}

/// Why a datagram was dropped.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rejection {
    Malformed,
    Forged,
    Replayed,
    /// It is authentic, but not of a link that the receiver has. So the two agents run different networks or gains.
    Mismatched,
}

impl Rejection {
    pub const NAMES: [&str; 4] = ["malformed", "forged", "replayed", "mismatched"];
}

#[derive(Clone)]
pub struct Codec {
    key: hmac::Key,
    precision: Precision,
}

impl Codec {
    pub fn new(key: &SiteKey, precision: Precision) -> Self {
        Self { key: hmac::Key::new(hmac::HMAC_SHA256, &key.0), precision }
    }

    pub fn encode(&self, datagram: &Datagram) -> Vec<u8> {
        let mut bytes = vec![FORMAT, datagram.serial];
        bytes.extend([datagram.from, datagram.to, datagram.age].into_iter().flat_map(u16::to_le_bytes));
        bytes.extend(datagram.tick.to_le_bytes());
        for &value in &datagram.values {
            match self.precision {
                Precision::Double => bytes.extend(value.to_le_bytes()),
                Precision::Single => bytes.extend((value as f32).to_le_bytes()),
                Precision::Half => bytes.extend(f16::from_f64(value).to_le_bytes()),
            }
        }
        self.signed(bytes)
    }

    pub fn signed(&self, mut bytes: Vec<u8>) -> Vec<u8> {
        bytes.extend(hmac::sign(&self.key, &bytes).as_ref());
        bytes
    }

    pub fn decode(&self, bytes: &[u8]) -> Result<Datagram, Rejection> {
        let (signed, tag) = bytes.split_last_chunk::<AGENT_TAG_BYTES>().ok_or(Rejection::Malformed)?;
        let Some((header @ [FORMAT, serial, ..], values)) = signed.split_first_chunk::<AGENT_HEADER_BYTES>() else {
            return Err(Rejection::Malformed);
        };
        hmac::verify(&self.key, signed, tag).map_err(|_| Rejection::Forged)?;
        if !values.len().is_multiple_of(self.precision.bytes()) {
            return Err(Rejection::Mismatched);
        }
        let value = |bytes: &[u8]| match self.precision {
            Precision::Double => f64::from_bits(little_endian(bytes)),
            Precision::Single => f32::from_bits(little_endian(bytes) as u32).into(),
            Precision::Half => f16::from_bits(little_endian(bytes) as u16).into(),
        };
        let values = Vec::from_iter(values.chunks(self.precision.bytes()).map(value));
        if !values.iter().all(|value| value.is_finite()) {
            return Err(Rejection::Malformed);
        }
        let [from, to, age] = [2, 4, 6].map(|at| little_endian(&header[at..at + 2]) as u16);
        Ok(Datagram { tick: little_endian(&header[8..]), serial: *serial, from, to, age, values })
    }
}

fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_datagram_survives_its_encoding_and_no_changed_bit_does() {
        for precision in [Precision::Double, Precision::Single, Precision::Half] {
            let codec = Codec::new(&SiteKey([7; 32]), precision);
            let datagram = Datagram { tick: 1 << 40, serial: 3, from: 258, to: 2, age: 5, values: vec![0.5, -3.0] };
            let bytes = codec.encode(&datagram);
            assert_eq!((bytes.len(), codec.decode(&bytes)), (48 + 2 * precision.bytes(), Ok(datagram)));
            assert_eq!(Codec::new(&SiteKey([8; 32]), precision).decode(&bytes), Err(Rejection::Forged));
            for bit in 0..8 * bytes.len() {
                let mut changed = bytes.clone();
                changed[bit / 8] ^= 1 << (bit % 8);
                assert!(codec.decode(&changed).is_err() && codec.decode(&bytes[..bit / 8]).is_err());
            }
        }
    }
}
