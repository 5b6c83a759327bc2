//! The keys of a site file.

keys! {
    /// The top level
    TOP {
        /// The version of the format, which is 1.
        format,
        /// The secret that authenticates the agents' messages, as 64 hexadecimal digits.
        key,
        /// The share of a tick for which an agent waits for its neighbours' messages. Default: 0.5.
        deadline,
        /// For how many seconds an agent holds its commands when it has no usable measurement. Default: 2.
        hold_time,
        /// In how many seconds a command then goes to its `safe` value. An agent takes as long to go from a device's
        /// present set-point to its own. Default: 5.
        ramp_time,
        /// A table for each agent of the network.
        agent,
    }

    /// `[[agent]]`
    ///
    /// Registers are numbered from 0, as on the wire. So the holding register 40001 of a device's manual is usually 0 here.
    AGENT {
        /// The agent's name in the network.
        name,
        /// The host and port at which the agent takes its neighbours' messages over UDP. It serves `/metrics` there too.
        address,
        /// The host and port of its Modbus TCP server. Several agents may share one.
        device,
        /// The Modbus unit identifier. Default: 1.
        unit_id,
        /// A holding register in which the agent counts up with each command, so that the device can tell when it has died.
        heartbeat,
        /// An input register that the device changes with each new measurement. If it stands still for a second, or for
        /// three ticks if that is longer, the measurements are stale. Without it, the agent cannot tell.
        counter,
        /// An input register that is 0 while the device is off the grid. The agent then rests, and sends nothing.
        online,
        /// A table for each measurement and command, by its name in a trajectory. ∫ACE has none, since the agent sums it.
        signals,
    }

    /// `[agent.signals]`
    ///
    /// A signal is its register's number times `scale`, less `operating_point`. That must be in the network's units, as
    /// `range` and `safe` are.
    SIGNAL {
        /// The first of its registers.
        register,
        /// `input` or `holding`. Default: `input` for a measurement. A command is always in a holding register.
        table,
        /// `i16`, `u16`, `i32`, `u32`, `f32` or `f64`. The lowest signed integer and the highest unsigned one mean that
        /// the device has no value.
        data_type,
        /// `high-first` or `low-first`. Default: `high-first`.
        word_order,
        /// Default: 1.
        scale,
        /// Such as 50 for a frequency that the device gives whole. Default: 0.
        operating_point,
        /// The lowest and the highest value. A command is kept within them, and a measurement beyond them is absurd.
        /// Default: ±2.5 Hz for a frequency, and otherwise none.
        range,
        /// The value to which a command returns when the measurements have failed. Default: 0.
        safe,
    }
}
