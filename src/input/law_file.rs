//! The `states` of a gain file: each agent's state-space controller. `docs/reference/outputs.md` has the format.

use serde::{Serialize, Serializer};

use super::names::NameReader;
use super::node::{Allowed, Node};
use super::sections::fault::read_window;
use crate::error::{Error, Result};
use crate::model::{Law, Scenario, Tick};
use crate::numeric::Matrix;

const MOST_STATES: usize = 100;
const OWN_IF_HEARD: &str = "own_if_heard";

/// An agent that is left out has no state.
pub fn read_laws(all: &Node, scenario: &Scenario) -> Result<Vec<Law>> {
    let structure = &scenario.structure;
    let (mut counts, mut tables) = (vec![[0; 2]; structure.subsystems.len()], Vec::new());
    for table in all.by_name()? {
        let agent = structure.names.find(&table.key, &table.place)?;
        let a = table
            .only(&[
                "a",
                "b",
                "c",
                "d",
                "a_if_heard",
                "sent",
                "integrator",
                OWN_IF_HEARD,
                "delay_own",
                "from",
                "until",
            ])?
            .require("a")?;
        let states = a.list("a list of rows")?.len();
        if states > MOST_STATES {
            return Err(a.error("this agent has too many states").help(format!("keep to {MOST_STATES}")));
        }
        counts[agent] = [states, table.get("sent").map_or(Ok(0), |sent| sent.whole(0, states))?];
        tables.push((agent, table));
    }
    let mut laws = structure.idle_laws(&counts, scenario.control_period);
    for (agent, table) in tables {
        let law = &mut laws[agent];
        let (inputs, states) = (law.inputs(), law.states());
        law.integrator = table.get("integrator").map(|node| Ok(node.whole(1, states)? - 1)).transpose()?;
        law.on_states.rows_mut(inputs, states).copy_from(&matrix(table.require("a")?, [states; 2])?);
        if let Some(c) = table.get("c") {
            law.on_states.rows_mut(0, inputs).copy_from(&matrix(c, [inputs, states])?);
        }
        law.delays_own = table.get("delay_own").map_or(Ok(false), Node::flag)?;
        law.window = read_window(table, scenario.dt)?.0;
        for block in table.get(OWN_IF_HEARD).map_or(Ok(&[][..]), Node::by_name)? {
            let port =
                structure.subsystems[agent].hears.binary_search(&structure.names.find(&block.key, &block.place)?);
            let values = matrix(block, [inputs + states, law.message.nrows()])?;
            *law.own_block(port.map_err(|_| no_link(table, block))?) = values;
        }
        for (key, place) in PLACES {
            for block in table.get(key).map_or(Ok(&[][..]), Node::by_name)? {
                let other = structure.names.find(&block.key, &block.place)?;
                let length = structure.subsystems[other].states.len() + counts[other][1];
                let (first, shape) = place([inputs, states, length]);
                let values = matrix(block, shape.into())?;
                match structure.subsystems[agent].hears.binary_search(&other) {
                    Ok(port) => law.on_heard[port].view_mut(first, shape).copy_from(&values),
                    Err(_) if values.amax() == 0.0 => {}
                    Err(_) => return Err(no_link(table, block)),
                }
            }
        }
    }
    Ok(laws)
}

fn no_link(agent: &Node, heard: &Node) -> Error {
    let message = format!("`{}` uses the message of `{}`, but has no link from it", agent.key, heard.key);
    heard.error(message).help("add the link, as with --set communication.links=full")
}

/// Gives a part's first entry and its shape, from the numbers of inputs and states and the length of a message.
type PlaceInBlock = fn([usize; 3]) -> ((usize, usize), (usize, usize));

const PLACES: [(&str, PlaceInBlock); 3] = [
    ("b", |[inputs, states, length]| ((inputs, 0), (states, length))),
    ("d", |[inputs, _, length]| ((0, 0), (inputs, length))),
    ("a_if_heard", |[inputs, states, length]| ((inputs, length), (states, states))),
];

fn matrix(node: &Node, [rows, columns]: [usize; 2]) -> Result<Matrix> {
    let wanted = format!("a list of {rows} row(s), each a list of {columns} number(s)");
    let fits = |row: &Node| row.list("").is_ok_and(|values| values.len() == columns);
    let given = node.list(&wanted).ok().filter(|given| given.len() == rows && given.iter().all(fits));
    let values = given.ok_or_else(|| node.expected(&wanted))?.iter().map(|row| row.numbers(columns, Allowed::Any));
    Ok(Matrix::from_row_slice(rows, columns, &values.collect::<Result<Vec<_>>>()?.concat()))
}

/// One agent's entry among the `states`.
#[derive(Serialize)]
struct LawEntry<'a> {
    sent: usize,
    a: Rows,
    c: Rows,
    b: Blocks<'a>,
    d: Blocks<'a>,
    a_if_heard: Blocks<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    integrator: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    own_if_heard: Option<Blocks<'a>>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    delay_own: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    from: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    until: Option<f64>,
}

#[derive(Serialize)]
pub struct Rows(Vec<Vec<f64>>);

impl Rows {
    pub fn of(matrix: impl Into<Matrix>) -> Self {
        Self(matrix.into().row_iter().map(|row| row.iter().copied().collect()).collect())
    }
}

/// An object with a matrix for each of some agents, in their order.
struct Blocks<'a>(Vec<(&'a str, Rows)>);

impl Serialize for Blocks<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, rows)| (name, rows)))
    }
}

/// One member of a JSON object, on one line.
pub fn member(name: &str, value: &impl Serialize) -> String {
    format!("{}: {}", compact(&name), compact(value))
}

/// Only a map whose keys are not text could fail to be written, and these files have none.
pub fn compact(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

/// Each agent gets one line.
pub fn laws_to_json(laws: &[Law], scenario: &Scenario) -> String {
    let structure = &scenario.structure;
    let line = |(agent, law): (usize, &Law)| {
        let (inputs, states) = (law.inputs(), law.states());
        let [b, d, a_if_heard] = PLACES.map(|(_, place)| {
            let block = |(port, &other): (usize, &usize)| {
                let (first, shape) = place([inputs, states, law.length(port)]);
                let values = law.on_heard[port].view(first, shape);
                (values.amax() > 0.0).then(|| (structure.name(other), Rows::of(values)))
            };
            Blocks(structure.subsystems[agent].hears.iter().enumerate().filter_map(block).collect())
        });
        let (c, a) = (Rows::of(law.on_states.rows(0, inputs)), Rows::of(law.on_states.rows(inputs, states)));
        let (sent, integrator) = (law.message.nrows() - law.measurements(), law.integrator.map(|state| state + 1));
        let own = structure.subsystems[agent].hears.iter().zip(&law.on_own).filter(|(_, block)| block.amax() > 0.0);
        let own_if_heard = (!law.on_own.is_empty())
            .then(|| Blocks(own.map(|(&other, block)| (structure.name(other), Rows::of(block.clone()))).collect()));
        let [from, until] = [law.window.start, law.window.end]
            .map(|tick| (1..Tick::MAX).contains(&tick).then(|| scenario.seconds(tick)));
        let entry =
            LawEntry { sent, a, c, b, d, a_if_heard, integrator, own_if_heard, delay_own: law.delays_own, from, until };
        format!("    {}", member(structure.name(agent), &entry))
    };
    Vec::from_iter(laws.iter().enumerate().map(line)).join(",\n")
}
