//! The keys of a controller that a network file names.

keys! {
    /// `[gain.NAME]`
    ///
    /// A controller for `--gain NAME`, in any kind of network. [The model](../model.md#controllers) has the equations.
    ANY {
        /// One of the kinds below.
        kind,
        /// When it is switched on, in seconds. Its agents send from the start. Default: 0.
        from,
        /// When it is switched off. Its agents then keep their last commands. Default: never.
        until,
    }

    /// `kind = "dapi"` and `kind = "pinned"`
    ///
    /// Each of these keys replaces that of `[communication]`. A job with one controller runs on that controller's links
    /// alone. Any other job needs them to be among the network's.
    CONSENSUS {
        /// The links over which its agents average.
        links,
        /// Whether those go only one way.
        one_way,
        /// Whether a message is compared with the agent's own value of the same age.
        delay_own,
    }

    /// `kind = "dapi"`
    DAPI {
        /// The time in which the frequency is restored, in seconds.
        time,
        /// The weight of the disagreement in Ω. Default: 1.
        coupling,
        /// As `time`, for the voltage of an AC network. Default: `time`.
        voltage_time,
        /// The weight of the voltage's error: one number, or one for each inverter. Default: 1.
        regulation,
        /// The weight of the disagreement in Q / `reactive_rating`, in V. Default: `coupling` times the mean of
        /// `voltage_droop` × `reactive_rating`.
        reactive_coupling,
    }

    /// `kind = "pinned"`
    PINNED {
        /// For each agent, the weight of its own error from the references. Default: 1 for the first, and 0 for the others.
        pinning,
        /// In 1/s, as are the other gains.
        frequency_gain,
        /// On the active power times its droop. Default: `frequency_gain`.
        power_gain,
        /// Only in an AC network. Default: `frequency_gain`.
        voltage_gain,
        /// On the reactive power times its droop. Default: 0.
        reactive_gain,
    }

    /// `kind = "pi"` and `kind = "pid"`
    ///
    /// Each gain is one number, or one for each control area.
    PID {
        /// On ACE.
        kp,
        /// On its integral.
        ki,
        /// On its derivative, only with `pid`.
        kd,
    }

    /// `kind = "matrix"`
    MATRIX {
        /// K in u = −K y, as a list with a row for each input.
        k,
    }
}
