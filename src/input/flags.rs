//! Turns `--set` and `--fault` into the nodes that a file would have given.

use toml::de::DeValue;

use super::fault_rule::OPEN;
use super::keys::network::RISK as RISK_KEYS;
use super::names::composed;
use super::node::{Node, Value};
use super::sections::{event, unit};
use crate::error::{Place, Result};
use std::collections::HashSet;

/// A change to one key of a network file.
#[derive(Clone, Debug)]
pub struct Setting {
    /// The text is `KEY=VALUE`.
    pub text: String,
    /// A caller may give the value itself, and the text then ends at its `=`.
    pub value: Option<Value>,
}

impl<T: Into<String>> From<T> for Setting {
    fn from(text: T) -> Self {
        Self { text: text.into(), value: None }
    }
}

/// Within a list, a part of the key is a name, a position from 1, or `*`.
pub fn apply_setting(root: &mut Node, Setting { text: setting, value }: &Setting) -> Result<()> {
    let place = Place::flag("--set", setting);
    let (words, mut text, mut path) = (Splitter::of(root), &setting[..], Vec::new());
    loop {
        let (part, mark) = words.next(&mut text, ".=");
        path.push(part);
        match mark {
            Some('=') => break,
            Some(_) => {}
            None => {
                let help = "write KEY=VALUE, as in communication.links=full";
                return Err(place.error("a setting needs a value").help(help));
            }
        }
    }
    let text = text.trim();
    if path.len() > 8 {
        return Err(place
            .error("no setting has so long a key")
            .help("write KEY=VALUE, as in communication.links=full"));
    }
    let value = match (value, DeValue::parse(text)) {
        (Some(value), _) => value.clone(),
        (_, Ok(toml)) if text.starts_with(['[', '{', '"', '\'']) => {
            Node::from_toml(path[path.len() - 1].into(), &toml, 0, &|_| place.clone()).value
        }
        _ => Value::Word(text.into()),
    };
    assign(root, &path, &value, &place)
}

fn assign(node: &mut Node, path: &[&str], value: &Value, place: &Place) -> Result<()> {
    let Some((&part, rest)) = path.split_first() else {
        (node.value, node.place) = (value.clone(), place.clone());
        return Ok(());
    };
    if let Value::Matrix(matrix) = &node.value {
        node.value = node.rows_of(matrix);
    }
    match &mut node.value {
        Value::List(items) => {
            let names: Vec<Option<String>> = match &*node.key {
                "unit" => unit::names(items).into_iter().map(Some).collect(),
                "event" => {
                    items.iter().map(|item| Some(item.get("name").or(item.get("kind"))?.as_text()?.into())).collect()
                }
                _ => items.iter().map(|item| item.get("name").and_then(Node::as_text).map(String::from)).collect(),
            };
            let alike =
                || names.iter().position(|name| name.as_ref().is_some_and(|name| composed(name) == composed(part)));
            let named = names.iter().position(|name| name.as_deref() == Some(part)).or_else(alike);
            let numbered = part.parse::<usize>().ok().and_then(|position| position.checked_sub(1));
            match named.or(numbered.filter(|&index| index < items.len())) {
                Some(index) => assign(&mut items[index], rest, value, place),
                None if part == "*" => {
                    // A unit is looked for in all microgrids, and only some need have it.
                    let is_meant = |item: &Node| match rest {
                        ["unit", which, ..] => has_unit(item, which),
                        _ => true,
                    };
                    let is_anywhere = items.iter().any(is_meant);
                    let mut meant = items.iter_mut().filter(|item| !is_anywhere || is_meant(item));
                    meant.try_for_each(|item| assign(item, rest, value, place))
                }
                None => {
                    let known: String = names.iter().flatten().take(8).map(|name| format!("{name}, ")).collect();
                    let known = if known.is_empty() { "a name, ".into() } else { known };
                    Err(place
                        .error(format!("`{}` has no entry `{part}`", node.key))
                        .help(format!("give {known}a position from 1 to {}, or * for all", items.len())))
                }
            }
        }
        Value::Table(entries) => {
            if &*node.key == "risk" && RISK_KEYS.contains(&part) {
                entries.retain(|entry| !RISK_KEYS.contains(&&*entry.key));
            }
            if part == "unit" && !rest.is_empty() && entries.iter().all(|entry| &*entry.key != part) {
                let help = "list its units in the network file; those of a profile are changed in the profile";
                return Err(place.error("this microgrid lists no unit").help(help));
            }
            let index = entries.iter().position(|entry| &*entry.key == part).unwrap_or_else(|| {
                entries.push(Node { key: part.into(), place: place.clone(), value: Value::Table(Vec::new()) });
                entries.len() - 1
            });
            assign(&mut entries[index], rest, value, place)
        }
        // A table replaces the plain value, as when `communication.links.hops=2` replaces `links = "lines"`.
        _ => {
            (node.value, node.place) = (Value::Table(Vec::new()), place.clone());
            assign(node, path, value, place)
        }
    }
}

fn has_unit(microgrid: &Node, which: &str) -> bool {
    let names = unit::names(microgrid.tables("unit").unwrap_or_default());
    (1..).zip(&names).any(|(position, name)| ["*", name, &position.to_string()].contains(&which))
}

/// Takes these keys out of the `[plant]`, if there is one.
pub fn remove_from_plant(root: &mut Node, keys: &[&str]) {
    if let Some(plant) = root.entries_mut().iter_mut().find(|entry| &*entry.key == "plant") {
        plant.entries_mut().retain(|entry| !keys.contains(&&*entry.key));
    }
}

/// Sets `communication.links` to `full`, and takes away any mask.
pub fn link_fully(root: &mut Node) {
    apply_setting(root, &"communication.links=full".into()).ok();
    remove_from_plant(root, &["mask"]);
}

/// Appends `KIND,KEY=VALUE,…` to the file's faults. A path in it starts at the working folder.
pub fn add_fault(root: &mut Node, spec: &str) -> Result<()> {
    let place = Place::flag("--fault", spec);
    let mut fault = fault_table(root, spec, &place, &from_working_folder)?;
    if fault.get("during").is_none() {
        fault.entries_mut().push(Node::new("during", &place, Value::Word(OPEN.into())));
    }
    append(root, "fault", fault)
}

/// Appends `KIND,KEY=VALUE,…` to the faults that a gain must tolerate.
pub fn add_tolerated(root: &mut Node, spec: &str) -> Result<()> {
    spell_out_tolerated(root)?;
    let fault = fault_table(root, spec, &Place::flag("--tolerate", spec), &from_working_folder)?;
    append(root, "tolerate", fault)
}

/// Appends a shorthand such as `any-step,size=2` to the events, unless an event has that name. Any other text is left
/// to be the name of an event.
pub fn add_event(root: &mut Node, spec: &str) -> Result<()> {
    spell_out_events(root)?;
    let is_namesake = |table: &Node| table.get("name").or(table.get("kind")).and_then(Node::as_text) == Some(spec);
    if !event::is_shorthand(event_group(spec)) || root.tables("event")?.iter().any(is_namesake) {
        return Ok(());
    }
    let table = fault_table(root, spec, &Place::flag("--event", spec), &from_working_folder)?;
    append(root, "event", Node { key: "event".into(), ..table })
}

/// The name by which the events of an `--event` go.
pub fn event_group(spec: &str) -> &str {
    spec.split_once(',').map(|(kind, _)| kind.trim()).filter(|kind| event::is_shorthand(kind)).unwrap_or(spec)
}

/// In a file too, a tolerated fault may be written as in the flag. This makes a table of each.
pub fn spell_out_tolerated(root: &mut Node) -> Result<()> {
    let tables = root.get("tolerate").map(|given| spelled_out(root, given)).transpose()?;
    tables.into_iter().try_for_each(|tables| assign(root, &["tolerate"], &tables.value, &tables.place))
}

/// Does the same for the events, and for the faults of each.
pub fn spell_out_events(root: &mut Node) -> Result<()> {
    let Some(mut events) = root.get("event").map(|given| spelled_out(root, given)).transpose()? else { return Ok(()) };
    if let Value::List(tables) = &mut events.value {
        for table in tables {
            table.key = "event".into();
            let faults = table.get("fault").map(|given| spelled_out(root, given)).transpose()?;
            faults.into_iter().for_each(|faults| table.set("fault", faults.value));
        }
    }
    assign(root, &["event"], &events.value, &events.place)
}

fn spelled_out(root: &Node, given: &Node) -> Result<Node> {
    let items = given.list("").unwrap_or(std::slice::from_ref(given));
    let table = |item: &Node| match item.as_text() {
        Some(spec) => fault_table(root, spec, &item.place, &|path| path.into()),
        None => Ok(item.clone()),
    };
    Ok(Node::new(&given.key, &given.place, Value::List(items.iter().map(table).collect::<Result<_>>()?)))
}

fn from_working_folder(path: &str) -> String {
    std::path::absolute(path).unwrap_or_default().to_string_lossy().into()
}

fn append(root: &mut Node, key: &str, table: Node) -> Result<()> {
    let place = table.place.clone();
    let tables = [root.tables(key)?, &[table]].concat();
    assign(root, &[key], &Value::List(tables), &place)
}

/// In `spec`, `a:b` is a list, and `a:b/c` a list of lists.
fn fault_table(root: &Node, spec: &str, place: &Place, locate: &dyn Fn(&str) -> String) -> Result<Node> {
    let node = |key: &str, value| Node { key: key.into(), place: place.clone(), value };
    let word = |text: &str| Value::Word(text.into());
    let (words, plain) = (Splitter::of(root), Splitter::default());
    let (mut entries, mut text, mut mark) = (Vec::<Node>::new(), spec, Some(','));
    while mark.is_some() {
        let mut key;
        (key, mark) = plain.next(&mut text, ",=");
        let has_value = mark == Some('=');
        let mut next = |words: &Splitter, marks| {
            let found;
            (found, mark) = words.next(&mut text, marks);
            (found, mark)
        };
        let value = match (key, has_value) {
            ("between" | "groups" | "links", true) => {
                let mut groups = vec![Vec::new()];
                loop {
                    let (name, mark) = next(&words, if key != "between" { ",:/" } else { ",:" });
                    groups.last_mut().into_iter().for_each(|group| group.push(node(key, word(name))));
                    match mark {
                        Some(':') => {}
                        Some('/') => groups.push(Vec::new()),
                        _ => break,
                    }
                }
                let lists = groups.iter().map(|group| node(key, Value::List(group.clone())));
                Value::List(if key != "between" { lists.collect() } else { groups.concat() })
            }
            ("file" | "points", true) => word(&locate(next(&plain, ",").0)),
            ("agent" | "sender", true) => word(next(&words, ",").0),
            (_, true) => word(next(&plain, ",").0),
            _ if entries.is_empty() => word(std::mem::replace(&mut key, "kind")),
            ("one_way" | "together", _) => word("true"),
            _ => {
                return Err(place
                    .error(format!("`{key}` is not of the form KEY=VALUE"))
                    .help("write a fault as in cut,between=mg2:mg3,from=6.5,until=14; a name may stand in quotes"));
            }
        };
        if entries.iter().any(|entry| &*entry.key == key) {
            return Err(place.error(format!("`{key}` is given twice")).help("give each fault on its own"));
        }
        entries.push(node(key, value));
    }
    Ok(node("this fault", Value::Table(entries)))
}

/// A name has at most 250 bytes, and up to three times as many with its accents apart.
const LONGEST_NAME: usize = 750;

/// Splits a flag's text at its marks, but not within a name of the network or within quotes.
#[derive(Default)]
struct Splitter {
    names: HashSet<String>,
}

impl Splitter {
    pub fn of(root: &Node) -> Self {
        let tables =
            ["microgrid", "agent", "constraint"].into_iter().flat_map(|key| root.tables(key).unwrap_or_default());
        Self { names: tables.filter_map(|table| table.get("name")?.as_text()).map(composed).collect() }
    }

    /// Takes the next word off `text`, and the one of the `marks` that ends it. `None` is the end of the text.
    pub fn next<'a>(&self, text: &mut &'a str, marks: &str) -> (&'a str, Option<char>) {
        let whole = text.trim_start();
        let is_mark = |letter| marks.contains(letter);
        let ends = || whole.match_indices(is_mark).map(|(at, _)| at).chain([whole.len()]);
        let quoted = || {
            let quote = whole.chars().next().filter(|letter| ['"', '\''].contains(letter))?;
            let (word, rest) = whole[1..].split_once(quote)?;
            Some((word, rest.trim_start())).filter(|(_, rest)| rest.is_empty() || rest.starts_with(is_mark))
        };
        let is_name = |&end: &usize| self.names.contains(&composed(whole[..end].trim_end()));
        let split = |end: usize| (whole[..end].trim_end(), &whole[end..]);
        let named = ends().take_while(|&end| end <= LONGEST_NAME).filter(is_name).last().map(split);
        let (word, rest) = named.or_else(quoted).unwrap_or_else(|| split(ends().next().unwrap_or(0)));
        let mut rest = rest.chars();
        let mark = rest.next();
        *text = rest.as_str();
        (word, mark)
    }
}
