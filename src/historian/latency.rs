//! Finds from the records how long a command takes to show in a measurement.
//!
//! The part of a command that its past and the measurements do not explain is the dither's newest draw. No measurement
//! can depend on that draw until it has passed the actuator, the plant and the sensor.

use crate::analysis::inverse;
use crate::model::Subsystem;
use crate::numeric::Matrix;

/// The newest so many samples are enough, and keep the regressions short.
const MOST_SAMPLES: usize = 4000;
/// A correlation counts if it is so many times its standard error.
const SIGNIFICANT: f64 = 4.5;
/// A lag such as a turbine's hides a small command for so many samples, with no delay at all. The predictor's usual
/// delays cover that, and further ones would only make the fit noisier.
const HIDDEN_BY_A_LAG: usize = 1;

/// The longest time in samples, up to `most`, before an agent's commands first show in its own measurements. The
/// `record` has [y; u] for one sample after another, and NaN in its gaps. `None` if no command shows at all.
pub fn latency(record: &[f64], subsystems: &[Subsystem], [outputs, inputs]: [usize; 2], most: usize) -> Option<usize> {
    let width = outputs + inputs;
    let all = Matrix::from_column_slice(width, record.len() / width, record);
    let samples = all.ncols().checked_sub(3).filter(|&samples| samples > 4 * (width + most))?.min(MOST_SAMPLES);
    let window = |ahead: usize| all.columns(all.ncols() - 3 - samples + ahead, samples);
    let is_whole =
        Vec::from_iter((0..samples).map(|sample| (0..4).all(|ahead| window(ahead).column(sample).sum().is_finite())));
    // A sample next to a gap counts as zero, so that it takes no part in any sum.
    let rows = |parts: &[(usize, usize, usize)]| {
        let rows = Vec::from_iter(
            parts.iter().flat_map(|&(ahead, first, count)| (first..first + count).map(move |row| (ahead, row))),
        );
        Matrix::from_fn(rows.len(), samples, |row, sample| {
            if is_whole[sample] { window(rows[row].0)[(rows[row].1, sample)] } else { 0.0 }
        })
    };
    let unexplained =
        |signals: Matrix, by: Matrix| &signals - &signals * by.transpose() * inverse(&by * by.transpose()) * by;
    let draws =
        unexplained(rows(&[(2, outputs, inputs)]), rows(&[(2, 0, outputs), (1, 0, width), (0, outputs, inputs)]));
    let surprises = unexplained(rows(&[(3, 0, outputs)]), rows(&[(2, 0, outputs), (1, 0, outputs)]));

    let shows = |input: usize, output: usize, lag: usize| {
        let (draws, surprises) =
            (draws.view((input, 0), (1, samples - lag)), surprises.view((output, lag), (1, samples - lag)));
        // The error comes from the products themselves, since the dither's size changes over the record.
        let products = draws.component_mul(&surprises);
        products.sum().abs() > SIGNIFICANT * products.norm()
    };
    let onset = |own: &Subsystem| {
        (0..=most)
            .find(|&lag| own.inputs.iter().any(|&input| own.states.iter().any(|&output| shows(input, output, lag))))
    };
    subsystems.iter().filter_map(onset).max().map(|lag| if lag > HIDDEN_BY_A_LAG { lag } else { 0 })
}
