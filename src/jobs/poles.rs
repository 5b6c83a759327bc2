//! The closed loop's poles, drawn in the s-plane.

use std::f64::consts::TAU;

use crate::analysis::{Effort, LinearLoop};
use crate::model::{Fault, Scenario, StructuredGain};
use crate::numeric::Complex;
use crate::output::chart::{Chart, Stroke};
use crate::output::format::rough;
use crate::output::page::{Page, Section};

const HEADING: &str = "Poles of the closed loop";
/// Poles with a smaller |z| are left out, since such fast modes would squeeze the others into a corner of the plot.
const MIN_POLE_MAGNITUDE: f64 = 0.3;

/// Named sets of poles s = ln(z) / step, in the upper half-plane. The last set belongs to the loop that ran.
#[derive(Default)]
pub struct Poles(Vec<(&'static str, Vec<Complex>)>);

impl Poles {
    /// Finds the poles without and with the `faults`. There are none if no formula applies, or if the loop is large.
    pub fn of(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Self {
        let under = |(name, faults)| {
            let (poles, period) = LinearLoop::new(scenario, gain, faults).ok()?.poles()?;
            let slow = poles.into_iter().filter(|z| z.norm_sqr().sqrt() > MIN_POLE_MAGNITUDE && z.im > -1e-9);
            let step = scenario.seconds(period);
            Some((name, slow.map(|z| Complex::new(z.norm_sqr().ln() / 2.0, z.im.abs().atan2(z.re)) / step).collect()))
        };
        let sets = [("without faults", &[][..]), ("with the faults", faults)];
        let wanted =
            if Effort::Search.suits(scenario.exact_states()) { 1 + usize::from(!faults.is_empty()) } else { 0 };
        Self(sets.into_iter().take(wanted).map_while(under).collect())
    }

    /// Adds the pole plot to the `page`, unless the page has one already.
    pub fn add_to(&self, page: &mut Page) {
        let Some((name, last)) = self.0.last().filter(|(_, poles)| !poles.is_empty()) else { return };
        if page.sections.iter().any(|section| section.heading == HEADING) {
            return;
        }
        let mut chart = Chart::new(HEADING, "real part (1/s)", "frequency (Hz)");
        for (index, (name, poles)) in self.0.iter().enumerate() {
            let (colour, stroke) = if index + 1 == self.0.len() { (0, Stroke::Marks) } else { (6, Stroke::Dots) };
            chart.draw(name, colour, stroke, poles.iter().map(|pole| (pole.re, pole.im / TAU)));
        }
        let leftmost = self.0.iter().flat_map(|set| &set.1).map(|pole| pole.re).fold(0.0, f64::min);
        (chart.least_x_end, chart.shaded, chart.shade_name) =
            (Some(-0.05 * leftmost), vec![[0.0, 1e9]], "unstable".into());

        let mut note = String::from(
            "Each point is a mode of the linear model. The further left it lies, the faster it dies out; the very fastest are left out.",
        );
        let ratio = |pole: &&Complex| -pole.re / pole.norm_sqr().sqrt();
        if let Some(pole) = last.iter().filter(|pole| pole.im > 1e-6).min_by(|a, b| ratio(a).total_cmp(&ratio(b))) {
            let [frequency, ratio] = [pole.im / TAU, 100.0 * ratio(&pole)].map(rough);
            note +=
                &format!(" The least damped swing {name} is at {frequency} Hz, and has a damping ratio of {ratio} %.");
        }
        page.sections.push(Section { charts: vec![chart], ..Section::new(HEADING, note) });
    }
}
