//! A configuration for nats-server, with a user for each role.
//!
//! The server reads the value of a `$VARIABLE` as configuration, so it would accept an empty password and cut some
//! passwords short. This module therefore reads the passwords itself, and writes their hashes.

use askama::Template;

use super::templates::{plain_names, rendered};
use crate::error::{Error, Result};
use crate::interrupt::in_parallel;
use crate::model::Scenario;
use crate::runtime::nats::{Cluster, Role, escaped};

/// The cost of bcrypt. The server's own tool uses 11, but a node that connects must be checked within two seconds.
const HASH_COST: u32 = 8;
/// bcrypt ignores the bytes beyond this length.
const LONGEST_PASSWORD: usize = 72;

#[derive(Template)]
#[template(path = "jobs/generate/broker.conf", escape = "none")]
struct Configuration {
    users: Vec<User>,
}

struct User {
    name: String,
    hash: String,
    /// The subjects are quoted already.
    publishes: Vec<String>,
    subscribes: Vec<String>,
}

/// A user's permissions, before its password is read. The subjects are relative to a run.
struct Grant {
    name: String,
    variable: String,
    publishes: Vec<String>,
    subscribes: Vec<String>,
    is_optional: bool,
}

impl Grant {
    fn of_role(role: &Role, variable: &str) -> Self {
        let name = role.token();
        let mut grant = Self::optional(name, &[&format!("{name}.*")], &[&format!("*.{name}"), "coordinator.all"]);
        if *role == Role::coordinator() {
            grant.publishes.push("work.*.*".into());
            grant.subscribes.push("results.*.*".into());
        }
        Self { variable: variable.into(), is_optional: false, ..grant }
    }

    fn optional(name: &str, publishes: &[&str], subscribes: &[&str]) -> Self {
        let [publishes, subscribes] =
            [publishes, subscribes].map(|subjects| subjects.iter().map(|&subject| subject.into()).collect());
        Self { name: name.into(), variable: name.to_uppercase(), publishes, subscribes, is_optional: true }
    }

    /// Returns `None` for an optional user whose password is not set.
    fn password(&self) -> Result<Option<String>> {
        let variable = format!("TIELINE_PASSWORD_{}", self.variable);
        let flaw = match std::env::var(&variable) {
            Err(std::env::VarError::NotPresent) if self.is_optional => return Ok(None),
            Err(std::env::VarError::NotPresent) => "is not set",
            Err(std::env::VarError::NotUnicode(_)) => "is not UTF-8",
            Ok(password) if password.trim().is_empty() => "is empty",
            Ok(password) if password.len() > LONGEST_PASSWORD => "is too long",
            Ok(password) => return Ok(Some(password)),
        };
        let help = format!(
            "before generating the file, set it to 1 to {LONGEST_PASSWORD} bytes; likewise for COORDINATOR, GRID and each AGENT_NAME"
        );
        Err(Error::input(format!("{variable}, the password of the user `{}`, {flaw}", self.name)).help(help))
    }
}

pub fn broker_configuration(scenario: &Scenario, runs: &[String]) -> Result<String> {
    let agents = plain_names(scenario).into_iter().map(|name| format!("AGENT_{}", name.to_uppercase()));
    let variables = agents.chain(["GRID", "COORDINATOR"].map(String::from));
    let roles = Cluster::roles(scenario).into_iter().chain([Role::coordinator()]);
    let others =
        [Grant::optional("worker", &["results.*.*"], &["work.*.*"]), Grant::optional("operator", &[">"], &[">"])];
    let mut granted = Vec::new();
    for grant in roles.zip(variables).map(|(role, variable)| Grant::of_role(&role, &variable)).chain(others) {
        granted.extend(grant.password()?.map(|password| (grant, password)));
    }
    let user = |index: usize| {
        let (grant, password) = &granted[index];
        let runs =
            if grant.name == "operator" { vec!["*".into()] } else { runs.iter().map(|run| escaped(run)).collect() };
        let within_runs = |subjects: &[String]| {
            runs.iter()
                .flat_map(|run: &String| subjects.iter().map(move |subject| format!("\"tieline.{run}.{subject}\"")))
                .collect()
        };
        let hash = bcrypt::hash_with_result(password, HASH_COST)
            .map_err(|cause| Error::failed(format!("cannot hash a password: {cause}")))?;
        Ok(User {
            name: grant.name.clone(),
            hash: hash.format_for_version(bcrypt::Version::TwoA),
            publishes: within_runs(&grant.publishes),
            subscribes: within_runs(&grant.subscribes),
        })
    };
    rendered(&Configuration {
        users: in_parallel(granted.len(), crate::interrupt::threads(), &user).into_iter().collect::<Result<_>>()?,
    })
}
