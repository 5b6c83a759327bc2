//! The parts that the summaries of several jobs have in common. A figure that is not finite is written as `null`.

use serde::{Serialize, Serializer};

use crate::model::Scenario;

/// The text of a JSON file that people read too.
pub fn json_file(keys: &impl Serialize) -> String {
    serde_json::to_string_pretty(keys).unwrap_or_default() + "\n"
}

/// A JSON object whose keys come from the network, such as its microgrids' names. The keys keep their order.
pub struct Keyed<T>(pub Vec<(String, T)>);

impl<T: Serialize> Serialize for Keyed<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, value)| (key, value)))
    }
}

impl<K: ToString, T> FromIterator<(K, T)> for Keyed<T> {
    fn from_iter<I: IntoIterator<Item = (K, T)>>(entries: I) -> Self {
        Self(entries.into_iter().map(|(key, value)| (key.to_string(), value)).collect())
    }
}

/// Every summary has `cost` and `risk`, even that of a job which finds neither.
#[derive(Clone, Copy, Default, Serialize)]
pub struct CostAndRisk {
    pub cost: Option<f64>,
    pub risk: Option<f64>,
}

/// The cost, and each constrained quantity beside its bound.
#[derive(Debug, PartialEq, Serialize)]
pub struct Figures {
    pub cost: Option<f64>,
    pub risk: Option<f64>,
    bound: Option<f64>,
    /// The constraints other than the risk.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    constraints: Vec<ConstraintFigures>,
}

#[derive(Debug, PartialEq, Serialize)]
struct ConstraintFigures {
    name: String,
    value: Option<f64>,
    bound: Option<f64>,
}

impl Figures {
    /// The `values` are the cost, and then each constrained quantity.
    pub fn new(scenario: &Scenario, values: Option<&[f64]>, bounds: &[Option<f64>]) -> Self {
        let value = |constraint: usize| values.map(|values| values[1 + constraint]);
        let further = (0..bounds.len()).filter(|&index| Some(index) != scenario.risk()).map(|index| {
            let name = scenario.constraints[index].name.clone();
            ConstraintFigures { name, value: value(index), bound: bounds[index] }
        });
        Self {
            cost: values.map(|values| values[0]),
            risk: scenario.risk().and_then(value),
            bound: scenario.of_risk(bounds).flatten(),
            constraints: further.collect(),
        }
    }
}

/// How a figure was found: from the true model, from rollouts, or from a model that was fitted to records.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Evidence {
    Exact,
    Rollouts,
    FittedModel,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::NetworkRequest;

    #[test]
    fn the_risk_is_found_wherever_it_stands() {
        let network =
            NetworkRequest::named("one-area").with_setting("constraint=[{ name = 'effort', r = 1, bound = 5 }]");
        let mut scenario = Scenario::clone(&network.load().unwrap().scenario);
        let usual = Figures::new(&scenario, Some(&[1.0, 2.0, 3.0]), &[None, Some(5.0)]);
        scenario.constraints.reverse();
        assert_eq!(Figures::new(&scenario, Some(&[1.0, 3.0, 2.0]), &[Some(5.0), None]), usual);
        assert_eq!(usual.risk, Some(2.0));
    }
}
