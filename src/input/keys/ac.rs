//! The keys of an AC network.

keys! {
    /// The top of an AC network
    ///
    /// A file with an `[[inverter]]` is an [AC network](../model.md#ac-networks). Its units are V, W, var, Ω, H and F.
    TOP_OF_AC {
        /// Tables `[[inverter]]`, below.
        inverter,
        /// Tables `[[line]]`. Each has an impedance, and the names of two buses in `between`.
        line,
        /// Tables `[[load]]`, below.
        load,
        /// Tables `[[trip]]`; see [Faults](faults.md).
        trip,
        /// The nominal frequency, in Hz.
        frequency,
        /// The nominal voltage.
        voltage,
        /// What all voltages are: `"line-rms"`, `"phase-rms"` or `"phase-peak"`. Default: `"line-rms"`.
        voltage_is,
        /// `"phasor"` or `"full"`, for all jobs. Default: simulations use the phasor model, and exact figures use the
        /// full one if the inverters have `inner`.
        model,
        /// The table `[cost]`, below.
        cost,
    }

    /// `[[inverter]]`
    INVERTER {
        /// Its agent's name too.
        name,
        /// The name of its bus.
        bus,
        /// The fall in frequency for each W, in rad/s.
        droop_rad,
        /// The same in Hz, in place of that.
        droop,
        /// The fall in voltage for each var.
        voltage_droop,
        /// The time constant of the filter on its measured powers, in seconds.
        filter_time,
        /// Its rated power, for the cost and the plots. Default: that at which droop lowers the frequency by 1 %.
        rating,
        /// Its rated reactive power, by which that power is to be shared.
        reactive_rating,
        /// The impedance between the inverter and its bus, as a table.
        coupling,
        /// The table `inner`, below. Either all inverters have one, or none.
        inner,
    }

    /// An impedance
    ///
    /// It is that of one phase.
    IMPEDANCE {
        /// Default: 0.
        resistance,
        /// At the nominal frequency. Default: 0.
        reactance,
        /// In place of that.
        inductance,
    }

    /// An inverter's `inner`
    INNER {
        /// Of the LC filter.
        inductance,
        /// Of its inductor.
        resistance,
        /// Of the filter.
        capacitance,
        /// The share of the output current that the voltage loop feeds forward.
        feed_forward,
        /// The voltage loop's proportional and integral gain.
        voltage_gains,
        /// The current loop's.
        current_gains,
    }

    /// `[[load]]`
    ///
    /// A load has a constant impedance. Give that, or the powers that it draws at the nominal voltage. A `load_step`
    /// names a load as its `channel`, and adds so many W at the load's power factor.
    LOAD {
        /// Default: `load1`, `load2` and so on.
        name,
        /// The name of its bus.
        bus,
        /// Of all three phases.
        power,
        /// Default: 0.
        reactive_power,
        /// When it comes on, in seconds. That counts as one of the network's load steps. Default: 0.
        from,
        /// When it goes off. Default: never.
        until,
        /// The standard deviation of its power, in W. If no load has one, tests have no noise. Figures of the steady state
        /// then assume 3 % of each load, with a memory of 0.1 s.
        load_std,
        /// The time constant of that noise's memory, in seconds. Default: 0, so it is drawn anew in each tick.
        load_time,
    }

    /// `[cost]`
    ///
    /// The weights in the [cost of an AC network](../model.md#ac-networks). Each is 1 by default.
    COST {
        /// Of each frequency's deviation.
        frequency,
        /// Of each voltage's.
        voltage,
        /// Of what each inverter misses its share of active power by.
        sharing,
        /// The same for reactive power.
        reactive_sharing,
        /// Of the speed at which the set-points move.
        movement,
    }
}
