//! Reads PSS/E's dynamic data: records of a bus, a model, an identifier and the model's figures, each ended by `/`.

use std::sync::Arc;

use super::fields::{Fields, NamedFields, PsseLines};
use super::models::{ModelRole, STRICTLY_READ, is_supported, layouts};
use crate::error::{Error, Result, Source};

/// A record begins with this many fields: the bus, the model and the identifier.
const HEAD_FIELDS: usize = 3;
/// A user-written model has `USRMDL` in place of its model. Its own name, its type IC and five counts follow the
/// identifier.
const USER_MODEL_HEAD_FIELDS: usize = 10;

pub struct DynamicRecord<'a> {
    pub model: String,
    pub role: ModelRole,
    /// The bus number and the identifier, if the record belongs to a bus.
    pub generator: Option<(i64, String)>,
    /// Where the record stands, such as `line 4 of grid.dyr`.
    pub origin: String,
    head: usize,
    fields: Fields<'a>,
}

/// The parameters of a record whose model is supported.
pub struct ModelParameters<'a> {
    /// The name of the model that also stands for its variants.
    pub family: &'static str,
    model: &'a str,
    record: NamedFields<'a>,
}

pub fn read<'a>(source: &'a Arc<Source>, file_name: &str) -> Result<Vec<DynamicRecord<'a>>> {
    let (mut lines, mut records) = (PsseLines::new(source), Vec::new());
    while let Some(mut fields) = lines.next_nonempty()? {
        if fields.text(0).starts_with(['#', '!']) {
            continue;
        }
        let origin = format!("line {} of {file_name}", lines.number);
        while fields.comment.is_none() {
            let more =
                lines.next_fields()?.ok_or_else(|| lines.truncated_within("a record, which has no closing `/`"))?;
            fields.all.extend(more.all);
            (fields.end, fields.comment) = (more.end, more.comment);
        }
        fields.all.retain(|field| field.is_quoted || !field.text.is_empty());
        records.push(DynamicRecord::new(fields, origin)?);
    }
    if records.is_empty() {
        return Err(Error::input(format!("{} has no record", source.name)).help("check the path"));
    }
    Ok(records)
}

impl<'a> DynamicRecord<'a> {
    fn new(fields: Fields<'a>, origin: String) -> Result<Self> {
        let is_user_model = fields.text(1).eq_ignore_ascii_case("USRMDL");
        let model = fields.text(if is_user_model { HEAD_FIELDS } else { 1 }).to_uppercase();
        if !model.starts_with(char::is_alphabetic)
            || !model.chars().all(|letter| letter.is_ascii_alphanumeric() || "_-".contains(letter))
        {
            return Err(
                fields.error(1, "a record of dynamic data needs a model's name here, as in `1 'GENCLS' 1 6.5 0 /`")
            );
        }
        let is_model = |text: &str| text.starts_with(char::is_alphabetic) && is_supported(&text.to_uppercase());
        let begins_next = |index: &usize| is_model(fields.text(*index)) && !(is_user_model && *index == HEAD_FIELDS);
        if let Some(next) = (2..fields.all.len()).find(begins_next) {
            return Err(fields.error(next, format!("the {model} record before this one has no closing `/`")));
        }
        let bus = NamedFields::new(fields.clone(), ["the bus number"]).whole("the bus number", None);
        let record = Self {
            role: ModelRole::of(&model, is_user_model.then(|| fields.text(HEAD_FIELDS + 1))),
            generator: bus.as_ref().ok().map(|bus| (bus.abs(), fields.identifier(2))),
            head: if is_user_model { USER_MODEL_HEAD_FIELDS } else { HEAD_FIELDS },
            model,
            origin,
            fields,
        };
        if record.is_strict() {
            bus?;
            record.parameters()?;
        }
        Ok(record)
    }

    fn is_strict(&self) -> bool {
        self.head == HEAD_FIELDS && STRICTLY_READ.contains(&&self.model[..])
    }

    /// Returns `None` if the model is not supported.
    pub fn parameters(&self) -> Result<Option<ModelParameters<'_>>> {
        let (layouts, mut fields) = (layouts(&self.model), self.fields.clone());
        let Some(wanted) = layouts.first().map(|usual| usual.parameters.len()) else { return Ok(None) };
        fields.all.drain(..self.head.min(fields.all.len()));
        let (model, given) = (&self.model, fields.all.len());
        let layout = layouts.into_iter().find(|layout| layout.parameters.len() == given).ok_or_else(|| {
            self.fields.error(1, format!("{model} has {wanted} figures after its identifier, and this record {given}"))
        })?;
        Ok(Some(ModelParameters {
            family: layout.family,
            model,
            record: NamedFields::new(fields, layout.parameters).checked()?,
        }))
    }

    /// Applies `read` to the parameters. Returns `None` if the model is not supported, or if the parameters are bad.
    /// Bad parameters add a remark, or are an error if the model is strictly read.
    pub fn with_parameters<T>(
        &self,
        remarks: &mut Vec<String>,
        read: impl FnOnce(&ModelParameters) -> Result<T>,
    ) -> Result<Option<T>> {
        match self.parameters().and_then(|parameters| parameters.as_ref().map(read).transpose()) {
            Err(error) if !self.is_strict() => {
                remarks.push(format!("{} is not read, since {}", self.origin, error.message()));
                Ok(None)
            }
            result => result,
        }
    }

    /// The generator on the second shaft of a cross-compound turbine.
    pub fn second_generator(&self) -> Option<(i64, String)> {
        let parameters = self.parameters().ok()??;
        let bus = parameters.optional("JBUS").filter(|&bus| bus != 0.0)?;
        Some((bus.abs() as i64, parameters.record.identifier("M")))
    }
}

impl ModelParameters<'_> {
    pub fn required(&self, name: &str) -> Result<f64> {
        self.record.number(name, None)
    }

    /// A parameter that only some models of the family have.
    pub fn optional(&self, name: &str) -> Option<f64> {
        self.required(name).ok()
    }

    pub fn not_negative(&self, name: &str) -> Result<f64> {
        Some(self.required(name)?)
            .filter(|&parameter| parameter >= 0.0)
            .ok_or_else(|| self.refusal(name, "cannot be negative"))
    }

    pub fn positive(&self, name: &str) -> Result<f64> {
        Some(self.required(name)?)
            .filter(|&parameter| parameter > 0.0)
            .ok_or_else(|| self.refusal(name, "must be above zero"))
    }

    /// Reads several parameters that cannot be negative, such as time constants and a controller's gains.
    pub fn all_not_negative<const N: usize>(&self, names: [&str; N]) -> Result<[f64; N]> {
        let mut parameters = [0.0; N];
        for (parameter, name) in parameters.iter_mut().zip(names) {
            *parameter = self.not_negative(name)?;
        }
        Ok(parameters)
    }

    pub fn refusal(&self, name: &str, why: &str) -> Error {
        self.record.error(name, format!("{name} of {} {why}", self.model))
    }
}
