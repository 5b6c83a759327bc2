//! PSS/E's dynamic models: the role of each, and the parameters of the models that are supported.

/// What a model does for its generator. A generator has one record for each [`Slot`].
#[derive(Clone, Copy, PartialEq)]
pub enum ModelRole {
    Synchronous,
    GridForming,
    /// An induction machine, or a converter that follows the grid.
    OtherSource,
    Governor,
    /// A converter's plant controller, which may have a frequency droop.
    PlantController,
    /// A model that does not bear on the frequency, such as an exciter.
    Irrelevant,
}

#[derive(Clone, Copy)]
pub enum Slot {
    Source,
    Governor,
    PlantController,
}

const ROUND_ROTOR: &str = "T'do T''do T'qo T''qo H D Xd Xq X'd X'q X''d Xl S1.0 S1.2";
const STEAM: &str = "K T1 T2 T3 Uo Uc Pmax Pmin T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8";
const GRID_FORMING: &str = "TPf TQf TVf Imax Emax Emin Pmax Pmin Qmax Qmin mp mq Kppmax Kipmax Kpqmax Kiqmax Kpv Kiv";
/// A governor's variant with a dead band has these parameters after the usual ones.
const DEAD_BAND: &str = "dbH dbL Trate";

/// The names of a model, and its parameters in the manual's order and words. A model that files write in several ways
/// has a row for each way.
#[rustfmt::skip]
const MODELS: [(&str, &[&str]); 23] = [
    ("GENCLS", &["H D"]),
    ("GENROU GENROE", &[ROUND_ROTOR]),
    ("GENSAL GENSAE", &["T'do T''do T''qo H D Xd Xq X'd X''d Xl S1.0 S1.2"]),
    ("GENTPJ1 GENTPJU1", &["T'do T''do T'qo T''qo H D Xd Xq X'd X'q X''d X''q Xl S1.0 S1.2 Kis"]),
    ("GENTPJ1 GENTPJU1", &[ROUND_ROTOR, "Kis"]),
    ("REGFMA1", &["Vflag QVflag", GRID_FORMING]),
    ("REGFMA1", &["Vflag", GRID_FORMING]),
    ("REPCA1 REPCAU1 REPCTA1 REPCTAU1", &[
        "Bus From To ID VCflag Refflag Fflag Tfltr Kp Ki Tft Tfv Vfrz Rc Xc Kc emax emin dbd1 dbd2 Qmax Qmin",
        "Kpg Kig Tp dbL dbH femax femin Pmax Pmin Tg Ddn Dup",
    ]),
    ("TGOV1", &["R T1 Vmax Vmin T2 T3 Dt"]),
    ("IEEEG1", &["JBUS M", STEAM]),
    ("IEEEG1D IEEEG1SDU", &[STEAM, DEAD_BAND]),
    ("IEEEG1D IEEEG1CDU", &["JBUS M", STEAM, DEAD_BAND]),
    ("WSIEG1", &["JBUS M", STEAM, "db err db2 GV1 PGV1 GV2 PGV2 GV3 PGV3 GV4 PGV4 GV5 PGV5 IBLOCK"]),
    ("IEESGO", &["T1 T2 T3 T4 T5 T6 K1 K2 K3 Pmax Pmin"]),
    ("GAST", &["R T1 T2 T3 At Kt Vmax Vmin Dturb"]),
    ("GGOV1", &[GENERAL]),
    ("GGOV1D GGOV1DU", &[GENERAL, "dbH dbL"]),
    ("DEGOV", &["T1 T2 T3 K T4 T5 T6 TD Tmax Tmin"]),
    ("DEGOV1", &["Flag T1 T2 T3 K T4 T5 T6 TD Tmax Tmin R TE"]),
    ("HYGOV", &["R r Tr Tf Tg Velm Gmax Gmin Tw At Dturb qNL"]),
    ("IEEEG3", &["TG TP Uo Uc Pmax Pmin sigma delta TR TW a11 a13 a21 a23"]),
    ("PIDGOV", &["Flag R Treg Kp Ki Kd Ta Tb Dturb G0 G1 P1 G2 P2 P3 Gmax Gmin Atw Tw Velmax Velmin"]),
    ("WPIDHY", &["Treg R Kp Ki Kd Ta Tb Velmax Velmin Gmax Gmin Tw Pmax Pmin Dturb G0 G1 P1 G2 P2 P3"]),
];
const GENERAL: &str = "Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact Kturb Wfnl Tb Tc Teng Tfload \
                       Kpload Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db Tsa Tsb Rup Rdown";

/// A bad record of these models is an error. A bad record of another model only gets a warning, so that no file which
/// an earlier release imported is refused.
pub const STRICTLY_READ: [&str; 9] =
    ["GENCLS", "GENROU", "GENSAL", "TGOV1", "IEEEG1", "HYGOV", "IEESGO", "GAST", "GGOV1"];

/// A governor's name contains one of `GOVERNORS`. The name of another source begins with one of `OTHER_SOURCES`.
const GOVERNORS: [&str; 17] = [
    "GOV", "H6E", "CRCMGV", "IVOGO", "TWDM", "UHRSG", "UGGV", "IEEEG", "IEESG", "GAST", "HYG", "WSIEG", "WSHY",
    "WPIDHY", "URGS", "URCSCT", "TURCZT",
];
const OTHER_SOURCES: [&str; 16] = [
    "REGC", "WT1G", "WT2G", "WT3G", "WT4G", "PVGU", "PVD1", "DERA", "CBEST", "CSVGN", "CSTAT", "CSMES", "CDSMS",
    "GEWTG", "CIMTR", "W4G",
];

/// One way to write a supported model.
pub struct ModelLayout {
    /// The first name in the model's row. A variant with a dead band has the plain model's name.
    pub family: &'static str,
    pub parameters: Vec<&'static str>,
}

/// The layouts of a model, whose name must be in capitals. A model that is not supported has none.
pub fn layouts(model: &str) -> Vec<ModelLayout> {
    let named = |name: &str, further: &'static str| -> Vec<ModelLayout> {
        let rows = MODELS.iter().filter(|(names, _)| names.split(' ').any(|known| known == name));
        let layout = |(names, parts): &(&'static str, &[&'static str])| ModelLayout {
            family: names.split(' ').next().unwrap_or_default().trim_end_matches('D'),
            parameters: parts.iter().chain([&further]).flat_map(|part| part.split_whitespace()).collect(),
        };
        rows.map(layout).collect()
    };
    let plain = model.strip_suffix("DU").or(model.strip_suffix('D'));
    Some(named(model, ""))
        .filter(|own| !own.is_empty())
        .or(plain.map(|plain| named(plain, DEAD_BAND)))
        .unwrap_or_default()
}

/// `model` must be in capitals.
pub fn is_supported(model: &str) -> bool {
    !layouts(model).is_empty()
}

impl ModelRole {
    /// Finds the role from the model's name, or else from the type IC that a user-written model declares.
    pub fn of(model: &str, user_model_type: Option<&str>) -> Self {
        let begins = |starts: &[&str]| starts.iter().any(|start| model.starts_with(start));
        match user_model_type {
            _ if begins(&["REGFM"]) => Self::GridForming,
            _ if begins(&OTHER_SOURCES) => Self::OtherSource,
            _ if begins(&["REPC"]) => Self::PlantController,
            None | Some("1") if begins(&["GEN", "FRECHG"]) => Self::Synchronous,
            None if GOVERNORS.iter().any(|part| model.contains(part)) => Self::Governor,
            Some("1" | "101") => Self::OtherSource,
            Some("5") => Self::Governor,
            _ => Self::Irrelevant,
        }
    }

    pub fn slot(self) -> Option<Slot> {
        match self {
            Self::Synchronous | Self::GridForming | Self::OtherSource => Some(Slot::Source),
            Self::Governor => Some(Slot::Governor),
            Self::PlantController => Some(Slot::PlantController),
            Self::Irrelevant => None,
        }
    }
}
