//! Turns the files of a case into the text of a network file.

use std::path::Path;

use super::case::Case;
use super::grouping::Grouping;
use super::machines::fleet;
use super::microgrids::{members, with_units};
use super::options::CaseOptions;
use super::reduction::Reduction;
use super::remarks::{Provenance, remarks};
use super::transmission::Transmission;
use super::writing::ReducedCase;
use super::{dyr, matpower, raw, rawx};
use crate::error::{Error, Result};
use crate::input::node::Node;
use crate::input::sections::microgrids;
use crate::input::source::{built_in, text_of};
use crate::input::tables::mat;

/// The frequency of a case that gives none, in Hz.
const DEFAULT_FREQUENCY: f64 = 60.0;

#[derive(Clone, Copy, PartialEq)]
pub enum CaseFormat {
    Raw,
    Rawx,
    Dyr,
    Script,
    MatFile,
    /// A format of PSS/E that is not supported.
    Unsupported,
}

pub struct CaseFile {
    pub name: String,
    pub format: CaseFormat,
    pub bytes: Vec<u8>,
}

impl CaseFormat {
    /// Recognises a file by its extension, or else by how it begins. Returns `None` for a file that is no part of a case.
    pub fn of(name: &str, bytes: &[u8]) -> Option<Self> {
        let start = String::from_utf8_lossy(&bytes[..bytes.len().min(1 << 16)]).to_uppercase();
        match &Path::new(name).extension().unwrap_or_default().to_string_lossy().to_lowercase()[..] {
            _ if bytes.starts_with(mat::MAGIC) => Some(Self::MatFile),
            "raw" => Some(Self::Raw),
            "dyr" => Some(Self::Dyr),
            "m" => Some(Self::Script),
            "mat" => Some(Self::MatFile),
            "rawx" => Some(Self::Rawx),
            "sav" | "snp" => Some(Self::Unsupported),
            _ if start.trim_start().starts_with('{') && start.contains("\"CASEID\"") => Some(Self::Rawx),
            _ if start.contains("MPC.BASEMVA") => Some(Self::Script),
            _ if start.contains("END OF BUS DATA") || start.lines().take(2).any(|line| line.contains("/ PSS")) => {
                Some(Self::Raw)
            }
            _ if ["'GENRO", "'GENSA", "'GENCLS'"].iter().any(|model| start.contains(model)) => Some(Self::Dyr),
            _ => None,
        }
    }
}

fn without_folder(name: &str) -> String {
    Path::new(name).file_name().unwrap_or_default().to_string_lossy().into()
}

pub fn import_case(files: Vec<CaseFile>, options: &CaseOptions) -> Result<String> {
    let (per, steps) = (options.per()?, options.load_steps()?);
    let (dynamic, flows): (Vec<_>, Vec<_>) = files.into_iter().partition(|file| file.format == CaseFormat::Dyr);
    let names: Vec<String> = flows.iter().chain(&dynamic).map(|file| without_folder(&file.name)).collect();
    let mut case = read_case(flows)?;
    let sources = dynamic.into_iter().map(|file| text_of(file.bytes, &file.name)).collect::<Result<Vec<_>>>()?;
    let mut records = Vec::new();
    for source in &sources {
        records.extend(dyr::read(source, &without_folder(&source.name))?);
    }
    let fleet = fleet(&mut case, &records)?;
    let transmission = Transmission::new(&case)?;
    let mut remarks = remarks(&case, &fleet, &transmission);
    let frequency = frequency(&case, options, &mut remarks)?;
    let grouping = Grouping::new(&case, &fleet.machines, &transmission, per)?;
    let reduction = Reduction::new(&case, &fleet.machines, &transmission, &grouping.groups, (frequency, &steps))?;
    let members = members(&case, &fleet, (&grouping, &reduction, &transmission));
    let imported = with_units(&members, &grouping, options.governors, &mut remarks);
    let provenance = Provenance::of(&fleet);
    let title = Path::new(&names[0]).file_stem().unwrap_or_default().to_string_lossy();
    let text = ReducedCase {
        title: &title,
        files: &names,
        case: &case,
        frequency,
        microgrids: &imported,
        provenance: &provenance,
        grouping: &grouping,
        reduction: &reduction,
        remarks: &remarks,
    }
    .to_toml();
    // The file is checked without discretising its plant, which would take longer than all the rest.
    microgrids::read(&Node::parse(&built_in("the network that this case makes", &text))?, 1.0, true, Path::new(""))?;
    match provenance.guessed > 0.0 {
        true => tracing::warn!("{}", provenance.sentence),
        false => tracing::info!("{}", provenance.sentence),
    }
    remarks.iter().for_each(|remark| tracing::warn!("{remark}"));
    Ok(text)
}

fn read_case(files: Vec<CaseFile>) -> Result<Case> {
    let CaseFile { name, format, bytes } = match <[_; 1]>::try_from(files) {
        Ok([file]) => file,
        Err(files) if files.is_empty() => {
            return Err(Error::input("dynamic data alone has no buses and branches").help("give its .raw file too"));
        }
        Err(files) => {
            let message = format!("{} and {} are two cases", files[0].name, files[1].name);
            return Err(Error::input(message).help("give one, with any .dyr files"));
        }
    };
    match format {
        CaseFormat::Raw => raw::read(&text_of(bytes, &name)?),
        CaseFormat::Rawx => rawx::read(&text_of(bytes, &name)?),
        CaseFormat::Script => matpower::read_script(&text_of(bytes, &name)?),
        CaseFormat::MatFile => matpower::read_mat_file(&bytes, &name),
        _ => Err(Error::input(format!("{name} is in a format of PSS/E that is not read"))
            .help("give the case as .raw or .rawx, and its dynamic data as .dyr")),
    }
}

fn frequency(case: &Case, options: &CaseOptions, remarks: &mut Vec<String>) -> Result<f64> {
    remarks.extend(match (options.frequency, case.frequency) {
        (Some(given), _) if !(given > 0.0 && given.is_finite()) => {
            return Err(Error::input(format!("--frequency cannot be {given}")).help("give it in Hz, as in 50"));
        }
        (Some(given), Some(own)) if given != own => {
            Some(format!("the frequency is {given} Hz, in place of the case's {own}"))
        }
        (None, None) => Some(format!(
            "the case gives no frequency, so it is a typical {DEFAULT_FREQUENCY} Hz; --frequency gives another"
        )),
        _ => None,
    });
    Ok(options.frequency.or(case.frequency).unwrap_or(DEFAULT_FREQUENCY))
}
