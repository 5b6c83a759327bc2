//! The way from a meter to a unit: a sensor, a link or none, a block of K, and an actuator.

use crate::numeric::Matrix;

/// What one stretch of the way does to its messages.
#[derive(Clone, Copy)]
pub struct Passage {
    /// In ticks.
    pub delay: usize,
    /// The probability that a message arrives.
    pub arrival: f64,
}

impl Passage {
    pub const CLEAR: Self = Self { delay: 0, arrival: 1.0 };

    pub fn is_lossy(self) -> bool {
        self.arrival > 0.0 && self.arrival < 1.0
    }
}

/// One agent's sensors or actuators. What is lost there leaves the last value in use.
#[derive(Clone)]
pub struct Terminal {
    /// Its states, or its inputs.
    pub entries: Vec<usize>,
    pub passage: Passage,
}

/// One agent's block of K on one agent that it hears. What is lost on the link between them reads as zero.
#[derive(Clone)]
pub struct Path {
    pub from: usize,
    pub to: usize,
    pub block: Matrix,
    pub link: Passage,
}

#[derive(Clone)]
pub struct Routes {
    pub paths: Vec<Path>,
    /// Both for each agent.
    pub sensors: Vec<Terminal>,
    pub actuators: Vec<Terminal>,
}

impl Routes {
    /// The paths on which something can get through, each with its whole delay. A fixed delay acts alike wherever it is.
    pub fn in_use(&self) -> impl Iterator<Item = (&Path, usize)> {
        self.paths.iter().filter_map(|path| {
            let passages = [self.sensors[path.from].passage, path.link, self.actuators[path.to].passage];
            let is_used = path.block.amax() > 0.0 && passages.iter().all(|passage| passage.arrival > 0.0);
            is_used.then(|| (path, passages.iter().map(|passage| passage.delay).sum()))
        })
    }
}
