//! The learners. The coordinator holds λ, the bounds and the agents' scalar reports. It never sees A, B or a state.
//!
//! Begin with `paired.rs`, which has the main loop of the default learner. Each mechanism that it calls has a file of
//! its own, with its equation, its constants and its tests. `agents.rs` says what the learners need of a simulator.
//!
//! # What each mechanism gains
//!
//! Each row takes one mechanism out, by changing one constant or line. "With units" is five of the networks with units.
//! "Others" is each other plant of `benches/learning.py` on seed 1, and `six`, `mixed` and `platoon` on seed 2 too.
//! Runs differ by chance, so a change of under a fifth says little.
//!
//! | Without | With units: mean gap (%) | Million ticks | Others: mean gap (%) | Worst gap (%) | Million ticks |
//! |---|--:|--:|--:|--:|--:|
//! | nothing | 0.55 | 394 | 0.09 | 0.61 | 220 |
//! | dither | 8.44 | 334 | 0.06 | 0.21 | 309 |
//! | the temperature, so at the largest step size | 0.88 | 471 | 0.32 | 2.48 | 289 |
//! | averaging | 0.83 | 358 | 0.09 | 0.33 | 371 |
//! | groups, so in pairs | 0.81 | 358 | 0.10 | 0.75 | 263 |
//! | momentum | 0.64 | 384 | 0.07 | 0.61 | 290 |
//! | the line search | 0.63 | 325 | 0.27 | 1.01 | 238 |
//! | the test of stability | 0.55 | 385 | 0.07 | one fails | 213 |
//! | short rollouts at first | 0.32 | 533 | 0.07 | 0.28 | 274 |
//! | rollouts that last as long as the slowest mode | 0.50 | 394 | 0.10 | 0.61 | 404 |
//! | a limit on how fast rollouts shrink | 0.60 | 312 | 0.08 | 0.39 | 286 |
//! | a limit on how much slower a step makes the plant | 0.60 | 390 | 0.06 | 0.36 | 277 |
//! | narrower perturbations, and dropping a batch that runs away | 0.62 | 384 | 0.07 | 0.40 | 239 |
//! | clipping a wild gradient | 0.62 | 383 | 0.09 | 0.61 | 233 |
//! | shorter steps after a runaway | 0.58 | 394 | 0.08 | 0.61 | 218 |
//! | damping of λ | 0.55 | 394 | 0.08 | 0.32 | 232 |
//!
//! The last three mechanisms are for flat valleys under a bound, such as `mixed` on its two best links. Without them and
//! the limit on how fast rollouts shrink, one of four seeds ends 3.7 % over the bound there.
//!
//! The next table is for a mixed chain of 24, a mesh of 25 and a star of 30, with 8,000 rollouts each.
//!
//! | Without | Chain: gap (%) | Mesh | Star |
//! |---|--:|--:|--:|
//! | nothing | 1.1 | 0.8 | 1.0 |
//! | neighbourhoods | 5.0 | 16.7 | 2.6 |
//! | the fading of far costs | 0.8 | 2.0 | 1.0 |
//! | a hub's own groups | 1.1 | 0.8 | 4.5 |
//! | local shortening of steps; not tried on larger networks | 1.2 | 0.8 | 1.0 |

mod agents;
mod backtracking;
mod discount;
mod epoch;
mod gradient;
mod learner;
mod levels;
mod line_search;
mod measurement;
mod minimax;
mod momentum;
mod neighbourhoods;
mod noise_floor;
mod one_point;
mod operating_point;
mod oracle;
mod paired;
mod probes;
mod readings;
mod response;
mod rounds;
mod schedule;
#[cfg(test)]
mod scripted;
mod stability;
mod start;
mod stopping;

pub use agents::{Agents, NetworkOutline};
pub use learner::{Learner, LearnerSummary};
pub use measurement::SteadyMeasurement;
pub use minimax::{Aim, Criterion, Minimax, Progress, Reading, Setting, Suite};
pub use one_point::OnePoint;
pub use paired::Paired;
pub use response::SHORTEST_ROLLOUT;
pub use rounds::{RoundState, Rounds, bytes_per_rollout, tolerance_rollouts};
pub use start::bounds_of_start;

/// Either learner, in a form that can be saved.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub enum AnyLearner {
    Paired(Box<Paired>),
    OnePoint(OnePoint),
}

impl AnyLearner {
    pub fn get(&mut self) -> &mut dyn Learner {
        match self {
            Self::Paired(learner) => &mut **learner,
            Self::OnePoint(learner) => learner,
        }
    }
}
