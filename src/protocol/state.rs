//! One agent's state at one tick of one rollout, as it goes over a link.

use std::rc::Rc;

use half::f16;
use serde::ser::{SerializeTuple, Serializer};
use serde::{Deserialize, Serialize};

use crate::model::{Precision, Tick};
use crate::numeric::{LaneSet, Lanes};

/// The state messages of one tick in several rollouts. Only the chosen `lanes` hold a message.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PackedMessages {
    pub stamp: Tick,
    pub lanes: LaneSet,
    pub states: Rc<Lanes>,
}

/// One lane's message, as it is encoded. Both ends know the precision, so that is not sent.
pub struct StateMessage<'a> {
    pub from: usize,
    pub stamp: Tick,
    pub states: &'a Lanes,
    pub lane: usize,
    pub precision: Precision,
}

impl Serialize for StateMessage<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_tuple(1 + self.states.rows())?;
        fields.serialize_element(&(self.from, self.stamp, self.states.rows()))?;
        for value in (0..self.states.rows()).map(|row| self.states.get(row, self.lane)) {
            match self.precision {
                Precision::Double => fields.serialize_element(&value),
                Precision::Single => fields.serialize_element(&(value as f32)),
                Precision::Half => fields.serialize_element(&f16::from_f64(value).to_le_bytes()),
            }?;
        }
        fields.end()
    }
}

/// What is left of a value after it has been sent. One beyond the range is sent as the largest.
pub fn rounded(value: f64, precision: Precision) -> f64 {
    match precision {
        Precision::Double => value,
        Precision::Single => (value as f32).clamp(f32::MIN, f32::MAX).into(),
        Precision::Half => f16::from_f32((value as f32).clamp(f16::MIN.into(), f16::MAX.into())).into(),
    }
}
