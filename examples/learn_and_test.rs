//! Learns a gain without a model, and sees what losing messages does to it.

use tieline::{Error, Network, Options};

fn main() -> Result<(), Error> {
    let network = Network::load("six")?;
    let (learned, optimal) = (network.learn(&Options::default())?, network.solve()?);
    let [learned_cost, optimal_cost] =
        [&learned, &optimal].map(|gain| network.analyze(gain).ok().flatten().expect("both are stable").cost);
    println!("learned {learned_cost:.2}, optimal {optimal_cost:.2}");
    assert!(learned_cost < 1.02 * optimal_cost);

    let lossy = network.with_fault("loss,probability=0.3")?.simulate(&learned, &Options::default())?;
    println!("{} of {} messages were lost", lossy.dropped, lossy.sent);
    assert!((500..700).contains(&lossy.dropped));
    Ok(())
}
