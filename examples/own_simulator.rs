//! A plant of your own in place of Tieline's physics: two pendulums in gusty wind, joined by a spring.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use tieline::{Error, Network, Options, Simulator, SimulatorError};

const DT: f64 = 0.1;

/// It has weights, agents and a start gain, but no matrices.
const NETWORK: &str = r#"
dt = 0.1
agent = [{ name = "left", outputs = [1, 2], inputs = [1] }, { name = "right", outputs = [3, 4], inputs = [2] }]

[plant]
output_names = ["angle", "speed", "angle", "speed"]
q = [[10, 0, 0, 0], [0, 1, 0, 0], [0, 0, 10, 0], [0, 0, 0, 1]]
r = [[0.1, 0], [0, 0.1]]
start = [[0, 1, 0, 0], [0, 0, 0, 1]]
control_limit = 3
"#;

struct Pendulums {
    /// The angle and the speed of each.
    state: [[f64; 2]; 2],
    wind: Xoshiro256PlusPlus,
}

impl Pendulums {
    fn at_rest(seed: u64) -> Self {
        Self { state: Default::default(), wind: Xoshiro256PlusPlus::seed_from_u64(seed) }
    }
}

impl Simulator for Pendulums {
    fn reset(&mut self, seeds: &[u64], outputs: &mut [f64]) -> Result<(), SimulatorError> {
        *self = Self::at_rest(seeds[0]);
        outputs.copy_from_slice(self.state.as_flattened());
        Ok(())
    }

    fn step(&mut self, torques: &[f64], outputs: &mut [f64]) -> Result<(), SimulatorError> {
        let spring = 2.0 * (self.state[1][0] - self.state[0][0]);
        for ([angle, speed], torque) in self.state.iter_mut().zip([torques[0] + spring, torques[1] - spring]) {
            *speed += DT * (torque + self.wind.random_range(-3.0..3.0) - 4.0 * angle.sin());
            *angle += DT * *speed;
        }
        outputs.copy_from_slice(self.state.as_flattened());
        Ok(())
    }
}

fn main() -> Result<(), Error> {
    let network = Network::parse(NETWORK)?.with_simulator(|| Pendulums::at_rest(0))?;
    let mut options = Options::default();
    (options.budget, options.rollouts, options.seconds) = (Some(3000), 100, 100.0);
    let gain = network.learn(&options)?;

    let start = network.simulate(&network.start_gain(), &options)?;
    let learned = network.simulate(&gain, &options)?;
    let lossy = network.with_fault("loss,probability=0.5,on=sensors")?.simulate(&gain, &options)?;
    println!("cost {:.3} at the start, {:.3} learned, {:.3} with lossy sensors", start.cost, learned.cost, lossy.cost);
    assert!(learned.cost < lossy.cost && lossy.cost < start.cost);
    Ok(())
}
