//! An outage as a matter of time alone, for links that carry a message only now and then.

use rand::RngExt;

use crate::model::Tick;
use crate::numeric::Key;

/// The spells up and down of one link. Each is drawn from the fault's key and its own number, so the two
/// directions agree, whenever they ask.
pub struct Outage {
    key: Key,
    /// The probability in each tick that a spell ends: one up, then one down.
    ending: [f64; 2],
    spell: u64,
    is_down: bool,
    /// The first tick of this spell, and of the next.
    span: [f64; 2],
}

impl Outage {
    pub fn new(key: Key, to_bad: f64, to_good: f64) -> Self {
        let is_down = key.generator().random::<f64>() * (to_bad + to_good) < to_bad;
        let mut outage = Self { key, ending: [to_bad, to_good], spell: 0, is_down, span: [0.0; 2] };
        outage.span[1] = outage.length();
        outage
    }

    /// It is geometric, as in a chain that is stepped in each tick.
    fn length(&self) -> f64 {
        let draw: f64 = self.key.with(self.spell).generator().random();
        1.0 + ((1.0 - draw).ln() / (-self.ending[usize::from(self.is_down)]).ln_1p()).floor()
    }

    pub fn is_down_at(&mut self, tick: Tick) -> bool {
        while f64::from(tick) < self.span[0] {
            (self.spell, self.is_down) = (self.spell - 1, !self.is_down);
            self.span = [self.span[0] - self.length(), self.span[0]];
        }
        while f64::from(tick) >= self.span[1] {
            (self.spell, self.is_down) = (self.spell + 1, !self.is_down);
            self.span = [self.span[1], self.span[1] + self.length()];
        }
        self.is_down
    }
}
