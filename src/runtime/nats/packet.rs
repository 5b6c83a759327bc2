//! What goes over the broker, on the subjects `tieline.<run>.<from>.<to>`. Subjects to workers have `work` after the
//! run, and subjects from workers have `results`.

use std::collections::HashMap;
use std::fmt;
use std::rc::Rc;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::model::Tick;
use crate::network::LinkSpec;
use crate::numeric::{Lanes, instruction_set};
use crate::protocol::{MOST_BYTES, Order, PackedMessages, Plan, Report, decode};

/// Any change to a type below needs a new version. The header itself never changes.
pub const VERSION: u16 = 13;
const MAGIC: &[u8; 4] = b"TIEL";
/// The header has the magic bytes, the version, the fragment's index, and the count of fragments.
pub const HEADER_BYTES: usize = 14;
/// The most fragments of a packet that are under way without a receipt.
pub const WINDOW: usize = 4;

/// One end of a subject. It has only letters, digits, `-` and `_`, whatever an agent is called.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Role(pub String);

impl Role {
    pub fn coordinator() -> Self {
        Self("coordinator".into())
    }

    pub fn grid() -> Self {
        Self("grid".into())
    }

    /// Whom the coordinator addresses when it means every node.
    pub fn all() -> Self {
        Self("all".into())
    }

    pub fn agent(name: &str) -> Self {
        Self(format!("agent-{}", escaped(name)))
    }

    pub fn token(&self) -> &str {
        &self.0
    }

    pub fn is_valid(&self) -> bool {
        (1..1000).contains(&self.0.len())
            && self.0.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.strip_prefix("agent-") {
            Some(name) => write!(
                f,
                "agent `{}`",
                percent_encoding::percent_decode_str(&name.replace('_', "%"))
                    .decode_utf8_lossy()
                    .replace(char::is_control, "")
            ),
            None => write!(f, "the {}", self.0),
        }
    }
}

pub fn escaped(name: &str) -> String {
    const ESCAPED: &percent_encoding::AsciiSet = &percent_encoding::NON_ALPHANUMERIC.remove(b'-');
    percent_encoding::utf8_percent_encode(name, ESCAPED).to_string().replace('%', "_")
}

/// What the last digits of a result depend on, beside the job: the release and the vector instructions.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct BuildId(String);

impl BuildId {
    pub fn own() -> Self {
        Self(format!("release {} ({}) with {}", env!("CARGO_PKG_VERSION"), env!("TIELINE_SOURCE"), instruction_set()))
    }

    pub fn warn_if_foreign(&self, of: &Role) {
        let (theirs, own) = (self.0.escape_default(), Self::own());
        if *self != own {
            tracing::warn!("{of} runs {theirs}, and this process {}; results may differ in their last digits", own.0);
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Packet {
    /// A node's heartbeat. It has a fingerprint of the network if the node was given one, and a count that rises with
    /// the node's progress.
    Hello {
        incarnation: u64,
        network: Option<u32>,
        progress: u64,
        build: BuildId,
    },
    /// The coordinator's heartbeat. When the number changes, each node says hello as each of its roles.
    RollCall(u64),
    Refuse {
        incarnation: u64,
        reason: String,
    },
    /// The run is over, and why if it failed.
    End(Option<String>),
    /// Part of one try at one batch. Each try has a number of its own.
    Batch {
        attempt: u64,
        message: BatchMessage,
    },
    /// A dispatcher's heartbeat. It goes to all workers with the number 0, and to each known worker with the next
    /// number.
    Call {
        number: u64,
        has_waiting_jobs: bool,
        needs_fmu: bool,
    },
    /// A worker's heartbeat: the threads that this dispatcher may fill, the last call that the worker has had, its
    /// unfinished jobs, and its context. It is also sent in between if the free threads have changed.
    Offer {
        is_heartbeat: bool,
        allows_fmu: bool,
        build: BuildId,
        slots: usize,
        call: u64,
        jobs: Vec<u64>,
        context: u64,
    },
    /// The data that the following jobs share, under a number that the dispatcher chooses.
    Context(u64, Blob),
    Job {
        number: u64,
        context: u64,
        job: Blob,
    },
    /// A job has ended. It has no output if the worker could make nothing of it. The `slots` are those of an offer,
    /// since the thread that is now free may go to another dispatcher.
    Finished {
        number: u64,
        slots: usize,
        output: Option<Blob>,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub enum BatchMessage {
    Agent(Box<AgentBrief>),
    /// The agent listens to its senders. When all agents do, the grid gets its brief.
    Ready,
    Grid(Box<GridBrief>),
    /// The next of the frames from one role to another.
    Frame {
        sequence: u64,
        content: Frame,
    },
    Readings(Vec<f64>),
    /// Rows of the trace, of which `first` have been sent before.
    Rows {
        first: u64,
        rows: Vec<TraceRow>,
    },
    Done {
        report: Report,
        saved: Vec<u8>,
    },
    /// Why the grid cannot run the batch, however often it tries.
    Failed(String),
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Frame {
    /// A measurement or a control.
    Signal(Rc<Lanes>),
    States(Vec<PackedMessages>),
}

/// All that an agent's process learns about the run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AgentBrief {
    pub plan: Plan,
    pub order: Option<Order>,
    pub saved: Vec<u8>,
    /// The agents that this one hears, including itself, by port.
    pub hears: Vec<Role>,
    pub link_specs: Vec<(Role, Arc<LinkSpec>)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GridBrief {
    pub plan: Plan,
    /// The network's text, which is left out once the node has it.
    pub network: Option<Arc<str>>,
    /// The numbers of the network's faults that apply.
    pub faults: Vec<usize>,
    pub seed: u64,
    pub saved: Vec<u8>,
    pub traced: bool,
}

/// A block's first rollout, a tick, and [x; u; w] of each traced rollout of that block.
pub type TraceRow = (usize, Tick, Vec<f64>);

/// Bytes that are copied whole, and not encoded one by one.
pub type Blob = serde_bytes::ByteBuf;

fn fragment(index: u32, count: u32, piece: &[u8]) -> Vec<u8> {
    [MAGIC, &VERSION.to_le_bytes()[..], &index.to_le_bytes(), &count.to_le_bytes(), piece].concat()
}

/// Cuts an encoded packet into pieces of at most `limit` bytes.
pub fn fragments(packet: &[u8], limit: usize) -> impl ExactSizeIterator<Item = Vec<u8>> {
    let pieces = packet.chunks(limit.saturating_sub(HEADER_BYTES).max(1));
    let count = pieces.len() as u32;
    pieces.enumerate().map(move |(index, piece)| fragment(index as u32, count, piece))
}

/// Says that one fragment of a long packet has arrived.
pub fn receipt() -> Vec<u8> {
    fragment(0, 0, &[])
}

pub fn is_of_long_packet(fragment: &[u8]) -> bool {
    let count = fragment.first_chunk::<HEADER_BYTES>().and_then(|header| header.last_chunk());
    fragment.starts_with(MAGIC) && count.is_some_and(|&count| u32::from_le_bytes(count) as usize > WINDOW)
}

#[derive(Debug, PartialEq)]
pub enum FragmentError {
    Garbled,
    Oversized,
    Version(u16),
}

/// Joins the fragments that arrive on each subject.
#[derive(Default)]
pub struct Assembler(HashMap<String, (u32, Vec<u8>)>);

impl Assembler {
    pub fn is_joining(&self, subject: &str) -> bool {
        self.0.contains_key(subject)
    }

    pub fn add(&mut self, subject: &str, fragment: &[u8]) -> Result<Option<Packet>, FragmentError> {
        let (header, piece) = fragment
            .split_first_chunk::<HEADER_BYTES>()
            .filter(|(header, _)| header.starts_with(MAGIC))
            .ok_or(FragmentError::Garbled)?;
        let word = |at: usize| u32::from_le_bytes([header[at], header[at + 1], header[at + 2], header[at + 3]]);
        let version = u16::from_le_bytes([header[4], header[5]]);
        let index = word(6);
        let count = word(10);
        // The header means the same in every version.
        if (count as usize).saturating_sub(1).saturating_mul(piece.len()) > MOST_BYTES {
            return Err(FragmentError::Oversized);
        }
        if version != VERSION {
            return Err(FragmentError::Version(version));
        }
        if index >= count {
            return Err(FragmentError::Garbled);
        }
        if count == 1 {
            return decode(piece).map(Some).ok_or(FragmentError::Garbled);
        }
        let (expected, mut bytes) = self.0.remove(subject).filter(|_| index > 0).unwrap_or_default();
        let held: usize = self.0.values().map(|(_, bytes)| bytes.len()).sum();
        if bytes.len() + piece.len() > MOST_BYTES || held > 2 * MOST_BYTES {
            self.0.retain(|_, _| held <= 2 * MOST_BYTES);
            return Err(FragmentError::Oversized);
        }
        if index != expected {
            return Err(FragmentError::Garbled);
        }
        bytes.extend_from_slice(piece);
        if index + 1 == count {
            return decode(&bytes).map(Some).ok_or(FragmentError::Garbled);
        }
        self.0.insert(subject.into(), (index + 1, bytes));
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::LaneSet;
    use crate::protocol::encode;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    fn frame() -> Packet {
        let packed = PackedMessages { stamp: 3, lanes: LaneSet::first(9), states: Lanes::zeros(2, 9).into() };
        Packet::Batch {
            attempt: 7,
            message: BatchMessage::Frame { sequence: 3, content: Frame::States([packed].into()) },
        }
    }

    #[test]
    fn fragments_join_again_unless_one_is_lost() {
        let fragments = Vec::from_iter(fragments(&encode(&frame()), 64));
        let mut assembler = Assembler::default();
        assert!(fragments.len() > 3 && fragments.iter().all(|fragment| fragment.len() <= 64));
        assert!(assembler.add("s", &fragments[0]).unwrap().is_none());
        assert_eq!(assembler.add("s", &fragments[2]).unwrap_err(), FragmentError::Garbled);
        let joined = fragments.iter().filter_map(|fragment| assembler.add("s", fragment).unwrap()).next().unwrap();
        assert_eq!(encode(&joined), encode(&frame()));
    }

    #[test]
    fn any_name_gives_one_plain_token() {
        let role = Role::agent("Süd. * > _5F");
        assert!(role.is_valid());
        assert_eq!(role.to_string(), "agent `Süd. * > _5F`");
    }

    proptest! {
        #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Config::default() })]

        #[test]
        fn a_changed_packet_is_caught_and_with_a_fresh_checksum_never_panics(changes in prop::collection::vec((0..40usize, 1..=255u8), 1..4)) {
            let intact = fragments(&encode(&frame()), usize::MAX).next().unwrap();
            let mut bytes = intact.clone();
            changes.iter().for_each(|&(at, flip)| bytes[at] ^= flip);
            prop_assert!(bytes == intact || !matches!(Assembler::default().add("s", &bytes), Ok(Some(_))));
            bytes.truncate(bytes.len() - 4);
            bytes.extend(crc32fast::hash(&bytes[HEADER_BYTES..]).to_le_bytes());
            Assembler::default().add("s", &bytes).ok();
        }
    }
}
