//! The unit in which a network gives its powers.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PowerUnit {
    Megawatt,
    Kilowatt,
    PerUnit,
}

impl PowerUnit {
    pub const ALL: [Self; 3] = [Self::Megawatt, Self::Kilowatt, Self::PerUnit];

    pub fn symbol(self) -> &'static str {
        ["MW", "kW", "pu"][self as usize]
    }

    /// How many of it make a MW. Per unit has no base, so a table's megawatts are taken as they stand.
    pub fn per_megawatt(self) -> f64 {
        if self == Self::Kilowatt { 1e3 } else { 1.0 }
    }
}
