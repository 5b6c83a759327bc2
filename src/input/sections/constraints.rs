//! `[risk]` and `[[constraint]]`.

use super::draft::{Draft, ReadContext};
use super::{outside, quadratic};
use crate::error::Result;
use crate::input::keys::network;
use crate::input::names::NameReader;
use crate::input::node::{Allowed, Node};
use crate::model::{Constraint, Limit, LinearModel, Names, Quantity, RISK};

const MOST_CONSTRAINTS: usize = 100;

/// Where the moments of the noise are known, the risk is among the constraints even if it has no limit.
pub fn read(&ReadContext { root, folder, .. }: &ReadContext, draft: &Draft) -> Result<Vec<Constraint>> {
    let Draft { cost, signals, structure, .. } = draft;
    let model = draft.plant.linearisation();
    let mut constraints = Vec::new();
    let limit_of_risk = root.optional(RISK).map_or(Ok(Limit::None), |table| limit_of_risk(table, model, cost))?;
    let risk = match (model, root.get("plant")) {
        (None, Some(table)) if root.optional(RISK).or(table.get(outside::COVARIANCE)).is_some() => {
            outside::risk(table, cost, signals.outputs, &structure.owners(), folder)?
        }
        _ => model.map(|plant| plant.risk(cost)),
    };
    constraints.extend(risk.map(|quantity| Constraint { name: RISK.into(), quantity, limit: limit_of_risk }));
    let mut names = Names::default();
    ["cost", RISK].iter().try_for_each(|name| names.add(name, &root.place))?;
    for (index, table) in root.tables("constraint")?.iter().enumerate() {
        table.only(&network::CONSTRAINT)?;
        let name =
            table.get("name").map_or(Ok(format!("constraint {}", index + 1)), |node| node.text().map(String::from))?;
        names.add(&name, &table.get("name").unwrap_or(table).place)?;
        let quantity = quadratic::read(table, structure, signals.weighed.clone(), folder)?;
        let limit = limit(table, Allowed::Positive)?;
        if quantity.owners.is_empty() || limit == Limit::None {
            return Err(table
                .error(format!("`{name}` constrains nothing"))
                .help("give it a `q` or an `r`, and a `bound`"));
        }
        if index == MOST_CONSTRAINTS {
            return Err(table.error("there are too many constraints").help(format!("keep to {MOST_CONSTRAINTS}")));
        }
        constraints.push(Constraint { name, quantity, limit });
    }
    Ok(constraints)
}

fn limit_of_risk(table: &Node, model: Option<&LinearModel>, cost: &Quantity) -> Result<Limit> {
    // Only skewed noise about a mean can make the risk negative.
    let is_skewed = |plant: &LinearModel| plant.noise.iter().any(|noise| noise.third != 0.0 && noise.mean != 0.0);
    let allowed =
        if table.get("bound").is_some() && model.is_some_and(is_skewed) { Allowed::Any } else { Allowed::Positive };
    let limit = limit(table.only(&network::RISK)?, allowed)?;
    match (limit, table.get("tolerance"), model) {
        (Limit::Bound(tolerance), Some(_), Some(plant)) => {
            Ok(Limit::Bound(tolerance + plant.bound_minus_tolerance(cost)))
        }
        (_, Some(node), _) => {
            Err(node.error("`tolerance` needs a model of the plant's noise").help("give a `bound` or a `fraction`"))
        }
        _ => Ok(limit),
    }
}

fn limit(table: &Node, allowed: Allowed) -> Result<Limit> {
    let mut given = ["bound", "tolerance", "fraction"].into_iter().filter_map(|key| table.get(key));
    let Some(node) = given.next() else {
        return Ok(Limit::None);
    };
    if let Some(second) = given.next() {
        return Err(second.error(format!("`{}` has more than one limit", table.key)).help("keep one of them"));
    }
    let number = node.number(allowed)?;
    Ok(if &*node.key == "fraction" { Limit::Fraction(number) } else { Limit::Bound(number) })
}
