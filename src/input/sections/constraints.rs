//! `[risk]` and `[[constraint]]`.

use std::path::Path;

use super::quadratic;
use crate::error::Result;
use crate::input::names::NameReader;
use crate::input::node::{Allowed, Node};
use crate::model::{Constraint, Limit, Names, Plant, Quantity, RISK, Signals, Structure};

const MOST_CONSTRAINTS: usize = 100;

/// With a model, the risk is among them even if it has no limit.
pub fn read(
    root: &Node,
    model: Option<&Plant>,
    cost: &Quantity,
    signals: &Signals,
    structure: &Structure,
    folder: &Path,
) -> Result<Vec<Constraint>> {
    let mut constraints = Vec::new();
    if let Some(plant) = model {
        let limit = root.optional(RISK).map_or(Ok(Limit::None), |table| limit_of_risk(table, plant, cost))?;
        constraints.push(Constraint { name: RISK.into(), quantity: plant.risk(cost), limit });
    }
    let mut names = Names::default();
    ["cost", RISK].iter().try_for_each(|name| names.add(name, &root.place))?;
    for (index, table) in root.tables("constraint")?.iter().enumerate() {
        table.only(&["name", "q", "r", "bound", "fraction"])?;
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

fn limit_of_risk(table: &Node, plant: &Plant, cost: &Quantity) -> Result<Limit> {
    // Only skewed noise about a mean can make the risk negative.
    let is_signed =
        table.get("bound").is_some() && plant.noise.iter().any(|noise| noise.third != 0.0 && noise.mean != 0.0);
    Ok(
        match limit(
            table.only(&["bound", "tolerance", "fraction"])?,
            if is_signed { Allowed::Any } else { Allowed::Positive },
        )? {
            Limit::Bound(tolerance) if table.get("tolerance").is_some() => {
                Limit::Bound(tolerance + plant.bound_minus_tolerance(cost))
            }
            limit => limit,
        },
    )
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
