//! `[risk]` and `[[constraint]]`.

use std::path::Path;

use super::quadratic;
use crate::error::Result;
use crate::input::names::NameReader;
use crate::input::node::{Allowed, Node};
use crate::model::{Constraint, Limit, Names, Plant, Quantity, Structure};

const MOST_CONSTRAINTS: usize = 100;

/// The risk, which is metered even if it has no limit, and then the further constraints.
pub fn read(root: &Node, plant: &Plant, structure: &Structure, folder: &Path) -> Result<Vec<Constraint>> {
    let risk = root.get("risk").filter(|table| table.as_text() != Some("none"));
    let limit = risk.map_or(Ok(Limit::None), |table| limit(table.only(&["bound", "tolerance", "fraction"])?, plant))?;
    let mut constraints = vec![Constraint { name: "risk".into(), quantity: Quantity::risk(plant), limit }];
    let mut names = Names::default();
    ["cost", "risk"].iter().try_for_each(|name| names.add(name, &root.place))?;
    for (index, table) in root.tables("constraint")?.iter().enumerate() {
        table.only(&["name", "q", "r", "bound", "fraction"])?;
        let name =
            table.get("name").map_or(Ok(format!("constraint {}", index + 1)), |node| node.text().map(String::from))?;
        names.add(&name, &table.get("name").unwrap_or(table).place)?;
        let quantity = quadratic::read(table, structure, plant.weighed_states(), folder)?;
        let limit = self::limit(table, plant)?;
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

fn limit(table: &Node, plant: &Plant) -> Result<Limit> {
    let mut given = ["bound", "tolerance", "fraction"].into_iter().filter_map(|key| table.get(key));
    let Some(node) = given.next() else {
        return Ok(Limit::None);
    };
    if let Some(second) = given.next() {
        return Err(second.error(format!("`{}` has more than one limit", table.key)).help("keep one of them"));
    }
    // Only skewed noise about a mean can make the risk negative.
    let is_signed = &*table.key == "risk" && plant.noise.iter().any(|noise| noise.third != 0.0 && noise.mean != 0.0);
    Ok(match &*node.key {
        "bound" => Limit::Bound(node.number(if is_signed { Allowed::Any } else { Allowed::Positive })?),
        "tolerance" => Limit::Bound(node.number(Allowed::Positive)? + plant.bound_minus_tolerance()),
        _ => Limit::Fraction(node.number(Allowed::Positive)?),
    })
}
