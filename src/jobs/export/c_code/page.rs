//! The page for the programmer of one agent.

use askama::Template;

use super::controller::{CController, STATE_UNIT, Signal};
use crate::error::Result;
use crate::jobs::generate::rendered;
use crate::model::{Tick, seconds_at};
use crate::numeric::{Matrix, round_off};

#[derive(Template)]
#[template(path = "jobs/export/c_code/page.md", escape = "none")]
struct Page<'a> {
    agent: &'a CController,
    /// How each value of the agent's message is formed.
    message: Vec<String>,
    /// Each gain has what it adds to, the signal that it multiplies, its value, its unit, and the message that it needs.
    gains: Vec<[String; 5]>,
}

impl Page<'_> {
    /// Whether a value of the agent's message is more than the measurement whose name it has.
    fn is_computed(&self, row: &usize, signal: &Signal) -> bool {
        self.message[*row] != signal.name
    }

    fn rounded(&self, value: &f64) -> f64 {
        if value.is_finite() { round_off(*value) } else { *value }
    }

    fn seconds(&self, ticks: &Tick) -> f64 {
        seconds_at(*ticks, self.agent.dt)
    }
}

pub fn programmers_page(agent: &CController) -> Result<String> {
    let law = &agent.law;
    let states = Vec::from_iter((0..law.states()).map(|state| state_signal(agent, state)));
    let sums = Vec::from_iter(agent.commands.iter().chain(&states));
    let mut gains = vec![Vec::new(); sums.len()];
    let mut list = |matrix: &Matrix, owner: &str, signals: &[Signal], needs: &str| {
        for (row, column) in (0..matrix.nrows()).flat_map(|row| (0..signals.len()).map(move |column| (row, column))) {
            let (sum, signal, gain) = (sums[row], &signals[column], matrix[(row, column)]);
            let next = if row < agent.commands.len() { "" } else { "the next " };
            let unit = if sum.unit == signal.unit { "1".into() } else { format!("{} per {}", sum.unit, signal.unit) };
            if gain != 0.0 {
                gains[row].push([
                    format!("{next}{}", sum.name),
                    format!("{owner}{}", signal.name),
                    format!("{gain:?}"),
                    unit,
                    needs.into(),
                ]);
            }
        }
    };
    list(&law.on_states, "own ", &states, "");
    for (port, source) in agent.sources.iter().enumerate() {
        let (owner, needs) =
            if port == agent.own { ("own ".into(), "") } else { (format!("{}: ", source.name), &*source.name) };
        let [on_message, on_states] = agent.while_heard(port);
        list(&on_message, &owner, &source.message, needs);
        list(&on_states, "own ", &states, needs);
        law.on_own.get(port).inspect(|on_own| list(on_own, "own ", &agent.sources[agent.own].message, needs));
    }
    let formula = |row: usize| {
        let terms =
            law.message.row(row).into_iter().copied().zip(agent.measurements.iter().chain(&states)).collect::<Vec<_>>();
        let term = |(weight, signal): (f64, &Signal)| {
            if weight == 1.0 { signal.name.clone() } else { format!("{weight:?} × {}", signal.name) }
        };
        let terms = Vec::from_iter(terms.into_iter().filter(|term| term.0 != 0.0).map(term));
        if terms.is_empty() { "0".into() } else { terms.join(" + ") }
    };
    rendered(&Page { agent, message: (0..law.message.nrows()).map(formula).collect(), gains: gains.concat() })
}

fn state_signal(agent: &CController, state: usize) -> Signal {
    let is_integral = agent.law.integrator == Some(state);
    Signal {
        name: format!("state {state}{}", if is_integral { " (the integrator)" } else { "" }),
        unit: STATE_UNIT.into(),
    }
}
