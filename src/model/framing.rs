//! How many bytes a message takes in a real protocol. `docs/reference/outputs.md` credits the sources of these layouts.
//!
//! | `protocol` | Bytes for four values | Layout, and what we assume |
//! |---|--:|---|
//! | `c37.118` | 38 | an IEEE C37.118.2 data frame of 18 bytes with no phasor; the first value is FREQ, which brings DFREQ, and the rest are analog words; no 64 bits |
//! | `dnp3` | 44 | an IEEE 1815 response: link header 10, transport 1, application header 4, one object header 5, a flag for each value, and a CRC of 2 for each 16 bytes; a new frame after 249 |
//! | `mqtt` | 31 | an MQTT 3.1.1 PUBLISH at QoS 0: fixed header 2, a topic of 7 letters 9, and a payload of a 4-byte stamp and the values |
//! | `goose` | 141 | an IEC 61850-8-1 header of 8 and a goosePdu in BER, whose `gocbRef`, `datSet` and `goID` have 26, 23 and 10 letters; each is sent once |
//! | `agent` | 80 | the datagram of `tieline agent`: a header of 16, values of 64 bits, and an HMAC of 32 |
//!
//! | `transport` | Adds |
//! |---|---|
//! | `ethernet` | 18 bytes for addresses, type and check sequence, and padding up to 64; no preamble or VLAN tag |
//! | `udp`, `tcp` | that, 20 for IPv4, and 8 or 20; no options, handshake or acknowledgements |
//!
//! Beyond 1,500 bytes a message takes several frames.

use serde::{Deserialize, Serialize};

const SHORTEST_FRAME: u64 = 64;
/// The datagram of a real agent has so many bytes before its values, and so many after them.
pub const AGENT_HEADER_BYTES: usize = 16;
pub const AGENT_TAG_BYTES: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Framing {
    /// A protocol comes with the bytes of each value. Without a protocol, a message has Tieline's own encoding.
    pub protocol: Option<(Protocol, u8)>,
    /// Bytes that the user adds to each message.
    pub header: u64,
    pub transport: Option<Transport>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Protocol {
    Synchrophasor,
    Dnp3,
    Mqtt,
    Goose,
    Agent,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Transport {
    Ethernet,
    /// UDP and TCP both run over IPv4 and Ethernet.
    Udp,
    Tcp,
}

impl Framing {
    pub const BARE: Self = Self { protocol: None, header: 0, transport: None };

    /// The bytes of a message with so many `values`, which has `encoded` bytes in Tieline's own encoding.
    pub fn of_values(&self, values: usize, encoded: u64) -> u64 {
        self.of_payload(self.protocol.map_or(encoded, |(protocol, width)| protocol.bytes(values as u64, width.into())))
    }

    /// The bytes that go the other way for one message of so many `bytes`, and any acknowledgement of those.
    pub fn rest_of_exchange(&self, bytes: f64, is_command: bool) -> f64 {
        /// A DNP3 read of one class has a link header, a transport byte, an application header, an object header and a CRC.
        const POLL: u64 = 10 + 1 + 2 + 3 + 2;
        const LONGEST_FRAME: f64 = 1518.0;
        let acknowledgements = match self.transport {
            Some(Transport::Tcp) => (bytes / LONGEST_FRAME).ceil() * SHORTEST_FRAME as f64,
            Some(Transport::Ethernet | Transport::Udp) | None => 0.0,
        };
        // A DNP3 reply carries the acknowledgement of its request, so only the reply needs one of its own.
        acknowledgements
            + match self.protocol {
                Some((Protocol::Dnp3, _)) if is_command => bytes,
                Some((Protocol::Dnp3, _)) => self.of_payload(POLL) as f64,
                Some((Protocol::Synchrophasor | Protocol::Mqtt | Protocol::Goose | Protocol::Agent, _)) | None => 0.0,
            }
    }

    /// Says on what the protocol runs, if it never runs on this transport.
    pub fn mismatch(&self) -> Option<&'static str> {
        match (self.protocol?.0, self.transport?) {
            (Protocol::Goose, Transport::Udp | Transport::Tcp) => Some("GOOSE runs straight on `ethernet`"),
            (Protocol::Mqtt, Transport::Ethernet | Transport::Udp) => Some("MQTT runs on `tcp`"),
            (Protocol::Dnp3, Transport::Ethernet) => Some("DNP3 runs on `tcp`, on `udp` or on a serial line"),
            (Protocol::Synchrophasor, Transport::Ethernet) => {
                Some("C37.118 runs on `tcp`, on `udp` or on a serial line")
            }
            (Protocol::Agent, Transport::Ethernet | Transport::Tcp) => Some("`tieline agent` sends over `udp`"),
            _ => None,
        }
    }

    pub fn of_payload(&self, payload: u64) -> u64 {
        let bytes = payload.saturating_add(self.header);
        self.transport.map_or(bytes, |transport| transport.bytes(bytes))
    }
}

impl Protocol {
    fn bytes(self, values: u64, width: u64) -> u64 {
        match self {
            // SYNC, FRAMESIZE, IDCODE, SOC, FRACSEC, STAT and CHK. The first value is FREQ, which brings DFREQ with it.
            Self::Synchrophasor => 2 + 2 + 2 + 4 + 4 + 2 + 2 + width * (values + 1),
            Self::Agent => (AGENT_HEADER_BYTES + AGENT_TAG_BYTES) as u64 + values * width,
            Self::Dnp3 => {
                let object_header = if values <= 256 { 5 } else { 7 };
                let response = 4 + object_header + values * (1 + width);
                // A link header, a transport byte, and a CRC for each 16 bytes.
                in_pieces(response, 249, |piece| 10 + 1 + piece + 2 * (1 + piece).div_ceil(16))
            }
            Self::Mqtt => {
                let (topic, stamp) = (2 + 7, 4);
                let rest = topic + stamp + values * width;
                1 + u64::from(rest.ilog(128) + 1) + rest
            }
            Self::Goose => {
                // gocbRef, timeAllowedToLive, datSet, goID, t, stNum, sqNum, simulation, confRev and ndsCom.
                let fields: u64 = [26, 2, 23, 10, 8, 4, 1, 1, 1, 1].map(tagged).iter().sum();
                let count = tagged(if values < 128 { 1 } else { 2 });
                // A float gives the width of its exponent first.
                let value = tagged(width + u64::from(width > 2));
                8 + tagged(fields + count + tagged(values * value))
            }
        }
    }
}

/// The bytes of some content with its tag and its length, by the basic encoding rules of ASN.1.
fn tagged(content: u64) -> u64 {
    2 + content + if content < 128 { 0 } else { u64::from(content.ilog(256) + 1) }
}

impl Transport {
    fn bytes(self, payload: u64) -> u64 {
        const MTU: u64 = 1500;
        const IP: u64 = 20;
        // Addresses, type and check sequence, and padding up to the shortest frame.
        let frame = |content: u64| (14 + content + 4).max(SHORTEST_FRAME);
        let payload = payload.min(u32::MAX.into());
        match self {
            Self::Ethernet => in_pieces(payload, MTU, frame),
            Self::Udp => in_pieces(8 + payload, MTU - IP, |piece| frame(IP + piece)),
            Self::Tcp => in_pieces(payload, MTU - IP - 20, |piece| frame(IP + 20 + piece)),
        }
    }
}

/// The bytes of all the frames that carry `total` bytes, at `most` in each.
fn in_pieces(total: u64, most: u64, framed: impl Fn(u64) -> u64) -> u64 {
    total / most * framed(most) + if total.is_multiple_of(most) { 0 } else { framed(total % most) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_message_is_cut_into_frames() {
        // 49 values fill one DNP3 frame of 292 bytes, and five bytes go on in a second.
        assert_eq!(Protocol::Dnp3.bytes(48, 4), 292);
        assert_eq!(Protocol::Dnp3.bytes(49, 4), 292 + 10 + 6 + 2);
        assert_eq!([1460, 1461].map(|payload| Transport::Tcp.bytes(payload)), [1518, 1518 + 64]);
        assert_eq!([1472, 1473].map(|payload| Transport::Udp.bytes(payload)), [1518, 1518 + 64]);
        assert_eq!([28, 29].map(|values| Protocol::Mqtt.bytes(values, 4)), [2 + 125, 3 + 129]);
    }
}
