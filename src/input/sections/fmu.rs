//! The keys of a `[plant]` that name an FMU and its variables.

use std::ffi::CString;
use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::fmu::{FmuArchive, FmuElement, FmuSetup, ModelDescription, VariableUse};
use crate::input::node::{Allowed, Node, Value};
use crate::input::source::{NOWHERE, read_bytes};
use crate::model::{FmuOrigin, SimulatorSupply};
use crate::numeric::sort_by;

pub const CHECKSUM: &str = "fmu_checksum";
pub const ARRAY_ORDER: &str = "array_order";

pub struct FmuChoice {
    /// The inputs and disturbances of the setup rest at their start values.
    pub setup: FmuSetup,
    /// The names of the outputs, the inputs and the disturbances.
    pub names: [Vec<String>; 3],
    path: PathBuf,
    checksum: String,
    keeps_file_order: bool,
}

impl FmuChoice {
    pub fn read(table: &Node, node: &Node, dt: f64, folder: &Path) -> Result<Self> {
        let path = locate(node, folder)?;
        let bytes = read_bytes(&path).map_err(|error| error.at(&node.place))?;
        let checksum = format!("{:08x}", crc32fast::hash(&bytes));
        let mut archive = FmuArchive::read(bytes, &file_name(&path)).map_err(|error| error.at(&node.place))?;
        let mut given = Vec::new();
        table.get("parameters").map(|node| list_parameters(node, "", &mut given)).transpose()?;
        // Structural parameters come first, since they set the size of the others.
        let is_structural = |(name, _): &(String, &Node)| {
            let found = archive.description.find(name, VariableUse::Preset);
            found.is_ok_and(|elements| archive.description.variables[elements[0].variable].is_structural())
        };
        let (structural, given): (Vec<_>, Vec<_>) = given.into_iter().partition(is_structural);
        let structure = Variables::new(table, &archive.description)?.parameters(&structural)?;
        if let Some((_, node)) = structural.first() {
            archive.resize(&structure).map_err(|why| node.error(format!("with these sizes, {why}")))?;
        }

        let description = &archive.description;
        let mut variables = Variables::new(table, description)?;
        let outputs = variables.listed(table.require("outputs")?, VariableUse::Read)?;
        let inputs = variables.listed(table.require("inputs")?, VariableUse::Driven)?;
        let disturbances = table.get("disturbances").map(|node| variables.listed(node, VariableUse::Driven));
        let disturbances = disturbances.transpose()?.unwrap_or_default();
        let (mut texts, mut numbers) = (Vec::new(), Vec::new());
        for (name, node) in given {
            match description.texts.iter().find(|(own, _)| *own == name) {
                Some((_, reference)) => texts.push((*reference, text_of(node)?)),
                None => numbers.push((name, node)),
            }
        }
        let parameters = variables.parameters(&numbers)?;
        let seed = table.get("seed_parameter").map(|node| variables.find(node, node.text()?, VariableUse::Preset));
        let seed = seed.transpose()?.map(|elements| elements[0]);
        let keeps_file_order = variables.by_file && variables.has_unsorted_array;

        let driven =
            Vec::from_iter(inputs.iter().chain(&disturbances).map(|&element| (element, description.start_of(element))));
        let set = Vec::from_iter(driven.iter().chain(&parameters).map(|(element, _)| *element).chain(seed));
        if let Some(twice) = (0..set.len()).find(|&index| set[..index].contains(&set[index])) {
            let message = format!("`{}` is set twice", description.name_of(set[twice]));
            return Err(table.error(message).help("name it once among `inputs`, `disturbances` and `parameters`"));
        }
        let substeps = table.get("substeps").map_or(Ok(1), |node| node.whole(1, 100_000))?;
        if let Some(fixed) = description.fixed_step {
            let (step, name) = (dt / substeps as f64, file_name(&path));
            if (step / fixed - (step / fixed).round().max(1.0)).abs() > 1e-6 {
                tracing::warn!(
                    "a step of {step} s is no multiple of the fixed step of {name}, which is {fixed} s, so its outputs lag; change `dt` or `substeps`"
                );
            }
        }
        Ok(Self {
            keeps_file_order,
            names: [&outputs, &inputs, &disturbances]
                .map(|all| all.iter().map(|&element| description.name_of(element)).collect()),
            setup: FmuSetup {
                archive: archive.into(),
                outputs,
                driven,
                parameters,
                structure,
                texts,
                seed,
                dt,
                substeps,
            },
            path,
            checksum,
        })
    }

    /// Makes the simulator, whose inputs and disturbances have these values `at_rest`.
    pub fn finish(mut self, at_rest: &[f64]) -> (SimulatorSupply, FmuOrigin) {
        self.setup.driven.iter_mut().zip(at_rest).for_each(|(driven, value)| driven.1 = *value);
        let (name, substeps) = (file_name(&self.path), self.setup.substeps);
        let finer = FmuSetup { substeps: 2 * substeps, ..self.setup.clone() }.supply(&name);
        let (fixed_step, Self { path, checksum, keeps_file_order, .. }) =
            (self.setup.archive.description.fixed_step, &self);
        let origin = FmuOrigin {
            path: path.clone(),
            checksum: checksum.clone(),
            keeps_file_order: *keeps_file_order,
            substeps,
            fixed_step,
            finer,
        };
        (self.setup.supply(&name), origin)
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

/// Finds the FMU's variables by the names that a network gives.
struct Variables<'a> {
    description: &'a ModelDescription,
    /// Whether an array's name stands for its elements in the order of the description, and not in that of their indices.
    by_file: bool,
    is_order_stated: bool,
    /// Whether the two orders differ for an array that was named.
    has_unsorted_array: bool,
}

impl<'a> Variables<'a> {
    /// A network with a checksum and no order was stored when the order of the file was the only one.
    fn new(table: &Node, description: &'a ModelDescription) -> Result<Self> {
        let stated = table.get(ARRAY_ORDER).map(|node| node.choice(&[("index", false), ("file", true)])).transpose()?;
        let by_file = stated.unwrap_or(table.get(CHECKSUM).is_some());
        Ok(Self { description, by_file, is_order_stated: stated.is_some(), has_unsorted_array: false })
    }

    fn find(&mut self, node: &Node, name: &str, wanted: VariableUse) -> Result<Vec<FmuElement>> {
        let description = self.description;
        let in_file = description.find(name, wanted).map_err(|[cause, help]| node.error(cause).help(help))?;
        let mut sorted = in_file.clone();
        sort_by(&mut sorted, |a, b| description.indices_of(*a).cmp(&description.indices_of(*b)));
        self.has_unsorted_array |= sorted != in_file;
        if sorted != in_file && !self.is_order_stated {
            let order = Vec::from_iter(in_file.iter().take(6).map(|element| description.name_of(*element))).join(", ");
            match self.by_file {
                true => tracing::warn!(
                    "this stored network takes `{name}` in the order of the FMU's file, which begins {order}; `{ARRAY_ORDER} = \"index\"` sorts it, which changes what its weights and gains mean"
                ),
                false => tracing::warn!(
                    "`{name}` is taken in the order of its index, though the FMU's file begins {order}; weights and gains that were made for that order need `{ARRAY_ORDER} = \"file\"`"
                ),
            }
        }
        Ok(if self.by_file { in_file } else { sorted })
    }

    /// The name of an array stands for all its elements.
    fn listed(&mut self, node: &Node, wanted: VariableUse) -> Result<Vec<FmuElement>> {
        let names = node.list("a list of the names of the FMU's variables")?;
        let found = names.iter().map(|name| self.find(name, name.text()?, wanted));
        Ok(found.collect::<Result<Vec<_>>>()?.concat())
    }

    /// A later value replaces an earlier one.
    fn parameters(&mut self, given: &[(String, &Node)]) -> Result<Vec<(FmuElement, f64)>> {
        let mut all = Vec::<(FmuElement, f64)>::new();
        for (name, node) in given {
            let elements = self.find(node, name, VariableUse::Preset)?;
            let first_index = |element: &FmuElement| self.description.indices_of(*element).first().copied();
            let width = elements.iter().filter(|element| first_index(element) == first_index(&elements[0])).count();
            let values = match (&node.value, node.flag()) {
                (_, Ok(flag)) => vec![flag.into(); elements.len()],
                (Value::Matrix(matrix), _) if matrix.len() == elements.len() && matrix.ncols() == width => {
                    matrix.transpose().as_slice().into()
                }
                (Value::List(rows), _) if rows.iter().all(|row| matches!(row.value, Value::List(_))) => {
                    if rows.len() * width != elements.len() {
                        return Err(node.expected(&format!("{} rows of {width} numbers", elements.len() / width)));
                    }
                    rows.iter().map(|row| row.numbers(width, Allowed::Any)).collect::<Result<Vec<_>>>()?.concat()
                }
                _ => node.each_of(elements.len(), Allowed::Any)?,
            };
            all.retain(|(element, _)| !elements.contains(element));
            all.extend(elements.into_iter().zip(values));
        }
        Ok(all)
    }
}

/// A name may have dots, so without quotes it makes tables within the table.
fn list_parameters<'a>(table: &'a Node, prefix: &str, all: &mut Vec<(String, &'a Node)>) -> Result<()> {
    let Value::Table(entries) = &table.value else {
        return Err(table.expected("a table of values by name, as in { H = 5 }"));
    };
    for entry in entries {
        let name = format!("{prefix}{}", entry.key);
        match entry.value {
            Value::Table(_) => list_parameters(entry, &format!("{name}."), all)?,
            _ => all.push((name, entry)),
        }
    }
    Ok(())
}

fn text_of(node: &Node) -> Result<CString> {
    let text = node.as_text().map(String::from).or(node.as_number().map(|number| number.to_string()));
    text.and_then(|text| CString::new(text).ok()).ok_or_else(|| node.expected("a text"))
}
