//! Reads PSS/E's dynamic data: records of a bus, a model, an identifier and the model's figures, each ended by `/`.

use std::sync::Arc;

use super::fields::{Fields, PsseLines};
use crate::error::{Error, Result, Source};

/// The models that are read, with their figures in the manual's order and words.
const MODELS: [(&str, &str); 9] = [
    ("GENCLS", "H D"),
    ("GENROU", "T'do T''do T'qo T''qo H D Xd Xq X'd X'q X''d Xl S1.0 S1.2"),
    ("GENSAL", "T'do T''do T''qo H D Xd Xq X'd X''d Xl S1.0 S1.2"),
    ("TGOV1", "R T1 Vmax Vmin T2 T3 Dt"),
    ("IEEEG1", "JBUS M K T1 T2 T3 Uo Uc Pmax Pmin T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"),
    ("HYGOV", "R r Tr Tf Tg Velm Gmax Gmin Tw At Dturb qNL"),
    ("IEESGO", "T1 T2 T3 T4 T5 T6 K1 K2 K3 Pmax Pmin"),
    ("GAST", "R T1 T2 T3 At Kt Vmax Vmin Dturb"),
    (
        "GGOV1",
        "Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact Kturb Wfnl Tb Tc Teng Tfload \
         Kpload Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db Tsa Tsb Rup Rdown",
    ),
];
/// The bus, the model and the identifier.
const HEAD: usize = 3;

pub struct DynamicRecord<'a> {
    pub model: String,
    /// Its bus and identifier, if it is of a bus.
    pub generator: Option<(i64, String)>,
    /// Such as `line 4 of grid.dyr`.
    pub origin: String,
    /// Of its figures, if its model is one that is read.
    names: Option<&'static str>,
    fields: Fields<'a>,
}

pub fn read<'a>(source: &'a Arc<Source>, file_name: &str) -> Result<Vec<DynamicRecord<'a>>> {
    let (mut lines, mut records) = (PsseLines::new(source), Vec::new());
    while let Some(mut fields) = lines.next_filled()? {
        if fields.text(0).starts_with(['#', '!']) {
            continue;
        }
        let origin = format!("line {} of {file_name}", lines.number);
        while fields.comment.is_none() {
            let more = lines.next_fields()?.ok_or_else(|| lines.cut_off("a record, which has no closing `/`"))?;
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

fn names_of(model: &str) -> Option<&'static str> {
    MODELS.iter().find(|known| known.0.eq_ignore_ascii_case(model)).map(|known| known.1)
}

impl<'a> DynamicRecord<'a> {
    fn new(mut fields: Fields<'a>, origin: String) -> Result<Self> {
        let is_users = fields.text(1).eq_ignore_ascii_case("USRMDL");
        let model = fields.text(if is_users { HEAD } else { 1 }).to_uppercase();
        if !model.starts_with(char::is_alphabetic)
            || !model.chars().all(|letter| letter.is_ascii_alphanumeric() || "_-".contains(letter))
        {
            return Err(
                fields.error(1, "a record of dynamic data needs a model's name here, as in `1 'GENCLS' 1 6.5 0 /`")
            );
        }
        let begins_next = |index: &usize| names_of(fields.text(*index)).is_some() && !(is_users && *index == HEAD);
        if let Some(next) = (2..fields.all.len()).find(begins_next) {
            return Err(fields.error(next, format!("the {model} record before this one has no closing `/`")));
        }
        let (names, bus) = (names_of(&model).filter(|_| !is_users), fields.whole(0, "the bus number", None));
        let generator =
            if names.is_some() { Some(bus?) } else { bus.ok() }.map(|bus| (bus.abs(), fields.identifier(2)));
        if let Some(wanted) = names.map(|names| names.split(' ').count()) {
            let given = fields.all.len().saturating_sub(HEAD);
            if given != wanted {
                return Err(fields
                    .error(1, format!("{model} has {wanted} figures after its identifier, and this record {given}")));
            }
            fields = fields.numeric_but_for(|index| index < HEAD || model == "IEEEG1" && index == HEAD + 1)?;
        }
        Ok(Self { model, generator, origin, names, fields })
    }

    pub fn is_known(&self) -> bool {
        self.names.is_some()
    }

    fn position(&self, name: &str) -> usize {
        self.names.and_then(|names| names.split(' ').position(|known| known == name)).map_or(usize::MAX, |at| HEAD + at)
    }

    pub fn figure(&self, name: &str) -> Result<f64> {
        self.fields.number(self.position(name), name, None)
    }

    pub fn not_negative(&self, name: &str) -> Result<f64> {
        Some(self.figure(name)?).filter(|&figure| figure >= 0.0).ok_or_else(|| self.refusal(name, "cannot be negative"))
    }

    pub fn positive(&self, name: &str) -> Result<f64> {
        Some(self.figure(name)?).filter(|&figure| figure > 0.0).ok_or_else(|| self.refusal(name, "must be above zero"))
    }

    pub fn times<const N: usize>(&self, names: [&str; N]) -> Result<[f64; N]> {
        let mut times = [0.0; N];
        for (time, name) in times.iter_mut().zip(names) {
            *time = self.not_negative(name)?;
        }
        Ok(times)
    }

    pub fn refusal(&self, name: &str, why: &str) -> Error {
        self.fields.error(self.position(name), format!("{name} of {} {why}", self.model))
    }

    /// The generator on the second shaft of a cross-compound turbine.
    pub fn second_generator(&self) -> Option<(i64, String)> {
        let bus = self.figure("JBUS").ok().filter(|&bus| bus != 0.0)?;
        Some((bus.abs() as i64, self.fields.identifier(self.position("M"))))
    }
}
