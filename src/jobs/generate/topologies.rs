//! Network files of any size, in some common shapes.

use std::collections::BTreeSet;

use rand::RngExt;

use crate::jobs::options::{choices, options, takes};
use crate::numeric::{Key, Purpose};

#[derive(Clone, Copy, Debug)]
pub enum Topology {
    Chain,
    Ring,
    Star,
    Mesh,
    Tree,
    Random,
}

choices!(Topology { "chain" => Chain, "ring" => Ring, "star" => Star, "mesh" => Mesh, "tree" => Tree, "random" => Random });

options! {
    pub struct SizeOptions {
        /// How many microgrids
        size: usize = takes("N").within(1, 100_000),
        /// Make every third microgrid weak and the others strong
        mixed: bool,
        /// For `random`
        seed: u64 = takes("N").usually("1"),
    }
}

/// The risk bound is a fraction of the start gain's, so that it suits any shape and size.
pub fn generated_network(topology: Topology, size: usize, mixed: bool, seed: u64) -> String {
    let profile = |grid: usize| match (mixed, grid % 3) {
        (false, _) => "",
        (true, 1) => ", profile = \"weak\"",
        (true, _) => ", profile = \"strong\"",
    };
    let grids: String =
        (0..size).map(|grid| format!("  {{ name = \"mg{}\"{} }},\n", grid + 1, profile(grid))).collect();
    let lines: String = lines(topology, size, seed)
        .iter()
        .map(|[a, b]| format!("  {{ between = [\"mg{}\", \"mg{}\"] }},\n", a + 1, b + 1))
        .collect();
    let name = format!("{topology:?} of {size}{} microgrids", if mixed { " mixed" } else { "" });
    let step = format!("load_step = [{{ microgrid = \"mg{}\", at = 2.0, size = 50.0 }}]", size / 2 + 1);
    format!(
        "format = 1\nname = \"{name}\"\n\nmicrogrid = [\n{grids}]\n\nline = [\n{lines}]\n\n{step}\n\n[risk]\nfraction = 0.6\n"
    )
}

fn lines(topology: Topology, size: usize, seed: u64) -> BTreeSet<[usize; 2]> {
    let tree =
        |parent: &mut dyn FnMut(usize) -> usize| (1..size).map(|grid| [parent(grid), grid]).collect::<BTreeSet<_>>();
    match topology {
        Topology::Chain => tree(&mut |grid| grid - 1),
        Topology::Ring => {
            lines(Topology::Chain, size, seed).into_iter().chain((size > 2).then(|| [0, size - 1])).collect()
        }
        Topology::Star => tree(&mut |_| 0),
        Topology::Tree => tree(&mut |grid| (grid - 1) / 2),
        Topology::Mesh => {
            let width = (size as f64).sqrt().ceil() as usize;
            let across = (1..size).filter(|grid| grid % width != 0).map(|grid| [grid - 1, grid]);
            across.chain((width..size).map(|grid| [grid - width, grid])).collect()
        }
        Topology::Random => {
            let mut generator = Key::new(seed, Purpose::Topology).generator();
            let mut lines = tree(&mut |grid| generator.random_range(0..grid));
            while lines.len() < size - 1 + size / 5 {
                let far = generator.random_range(1..size);
                lines.insert([generator.random_range(0..far), far]);
            }
            lines
        }
    }
}
