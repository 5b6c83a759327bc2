//! The plots of the worst test, for which its worst rollout is run again under each controller.

use super::assessment::Assessment;
use crate::error::Result;
use crate::jobs::experiment::GainSource;
use crate::jobs::simulate::{RecordingOptions, Rollouts, Test, record, with_unit};
use crate::jobs::test_table::TestBench;
use crate::model::{Figure, Phase, Role, TRIP_DEVIATION};
use crate::output::chart::{Chart, Stroke};
use crate::runtime::Engine;

/// A plot has no colours for more controllers.
const PLOTTED: usize = 6;

/// A runaway would flatten the other curves, so it is cut off at so many times the limit.
const MOST_SHOWN: f64 = 3.0;

pub fn worst_test_charts(bench: TestBench, assessment: &Assessment, sources: &[GainSource]) -> Result<Vec<Chart>> {
    let (position, loser) = assessment.worst_test();
    let ((case, test), result) = (&assessment.tests[position], &loser.results[position]);
    let scenario = &bench.file.scenario.in_case(case)?;
    let performance = &result.measurement.performance;
    let is_plotted = |figure| matches!(figure, Figure::PeakFrequency | Figure::PeakTieFlow);
    let tightest =
        result.checks().filter(|check| is_plotted(check.figure)).max_by(|a, b| a.excess().total_cmp(&b.excess()));
    let worst = tightest.map_or(performance.worst[Figure::PeakFrequency as usize], |check| check.worst);
    let Some(frequency) = scenario.signals.frequencies.get(worst.place) else { return Ok(Vec::new()) };

    let limit = |figure: Figure| scenario.requirements.limits(figure).get(worst.place).copied().flatten();
    let chart = Chart::new(format!("Frequency of {}", frequency.name), "time (s)", "frequency deviation (mHz)");
    let mut plots = vec![(chart, Figure::PeakFrequency, frequency.state, [frequency.scale, 1e3])];
    if let Some(flow) = scenario.signal(scenario.structure.owners()[frequency.state], Role::TieFlow) {
        let chart = Chart::new(
            format!("Tie flow of {}", frequency.name),
            "time (s)",
            &format!("export ({})", scenario.signals.kinds[flow].unit),
        );
        plots.push((chart, Figure::PeakTieFlow, flow, [1.0, 1.0]));
    }

    let others = assessment.controllers.iter().zip(sources).filter(|(candidate, _)| candidate.name != loser.name);
    let losers = assessment.controllers.iter().zip(sources).filter(|(candidate, _)| candidate.name == loser.name);
    for (colour, (candidate, source)) in others.take(PLOTTED - 1).chain(losers).enumerate() {
        let engine = Engine { first_rollout: worst.rollout, ..Engine::new(assessment.seed, 1) };
        let (gain, controller) = source.resolve(&mut bench.file.clone(), bench.own_controllers, &engine)?;
        // A function of the user's own may count on the number of rollouts. The first is the one that is recorded.
        let test = &Test { rollouts: if controller.is_some() { test.rollouts } else { 1 }, ..test.clone() };
        let (faults, engine) = (&scenario.faults_during(Phase::Test), &Engine { controller, ..engine });
        let recording = record(Rollouts { scenario, gain: &gain, faults, test, engine }, RecordingOptions::blank())?;
        for (chart, figure, state, [scale, shown]) in &mut plots {
            let usual = if *figure == Figure::PeakFrequency { TRIP_DEVIATION } else { f64::INFINITY };
            let most = limit(*figure)
                .map_or(usual, |limit| MOST_SHOWN * limit)
                .max(1.05 * least_peak(assessment, position, *figure).min(usual));
            let points = recording.outline(*state).iter().map(|&(time, value)| (time, *scale * value));
            let until_lost = points.scan(false, |is_lost, (time, value)| {
                (!std::mem::replace(is_lost, value.abs() > most)).then_some((time, *shown * value.clamp(-most, most)))
            });
            chart.draw(&candidate.name, colour, Stroke::Solid, until_lost);
            chart.least_x_end = Some(scenario.seconds(test.ticks));
        }
    }
    let with_band = |(mut chart, figure, _, [_, shown]): (Chart, Figure, usize, [f64; 2])| {
        if let Some(limit) = limit(figure) {
            chart.levels = vec![
                (format!("limit of ±{}", with_unit(figure, limit, scenario)), shown * limit),
                (String::new(), -shown * limit),
            ];
        }
        chart
    };
    Ok(plots.into_iter().map(with_band).collect())
}

/// The peak of the controller that does best in a test, whose curve must be shown whole.
fn least_peak(assessment: &Assessment, test: usize, figure: Figure) -> f64 {
    assessment.controllers.iter().map(|candidate| candidate.results[test].worst(figure)).fold(f64::INFINITY, f64::min)
}
