//! One pass over the frequencies, from which every margin is taken.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use super::cuts::{Cuts, Nyquist, affordable, cuts};
use super::delay::{DelayMargin, Locus, least_unstable};
use super::frequency_response::{FrequencyResponse, Split};
use super::inputs::InputMargins;
use super::scan::{delay_margin, input_margins};
use crate::analysis::closed_loop::{Dynamics, Loop};
use crate::analysis::condition::{Channel, LinearLoop};
use crate::analysis::effort::Effort;
use crate::error::{Error, Result};
use crate::input::MOST_DELAY;
use crate::interrupt::{self, in_parallel, threads};
use crate::model::{Side, Structure};
use crate::numeric::{Complex, ComplexMatrix, Matrix, eigenvalues};

const CHANNELS: [Channel; 2] = [Channel::Links, Channel::Instruments(Side::Actuator)];

pub struct Margins {
    /// The margin on every link, and that at every sensor or at every actuator.
    pub link_delay: DelayMargin,
    pub instrument_delay: DelayMargin,
    /// The list is empty under loss, and for a large loop with several periods.
    pub inputs: Vec<InputMargins>,
    pub uses_links: bool,
    /// `None` if there is no link.
    pub cuts: Option<Cuts>,
}

struct FrequencySample {
    /// The eigenvalues of T for a delay on the links, and for a delay at the instruments.
    loci: [Locus; 2],
    of_inputs: Vec<Complex>,
    of_links: Vec<Complex>,
}

struct Sweep<'a> {
    closed: &'a Loop,
    structure: &'a Structure,
    response: FrequencyResponse,
    /// The transposed gains from the measured states to the ports: the part that passes a link, and the whole.
    gains: [Matrix; 2],
    /// Whether the eigenvalues of some locus have not converged.
    has_failed: AtomicBool,
}

impl Margins {
    /// The loop must be stable.
    pub fn new(linear: &LinearLoop, structure: &Structure) -> Result<Self> {
        let LinearLoop { condition, k, .. } = linear;
        let closed = &condition.closed_by(k)?;
        let heard = k.map_with_location(|input, state, gain| f64::from(!closed.is_own(input, state)) * gain);
        let uses_links = heard.amax() > 0.0;
        let inputs = structure.subsystems.iter().map(|subsystem| subsystem.inputs.len()).sum();
        let links = Vec::from_iter(structure.linked_pairs());
        let model = match &*closed.dynamics {
            Dynamics::Constant(model) if !condition.has_loss() => model,
            dynamics => {
                let delays = in_parallel(CHANNELS.len(), threads(), &|channel| match CHANNELS[channel] {
                    Channel::Links if !uses_links => DelayMargin::StableAtAny,
                    channel => delay_margin(linear, channel, MOST_DELAY, false),
                });
                let inputs = match dynamics {
                    Dynamics::Periodic(periodic) if !condition.has_loss() && Effort::Scan.suits(closed.states()) => {
                        in_parallel(inputs, threads(), &|input| input_margins(closed, periodic, k, input))
                    }
                    _ => Vec::new(),
                };
                let cuts = cuts(closed, k, &links, &[], condition.has_agent_states());
                interrupt::check()?;
                return Ok(Self { link_delay: delays[0], instrument_delay: delays[1], inputs, uses_links, cuts });
            }
        };
        // The further rows move the agents' own states, which pass no actuator.
        let commands = k.map_with_location(|input, _, gain| f64::from(input < inputs) * gain);
        let gains = [
            closed.port_gain_with(&heard, &|entry| entry.is_delayed),
            closed.port_gain_with(&commands, &|entry| entry.input < inputs),
        ];
        let gains = gains.map(|gain| gain.columns(0, k.ncols()).transpose());
        let response = FrequencyResponse::new(model.closed_loop(&closed.port_gain(k)), &model.b, k.ncols());
        let sweep = Sweep { closed, structure, response, gains, has_failed: false.into() };
        let unknown = || {
            Error::failed("the margins cannot be found, since some eigenvalues do not converge")
                .help("add --no-margins")
        };

        let screened = if links.len() > affordable(closed) && !condition.has_agent_states() { &links[..] } else { &[] };
        let frequencies = sweep.response.frequencies().ok_or_else(unknown)?;
        let sample = |index: usize| interrupt::check().map(|()| sweep.sample(frequencies[index], screened));
        let samples = in_parallel(frequencies.len(), threads(), &sample).into_iter().collect::<Result<Vec<_>>>()?;

        let [link_delay, instrument_delay] = [0, 1].map(|channel| {
            let loci = samples.iter().map(|sample| sample.loci[channel].clone()).collect();
            let periods = least_unstable(loci, &|frequency| {
                sweep.locus(frequency, &sweep.whole(frequency).times(&sweep.gains[channel]), channel)
            });
            // The frequency response knows only delays of whole periods, so the ticks between those are tried.
            match (periods, closed.period) {
                (margin, 1) => margin,
                (DelayMargin::StableUpTo(periods), period) => {
                    delay_margin(linear, CHANNELS[channel], periods.saturating_mul(period), false)
                }
                (DelayMargin::Unstable(periods), period) => {
                    delay_margin(linear, CHANNELS[channel], periods.saturating_mul(period), true)
                }
                (DelayMargin::StableAtAny, period) => {
                    let within = delay_margin(linear, CHANNELS[channel], period - 1, false);
                    within.unstable().map_or(DelayMargin::StableAtAny, DelayMargin::Unstable)
                }
            }
        });
        let at_input = |input: usize| {
            let known: Vec<_> =
                frequencies.iter().zip(&samples).map(|(&at, sample)| (at, sample.of_inputs[input])).collect();
            InputMargins::new(&known, &|frequency| sweep.of_input(frequency, input))
        };
        let path = |link: usize| Nyquist::new(&Vec::from_iter(samples.iter().map(|sample| sample.of_links[link])));
        let cuts =
            cuts(closed, k, &links, &Vec::from_iter((0..screened.len()).map(path)), condition.has_agent_states());
        let inputs = in_parallel(inputs, threads(), &at_input);
        interrupt::check()?;
        let margins = Self { link_delay, instrument_delay, inputs, uses_links, cuts };
        if sweep.has_failed.into_inner() { Err(unknown()) } else { Ok(margins) }
    }
}

impl Sweep<'_> {
    fn whole(&self, frequency: f64) -> Split {
        self.response.at(frequency, 0..self.gains[1].ncols())
    }

    fn sample(&self, frequency: f64, links: &[[usize; 2]]) -> FrequencySample {
        interrupt::count_work("frequencies");
        let response = self.whole(frequency);
        let returns = self.gains.each_ref().map(|gain| response.times(gain));
        let of_input = |input| self.closed.ports(input).map(|port| returns[1].at(port, port)).sum();
        let inputs = self.structure.subsystems.iter().map(|subsystem| subsystem.inputs.len()).sum();
        FrequencySample {
            loci: [0, 1].map(|channel| self.locus(frequency, &returns[channel], channel)),
            of_inputs: (0..inputs).map(of_input).collect(),
            of_links: links.iter().map(|&link| self.of_link(&response, link)).collect(),
        }
    }

    /// `returns` is T, transposed. A port that this channel does not feed would only add an eigenvalue of zero.
    fn locus(&self, frequency: f64, returns: &Split, channel: usize) -> Locus {
        let gain = &self.gains[channel];
        let fed: Vec<usize> = (0..gain.ncols()).filter(|&port| gain.column(port).amax() > 0.0).collect();
        let found =
            eigenvalues(ComplexMatrix::from_fn(fed.len(), fed.len(), |row, column| returns.at(fed[row], fed[column])));
        self.has_failed.fetch_or(found.is_none(), Ordering::Relaxed);
        (frequency, found.unwrap_or_else(|| vec![Complex::ZERO; fed.len()]))
    }

    /// All ports of an input lead to the same place, so their block of T has rank one, and this is its trace.
    fn of_input(&self, frequency: f64, input: usize) -> Complex {
        let ports: Range<usize> = self.closed.ports(input);
        let returns =
            self.response.at(frequency, ports.clone()).times(&self.gains[1].columns(ports.start, ports.len()).into());
        (0..ports.len()).map(|port| returns.at(port, port)).sum()
    }

    /// det(I − K_link Y), on the ports of the link's two ends.
    fn of_link(&self, response: &Split, [a, b]: [usize; 2]) -> Complex {
        let subsystems = &self.structure.subsystems;
        let fed = |[from, to]: [usize; 2]| {
            let ports = subsystems[to].inputs.iter().flat_map(|&input| self.closed.ports(input));
            ports.map(move |port| (port, &subsystems[from].states))
        };
        let ports: Vec<_> = fed([a, b]).chain(fed([b, a])).collect();
        let entry = |row: usize, column: usize| {
            let (port, states) = ports[row];
            let terms = states.iter().map(|&state| response.at(ports[column].0, state) * self.gains[0][(state, port)]);
            f64::from(row == column) - terms.sum::<Complex>()
        };
        ComplexMatrix::from_fn(ports.len(), ports.len(), entry).lu().determinant()
    }
}
