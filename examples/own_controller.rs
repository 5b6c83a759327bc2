//! A controller of your own in place of the linear row: integral action, and help for any
//! neighbour whose frequency has left a dead band.

use tieline::{Controller, Error, Network, Options, View};

struct Helper {
    /// In MW/Hz.
    generosity: f64,
}

impl Controller for Helper {
    fn control(&mut self, view: &View<'_>, inputs: &mut [f64]) {
        let beyond_band = |frequency: f64| frequency - frequency.clamp(-0.01, 0.01);
        let distress: f64 = view.neighbours.iter().flatten().map(|state| beyond_band(state[0])).sum();
        inputs[0] = -0.2 * view.own[3] - self.generosity * distress;
    }
}

fn main() -> Result<(), Error> {
    let (network, mut options) = (Network::load("six")?, Options::default());
    options.rollouts = 20;
    let linear = network.simulate(&network.start_gain(), &options)?;
    let helping = network.simulate_with(|_| Helper { generosity: 200.0 }, &options)?;
    println!("cost {:.0} with help, and {:.0} without", helping.cost, linear.cost);
    assert_ne!(helping.cost, linear.cost);

    // With every link cut, nobody hears of distress, and the law is the start gain's.
    let deaf = network.with_fault("cut")?.simulate_with(|_| Helper { generosity: 200.0 }, &options)?;
    assert_eq!(deaf.cost, linear.cost);
    Ok(())
}
