//! The keys of a `[plant]` that name an FMU and its variables.

use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::fmu::{FmuArchive, FmuElement, FmuSetup, ModelDescription, VariableUse};
use crate::input::node::{Allowed, Node, Value};
use crate::input::source::{NOWHERE, read_bytes};
use crate::model::{FmuOrigin, SimulatorSupply};

pub struct FmuChoice {
    /// The inputs and disturbances of the setup rest at their start values.
    pub setup: FmuSetup,
    /// The names of the outputs, the inputs and the disturbances.
    pub names: [Vec<String>; 3],
    path: PathBuf,
    checksum: String,
}

impl FmuChoice {
    pub fn read(table: &Node, node: &Node, dt: f64, folder: &Path) -> Result<Self> {
        let path = locate(node, folder)?;
        let bytes = read_bytes(&path).map_err(|error| error.at(&node.place))?;
        let checksum = format!("{:08x}", crc32fast::hash(&bytes));
        let archive = FmuArchive::read(bytes, &file_name(&path)).map_err(|error| error.at(&node.place))?;
        let description = &archive.description;
        let outputs = listed(table.require("outputs")?, description, VariableUse::Read)?;
        let inputs = listed(table.require("inputs")?, description, VariableUse::Driven)?;
        let disturbances = table.get("disturbances").map(|node| listed(node, description, VariableUse::Driven));
        let disturbances = disturbances.transpose()?.unwrap_or_default();
        let mut parameters = Vec::new();
        table.get("parameters").map(|node| add_parameters(node, "", description, &mut parameters)).transpose()?;
        let seed = table.get("seed_parameter").map(|node| find(node, node.text()?, description, VariableUse::Preset));
        let seed = seed.transpose()?.map(|elements| elements[0]);

        let driven =
            Vec::from_iter(inputs.iter().chain(&disturbances).map(|&element| (element, description.start_of(element))));
        let set = Vec::from_iter(driven.iter().chain(&parameters).map(|(element, _)| *element).chain(seed));
        if let Some(twice) = (0..set.len()).find(|&index| set[..index].contains(&set[index])) {
            let message = format!("`{}` is set twice", description.name_of(set[twice]));
            return Err(table.error(message).help("name it once among `inputs`, `disturbances` and `parameters`"));
        }
        let substeps = table.get("substeps").map_or(Ok(1), |node| node.whole(1, 100_000))?;
        Ok(Self {
            names: [&outputs, &inputs, &disturbances]
                .map(|all| all.iter().map(|&element| description.name_of(element)).collect()),
            setup: FmuSetup { archive: archive.into(), outputs, driven, parameters, seed, dt, substeps },
            path,
            checksum,
        })
    }

    /// Makes the simulator, whose inputs and disturbances have these values `at_rest`.
    pub fn finish(mut self, at_rest: &[f64]) -> (SimulatorSupply, FmuOrigin) {
        self.setup.driven.iter_mut().zip(at_rest).for_each(|(driven, value)| driven.1 = *value);
        let (name, substeps) = (file_name(&self.path), self.setup.substeps);
        let finer = FmuSetup { substeps: 2 * substeps, ..self.setup.clone() }.supply(&name);
        (self.setup.supply(&name), FmuOrigin { path: self.path, checksum: self.checksum, substeps, finer })
    }
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().display().to_string()
}

/// A network that Tieline has written has the FMU's whole path. On another host or after a move, a file of that name
/// will do: beside the network file, or without one in the working folder.
fn locate(node: &Node, folder: &Path) -> Result<PathBuf> {
    let (given, folder) = (Path::new(node.text()?), if folder == Path::new(NOWHERE) { Path::new("") } else { folder });
    let beside = given.file_name().filter(|_| given.is_absolute()).map(|name| folder.join(name));
    let found = [folder.join(given)].into_iter().chain(beside).find(|path| path.is_file());
    found.and_then(|path| std::path::absolute(path).ok()).ok_or_else(|| {
        node.error(format!("there is no file {}", folder.join(given).display()))
            .help("in a network file, paths start at that file")
    })
}

fn find(node: &Node, name: &str, description: &ModelDescription, wanted: VariableUse) -> Result<Vec<FmuElement>> {
    description.find(name, wanted).map_err(|[cause, help]| node.error(cause).help(help))
}

/// The name of an array stands for all its elements.
fn listed(node: &Node, description: &ModelDescription, wanted: VariableUse) -> Result<Vec<FmuElement>> {
    let names = node.list("a list of the names of the FMU's variables")?;
    let found = names.iter().map(|name| find(name, name.text()?, description, wanted));
    Ok(found.collect::<Result<Vec<_>>>()?.concat())
}

/// A name may have dots, so without quotes it makes tables within the table. A later value replaces an earlier one.
fn add_parameters(
    table: &Node,
    prefix: &str,
    description: &ModelDescription,
    all: &mut Vec<(FmuElement, f64)>,
) -> Result<()> {
    let Value::Table(entries) = &table.value else {
        return Err(table.expected("a table of values by name, as in { H = 5 }"));
    };
    for entry in entries {
        let name = format!("{prefix}{}", entry.key);
        if matches!(entry.value, Value::Table(_)) {
            add_parameters(entry, &format!("{name}."), description, all)?;
            continue;
        }
        let elements = find(entry, &name, description, VariableUse::Preset)?;
        let values = match entry.flag() {
            Ok(flag) => vec![flag.into(); elements.len()],
            Err(_) => entry.each_of(elements.len(), Allowed::Any)?,
        };
        all.retain(|(element, _)| !elements.contains(element));
        all.extend(elements.into_iter().zip(values));
    }
    Ok(())
}
