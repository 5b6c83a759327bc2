//! What all blocks of rollouts share.

use super::tile::Tile;
use crate::model::{LoadStep, LoadTable, Noise, Subsystem};
use crate::numeric::Key;

pub struct Physics {
    pub tiles: Vec<Tile>,
    pub limits: Vec<[f64; 2]>,
    pub states: usize,
    pub inputs: usize,
    pub subsystems: Vec<Subsystem>,
    pub noise: Vec<Noise>,
    pub load_steps: Vec<LoadStep>,
    pub load_table: LoadTable,
    pub quantities: usize,
    pub key: Key,
}
