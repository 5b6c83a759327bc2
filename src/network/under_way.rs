//! The delayed messages of one link.

use std::collections::VecDeque;

use crate::model::Tick;
use crate::protocol::PackedMessages;

#[derive(Default)]
pub struct UnderWay {
    /// Each tick of arrival has its messages in the order of their sending. The ticks are in ascending order.
    by_arrival: VecDeque<(Tick, Vec<PackedMessages>)>,
    /// The list of a past tick serves a later one, which spares each tick an allocation.
    spare: Vec<PackedMessages>,
}

impl UnderWay {
    #[inline]
    pub fn add(&mut self, arrival: Tick, packed: PackedMessages) {
        // Most links have a message for every tick, so that the tick itself gives the position.
        let guess = self.by_arrival.front().map_or(0, |first| arrival.wrapping_sub(first.0) as usize);
        if let Some((_, messages)) = self.by_arrival.get_mut(guess).filter(|known| known.0 == arrival) {
            return messages.push(packed);
        }
        let is_last = self.by_arrival.back().is_none_or(|last| last.0 < arrival);
        let position =
            if is_last { self.by_arrival.len() } else { self.by_arrival.partition_point(|known| known.0 < arrival) };
        if self.by_arrival.get(position).is_none_or(|known| known.0 != arrival) {
            self.by_arrival.insert(position, (arrival, std::mem::take(&mut self.spare)));
        }
        self.by_arrival[position].1.push(packed);
    }

    #[inline]
    pub fn take_due(&mut self, now: Tick, arrive: &mut impl FnMut(PackedMessages)) {
        while let Some((_, mut messages)) = self.by_arrival.pop_front_if(|(arrival, _)| *arrival <= now) {
            messages.drain(..).for_each(&mut *arrive);
            self.spare = messages;
        }
    }

    pub fn messages(&self) -> u64 {
        self.by_arrival.iter().flat_map(|(_, messages)| messages).map(|packed| packed.lanes.count()).sum()
    }
}
