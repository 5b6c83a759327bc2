//! Reads `communication.links`.

use std::collections::BTreeSet;

use crate::error::Result;
use crate::input::names::NameReader;
use crate::input::node::{Node, Value};
use crate::model::{Names, adjacency};

pub const MOST_LINKS: usize = 1_000_000;

/// Whom each agent hears. `wired` is whom it hears with `links = "lines"`. A listed pair `is_one_way` from its first to its second.
pub fn read(node: &Node, is_one_way: bool, names: &Names, wired: Vec<Vec<usize>>) -> Result<Vec<Vec<usize>>> {
    let count = wired.len();
    let too_many =
        || node.error(format!("this makes more than {MOST_LINKS} links")).help("use \"lines\", or fewer hops");
    match &node.value {
        Value::List(pairs) if is_one_way => {
            let mut heard = vec![Vec::new(); count];
            pairs.iter().try_for_each(|pair| names.read_pair(pair).map(|[from, to]| heard[to].push(from)))?;
            Ok(heard)
        }
        Value::List(pairs) => {
            Ok(adjacency(count, pairs.iter().map(|pair| names.read_pair(pair)).collect::<Result<Vec<_>>>()?))
        }
        Value::Table(_) => {
            let hops = node.only(&["hops"])?.require("hops")?.whole(0, 1_000_000)?;
            let mut links = 0;
            let within_limit = |agent| {
                let near = within(&wired, agent, hops);
                links += near.len() - 1;
                if links > MOST_LINKS { Err(too_many()) } else { Ok(near) }
            };
            (0..count).map(within_limit).collect()
        }
        _ => match node.as_text() {
            Some("lines") => Ok(wired),
            Some("none") => Ok(vec![Vec::new(); count]),
            Some("full") if count * (count - 1) > MOST_LINKS => Err(too_many()),
            Some("full") => Ok(vec![(0..count).collect(); count]),
            _ => Err(node.expected("\"lines\", \"full\", \"none\", { hops = 2 }, or a list of pairs of names")),
        },
    }
}

fn within(neighbours: &[Vec<usize>], centre: usize, hops: usize) -> Vec<usize> {
    let mut reached = BTreeSet::from([centre]);
    let mut ring = vec![centre];
    for _ in 0..hops {
        ring =
            ring.iter().flat_map(|&agent| &neighbours[agent]).copied().filter(|&next| reached.insert(next)).collect();
        if ring.is_empty() {
            break;
        }
    }
    reached.into_iter().collect()
}
