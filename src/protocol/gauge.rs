//! What the grid notes of a microgrid's frequency over a whole rollout. These readings follow the meters', in this order.

/// In Hz, MW and ticks.
#[derive(Clone, Copy)]
pub enum Gauge {
    /// The lowest and the highest Δf, between the ticks too, and when the lowest was first reached.
    Lowest,
    LowestAt,
    Highest,
    /// From one tick to the next.
    LargestChange,
    /// The tick after the last one outside the band.
    SettledFrom,
    /// Of the normal range.
    TicksOutside,
    PeakTieFlow,
    /// Over the ticks: Σ Δf², Σ |Δf| and Σ t |Δf|.
    Squares,
    Sizes,
    TimedSizes,
    /// The same of the flows on all lines. The first microgrid reports them, and the others zero.
    LineSquares,
    LineSizes,
    LineTimedSizes,
}

impl Gauge {
    pub const COUNT: usize = Self::LineTimedSizes as usize + 1;
}
