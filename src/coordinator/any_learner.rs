//! Either learner, in a form that can be saved.

use serde::{Deserialize, Serialize};

use super::learner::Learner;
use super::one_point::OnePoint;
use super::paired::Paired;

#[derive(Clone, Serialize, Deserialize)]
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
