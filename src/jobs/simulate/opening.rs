//! What a report opens with: one frequency with and without the faults, and a sentence on what they did.

use super::recorder::Recording;
use super::trials::Trials;
use crate::model::{Fault, Frequency, TIE_FLOW};
use crate::output::chart::{Chart, Stroke};
use crate::output::format::{capitalised, rough};
use crate::output::outcome::Outcome;
use crate::output::page::Section;

pub fn open_with_frequency(trials: &Trials, agent: usize, outcome: &mut Outcome) {
    let name = &*trials.scenario.signals.frequencies[agent].name;
    let figures = |recording: &Recording| {
        let quality = &recording.simulated.quality;
        let own = &quality.first[agent];
        [1e3 * own.peak_frequency, 1e3 * own.rms, quality.first_errors.itae].map(rough)
    };
    let [peak, rms, itae] = figures(&trials.recording);
    let mut curves = vec![(if trials.twin.is_some() { "with the faults" } else { name }, &trials.recording)];
    curves.extend(trials.twin.as_ref().map(|twin| ("without them", twin)));
    let setting =
        format!("{}with {}", if trials.test.rollouts > 1 { "in the first rollout, " } else { "" }, trials.fault_list());
    let effect = match trials.twin.as_ref().map(figures) {
        _ if !trials.recording.simulated.quality.first_peak().is_finite() => "runs away".into(),
        Some(twin) if [&peak, &rms, &itae] == twin.each_ref() => {
            format!("deviates by up to {peak} mHz, as it does with no fault")
        }
        Some([usual_peak, usual_rms, usual_itae]) => {
            format!(
                "deviates by up to {peak} mHz in place of {usual_peak}. Its RMS is {rms} mHz in place of {usual_rms}, and the ITAE is {itae} in place of {usual_itae}"
            )
        }
        None => format!("deviates by up to {peak} mHz, and the ITAE is {itae}"),
    };
    let sentence = format!("{}, the frequency of {name} {effect}.", capitalised(&setting));
    let mut charts = vec![frequency_chart(trials, agent, &curves)];
    if !trials.scenario.lines.is_empty() {
        charts.push(compared(
            trials,
            Chart::new(
                format!("Tie flow of {name}"),
                "time (s)",
                &format!("export ({})", trials.scenario.power_unit().symbol()),
            ),
            trials.scenario.structure.subsystems[agent].states[TIE_FLOW],
            1.0,
            &curves,
        ));
    }
    outcome.add_file("frequency.svg", charts[0].to_svg());
    outcome.add_file("frequency.csv", charts[0].to_csv());
    outcome.page.opening = Some(Section { charts, ..Section::new("", sentence) });
}

/// One frequency in the first rollout of each of the named recordings.
pub fn frequency_chart(trials: &Trials, agent: usize, curves: &[(&str, &Recording)]) -> Chart {
    let Frequency { name, state, scale } = &trials.scenario.signals.frequencies[agent];
    let chart = Chart::new(format!("Frequency of {name}"), "time (s)", "frequency deviation (mHz)");
    compared(trials, chart, *state, 1e3 * scale, curves)
}

fn compared(trials: &Trials, mut chart: Chart, state: usize, scale: f64, curves: &[(&str, &Recording)]) -> Chart {
    // They differ in stroke too, for print in grey.
    for (&(name, recording), (colour, stroke)) in curves.iter().zip([(0, Stroke::Solid), (6, Stroke::Dashed)]) {
        chart.draw(name, colour, stroke, recording.outline(state).iter().map(|&(time, value)| (time, scale * value)));
    }
    shade_faults(&mut chart, trials);
    chart
}

/// Those that last throughout would only tint the whole plot.
pub fn shade_faults(chart: &mut Chart, trials: &Trials) {
    let is_partial = |fault: &&Fault| fault.window.start > 0 || fault.window.end < trials.test.ticks;
    let window = |fault: &Fault| [fault.window.start, fault.window.end].map(|tick| trials.scenario.seconds(tick));
    chart.shaded = trials.faults.iter().filter(is_partial).map(window).collect();
    chart.shaded.dedup();
    chart.shade_name = "fault".into();
}
