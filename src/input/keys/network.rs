//! The keys of a network of microgrids, and those that any network has.

keys! {
    /// The top of any network file
    ///
    /// In TOML a key belongs to the last heading above it, so these keys must stand before the first heading.
    TOP {
        /// The version of the file's format. Default: 1.
        format,
        /// A title. Default: the file's name.
        name,
        /// A sentence that every report on this network repeats. `import` writes one if it had to guess much.
        caveat,
        /// The length of a tick in seconds. The time of an event goes to the nearest tick. Default: 0.1.
        dt,
        /// Commands change only this often, in seconds. The physics keeps its tick. Default: every tick.
        control_period,
        /// The table `[controller]`, below.
        controller,
        /// `false` switches off all limits and the control period. Default: `true`.
        limits,
        /// Tables `[[noise]]`, which give the random loads another distribution than the Gaussian.
        noise,
        /// Tables `[[load_step]]`, below.
        load_step,
        /// Where each rollout of a test begins: a list of all states, or a table of some by their names in
        /// `trajectory.csv`. The tie flows must add up to zero. Default: at rest.
        initial_state,
        /// The table `[communication]`, below.
        communication,
        /// The table `[risk]`, or `"none"`. Default: no bound.
        risk,
        /// Tables `[[constraint]]`, below.
        constraint,
        /// Tables `[[fault]]`; see [Faults](faults.md).
        fault,
        /// The faults that a gain must survive. Each is the text of `--tolerate` or a table like a `[[fault]]`, as in
        /// `["any-cut", { kind = "delay", seconds = 1 }]`.
        tolerate,
        /// Tables `[[event]]`, below. A list may also have a shorthand as text, as in `["any-unit", "any-step,size=2"]`.
        event,
        /// The table `[require]`, below.
        require,
        /// Tables `[gain.NAME]`, below.
        gain,
    }

    /// The top of a network of microgrids
    TOP_OF_MICROGRIDS {
        /// Tables `[[microgrid]]`, below.
        microgrid,
        /// Tables `[[line]]`, below.
        line,
        /// Tables `[[trip]]`; see [Faults](faults.md).
        trip,
        /// The path of a [table of loads](imports.md#loads-over-time).
        load_profile,
        /// The table `[load_table]`, below.
        load_table,
        /// `"MW"`, `"kW"` or `"pu"`. It only labels the reports. Default: `"MW"`.
        power_unit,
    }

    /// `[[microgrid]]`
    MICROGRID {
        /// Names that differ only in case are two microgrids, and get a warning.
        name,
        /// `"standard"`, `"strong"`, `"weak"`, or the path of a file beside the network file. A profile is a set of the
        /// keys in the next table. The microgrid's own keys replace the profile's.
        profile,
    }

    /// The keys of a microgrid or of its profile
    ///
    /// [The model](../model.md) has the equations. A key that is left out takes its value from
    /// [`agents/standard.toml`](../../agents/standard.toml). Those values suit a microgrid of some hundred MW, so a
    /// default among figures of another scale gets a warning.
    PROFILE {
        /// Only without units, in MW/Hz. It enters only the default `bias`. The load's own damping is 1 / `area_gain`.
        damping,
        /// Only without units: the fall in frequency that draws one more MW, in Hz/MW.
        droop,
        /// Only without units: the gain of the single lag that stands for all generation.
        turbine_gain,
        /// Only without units: that lag's time constant, in seconds.
        turbine_time,
        /// The steady change of frequency for a surplus of one MW, in Hz/MW. With `damping_pu = 0` it is `inf`, and
        /// `inertia` is needed. Beside an inverter it has no default.
        area_gain,
        /// The time constant of the frequency, in seconds. Beside an inverter it has no default.
        area_time,
        /// The cost's weights on the frequency, the generation, the tie flow and ∫ACE.
        state_weights,
        /// The cost's weight on the AGC signal.
        control_weight,
        /// The standard deviation of the random load, in MW.
        load_std,
        /// Only without units: a second lag before the turbine, in seconds. It adds the measured state `valve`.
        governor_time,
        /// A limit: the largest AGC signal either way, in MW. Cost and trajectories have what it lets through.
        control_limit,
        /// A limit: the fastest change of the AGC signal, in MW/s.
        ramp_limit,
        /// The time constant of the random load's memory, in seconds. Default: 0, so it is drawn anew in each tick.
        load_time,
        /// Tables `[[microgrid.unit]]`, below. A microgrid's own list replaces that of its profile.
        unit,
        /// The weight of the frequency in ACE, in MW/Hz. Default: `damping` + 1 / `droop`; with units, 1 / `area_gain`
        /// + Σ 1 / `droop`.
        bias,
        /// The textbook's B, in place of `bias`.
        bias_pu,
        /// The textbook's H in seconds, in place of `area_time`.
        inertia,
        /// The textbook's D, in place of `damping` and `area_gain`.
        damping_pu,
        /// The textbook's R, in place of `droop`.
        droop_pu,
        /// The base of the keys per unit, in MW. Results stay in Hz and MW.
        base_power,
        /// The nominal frequency in Hz, which the keys per unit need too.
        frequency,
    }

    /// `[[microgrid.unit]]`
    ///
    /// A generating unit. `--set` finds one by its name, its position or `*`, as in `--set
    /// microgrid.village.unit.battery.reserve=0.01`. All times are in seconds.
    UNIT {
        /// One of the kinds below, each of which has further keys.
        kind,
        /// For `--set` and the trajectory's columns. Default: its kind, with its position if others have that kind.
        name,
        /// Its part of the microgrid's AGC signal. Default: 1.
        share,
        /// Gives it an input of its own in place of a share, with this weight in the cost.
        control_weight,
        /// Its power at the operating point in MW, which the grid loses when it [trips](faults.md#trip). Default: not known,
        /// so it cannot trip.
        output,
        /// Its part of the microgrid's rotating inertia, which is lost with it. Default: 0.
        inertia_share,
        /// The base of its keys per unit, in MW. Default: the microgrid's.
        base_power,
        /// In Hz/MW. Default: it ignores the frequency.
        droop,
        /// The same per unit.
        droop_pu,
        /// A limit: it ignores a deviation of up to this many Hz either way, and responds continuously beyond.
        dead_band,
        /// The same per unit.
        dead_band_pu,
        /// A limit: its power changes by at most this many MW/s.
        rate_limit,
        /// The same per unit.
        rate_limit_pu,
        /// A limit: its least and its most power, as deviations in MW. The range must include zero.
        range,
        /// The same per unit.
        range_pu,
        /// A limit: the MWh that it can give or take, net. With a `rate_limit` too, it ramps down in time.
        reserve,
        /// The same in hours at its base power.
        reserve_pu,
    }

    /// Units of the kinds `thermal`, `diesel` and `gas`
    ///
    /// H(s) = 1 / ((1 + s T_g)(1 + s T_t))
    THERMAL {
        /// T_g
        governor_time,
        /// T_t
        turbine_time,
    }

    /// Units of the kind `reheat`
    ///
    /// H(s) = (1 + s F T_r) / ((1 + s T_g)(1 + s T_t)(1 + s T_r))
    REHEAT {
        /// T_g
        governor_time,
        /// T_t
        turbine_time,
        /// T_r
        reheat_time,
        /// F, the share of the power that comes before the reheater.
        reheat_share,
    }

    /// Units of the kind `hydro`
    ///
    /// H(s) = (1 + s T_r)(1 − s T_w) / ((1 + s T_g)(1 + s T_h)(1 + s T_w / 2))
    HYDRO {
        /// T_g
        governor_time,
        /// T_r
        reset_time,
        /// T_h
        transient_time,
        /// T_w
        water_time,
    }

    /// Units of the kind `battery`
    ///
    /// H(s) = 1 / (1 + s T_c)
    BATTERY {
        /// T_c
        converter_time,
    }

    /// Units of the kind `inverter`
    ///
    /// A [grid-forming inverter](../model.md#inverters). It needs a `droop`.
    INVERTER {
        /// The time constant of the filter on its measured power.
        filter_time,
    }

    /// Units of the kind `transfer`
    ///
    /// Any H(s). For virtual inertia from storage, give equal degrees: `numerator = [0.8, 0]`, `denominator = [0.1, 1]`
    /// and `share = 0`.
    TRANSFER {
        /// A list, with the highest power of s first.
        numerator,
        /// Likewise. Its degree is 1 to 12, and no lower than that of either numerator.
        denominator,
        /// The numerator for the frequency, if the droop acts through other blocks than the command does. Default:
        /// `numerator`.
        droop_numerator,
    }

    /// `[[line]]`
    ///
    /// A tie-line.
    LINE {
        /// The names of its two microgrids.
        between,
        /// How fast its flow grows with a difference in frequency, in MW/s for each Hz. Default: 1090.
        coefficient,
        /// A drag between the two frequencies, in MW/Hz, which stands for damper windings. Default: 0.
        damping,
    }

    /// `[[load_step]]`
    ///
    /// A lasting change of load. It names its `microgrid`, or the `channel` of a `[plant]`. Steps add up, and only
    /// tests and episodes have them.
    LOAD_STEP {
        /// When it comes, in seconds.
        at,
        /// In MW.
        size,
        /// Further MW that come on top. `import` writes these. Default: 0.
        losses,
    }

    /// `[[event]]`
    ///
    /// Something that `assess` tests a controller on. Its load steps take the place of the network's own steps and
    /// table of loads. Its trips and faults come on top of the network's.
    EVENT {
        /// For the report, and for `--event`.
        name,
        /// A shorthand for many events: `"any-step"` is a load step at each microgrid in turn, `"any-unit"` the trip of
        /// each unit that has an `output`, and `"any-line"` the trip of each tie-line. It may stand as the `name` too.
        kind,
        /// When the shorthand's step or trip comes, in seconds. Default: 1.
        at,
        /// The size of the steps of `any-step`, or a list of sizes. Default: that of the network's largest load step. If
        /// there is none, each microgrid steps up and down by three times its `load_std`.
        size,
        /// Tables like those of `[[load_step]]`.
        load_step,
        /// Tables like those of `[[trip]]`.
        trip,
        /// Tables like those of `[[fault]]`, or texts as for `--fault`.
        fault,
        /// The length of the event's tests. Default: 60, or twice the time of its last step or trip if that is longer.
        seconds,
        /// With `"steps"` the event has no random loads. Default: `"all"`.
        load,
        /// A table like `[require]`. Each of its keys takes the place of the same key there.
        require,
    }

    /// `[require]`
    ///
    /// What `assess` requires in the worst rollout of each test. A limit is a number, or text with a unit such as `"200
    /// mHz"`. A table gives limits by name, where `"*"` stands for the rest, as in `{ "*" = 0.2, resort = 0.3 }`. The name of a
    /// microgrid stands for its units too.
    REQUIRE {
        /// The most that a frequency may deviate either way, in Hz.
        peak_frequency,
        /// The most that the root mean square of its deviation may be, in Hz.
        rms_frequency,
        /// The most that it may change from one tick to the next, in Hz/s.
        rocof,
        /// The most seconds from the last step or trip until the frequency stays within `settling_band`.
        settling_time,
        /// In Hz. Default: 0.01.
        settling_band,
        /// The most that a microgrid's export may deviate either way, in MW.
        peak_tie_flow,
        /// The most by which a microgrid's power may miss its share by 1 / `droop` at the end, as a part of that share. It
        /// applies only to tests that leave a lasting load to share.
        sharing_error,
        /// The most MW by which a unit may move up and down in an hour. A test's travel is scaled to an hour.
        travel,
        /// The least MWh that a unit must keep of its `reserve` at all times, or a share such as `"20 %"`.
        reserve_left,
        /// The loop without limits must stay stable with a further delay of up to this many seconds, on the links or at
        /// the actuators. For a named microgrid, the delay is only on the links into it or at its own actuators.
        delay_margin,
        /// The most bytes of a site's [data plan](outputs.md#the-data-plan). It is a mean over the rollouts.
        bytes_per_month,
        /// The most that an inverter's voltage may deviate either way, in V or as in `"5 %"`.
        peak_voltage,
        /// As `sharing_error`, for an inverter's reactive power and its share by `reactive_rating`.
        reactive_sharing_error,
    }

    /// `[load_table]`
    ///
    /// Loads over time, within the network file. They take 8 bytes for each value.
    LOAD_TABLE {
        /// The names of the columns.
        microgrids,
        /// One string. Each line has a time in seconds and a load for each name, with commas between. An empty cell
        /// keeps the last load.
        rows,
    }

    /// `[communication]`: who talks
    LINKS {
        /// `"lines"` for a link along each tie-line, `"full"`, `"none"`, `{ hops = 2 }`, or a list of pairs of names.
        /// A pair may end in a weight for consensus controllers, as in `["a", "b", 0.5]`. Default: `"lines"`.
        links,
        /// Whether each listed pair carries messages only from its first to its second. Default: `false`.
        one_way,
        /// Whether a consensus controller compares each message with its agent's own value of the same age. Most papers
        /// assume that. Default: `false`, so it takes its newest value.
        delay_own,
    }

    /// `[communication]`: how they talk
    ///
    /// A silence that these keys call for is added to `hold_for`.
    POLICY {
        /// For how many seconds an agent goes on using a neighbour's last message. After that it uses zero. Default: 0.
        hold_for,
        /// Send only in every k-th tick. Default: 1.
        every,
        /// Send only when some value has moved by this share of its recent root mean square. This is event-triggered
        /// communication. Default: off.
        on_change,
        /// With `on_change`, the longest silence in seconds. Default: 1.
        heartbeat,
        /// 64, 32 or 16 for each value. With 16 bits, values end at ±65,504. Default: 64.
        bits,
        /// Bytes to add to each message. Default: 0.
        header,
        /// `"c37.118"`, `"dnp3"`, `"mqtt"`, `"goose"` or `"agent"`: [size each message](outputs.md#sizes-of-real-protocols)
        /// as that protocol would. The last is that of `tieline agent`.
        protocol,
        /// `"ethernet"`, `"udp"` or `"tcp"`: add the bytes of its headers.
        transport,
        /// A table with `every`, `on_change` and `heartbeat` for the sensors. The agent holds the last value.
        sensors,
        /// The same for the commands to the actuators.
        actuators,
        /// Whether the [data plan](outputs.md#the-data-plan) counts the whole exchange, with DNP3's polls and replies and
        /// TCP's acknowledgements. It changes no other count. Default: `false`.
        whole_exchange,
    }

    /// `[controller]`
    ///
    /// `integrator` and `anti_windup` apply to any gain, in every job. Anti-windup acts only at a limit, so the exact
    /// figures do not depend on it. A `[plant]` has only `sends`, and with a `bias` also `derivative_filter` and
    /// `anti_windup`.
    CONTROLLER {
        /// The time constant of a PID controller's filter, in seconds. Default: 0.01.
        derivative_filter,
        /// With `"meter"`, ACE is integrated continuously. With `"sampled"`, each agent sums the samples of ACE that it
        /// has, one in each control period. Default: `"meter"`.
        integrator,
        /// The tracking time of [back-calculation](../model.md#anti-windup), in seconds. Default: off.
        anti_windup,
        /// How many values a controller of your own sends with each measurement. It returns them after its inputs. Default: 0.
        sends,
    }

    /// `[risk]`
    ///
    /// Give one of these keys. `tieline check` prints the bound that results.
    RISK {
        /// The most that the risk may be. It is the paper's δ̄.
        bound,
        /// The paper's δ, which bounds the variance itself: δ̄ = δ − m₄ + 4 tr((WQ)²).
        tolerance,
        /// The bound as a share of the risk under the network's own start gain, halved until that is stable.
        fraction,
    }

    /// `[[constraint]]`
    ///
    /// A further bound on the mean of x'Qx + u'Ru, with its own multiplier.
    CONSTRAINT {
        /// For the summary's `constraints`.
        name,
        /// The matrix Q. Give this, or `r`, or both.
        q,
        /// The matrix R.
        r,
        /// The most that the mean may be.
        bound,
        /// The bound as a share of the mean under the start gain.
        fraction,
    }

    /// `[[noise]]`
    ///
    /// The distribution of the random load of one `microgrid`, of one `channel` of a `[plant]`, or of all. Channels and
    /// ticks are independent. Every `std` defaults to `load_std` or `noise_std`.
    NOISE {
        /// One of the kinds below. Default: `"gaussian"`.
        kind,
        /// Moves the distribution to this mean, so 0 centres it.
        mean,
    }

    /// Noise of the kind `gaussian`
    GAUSSIAN {
        /// The standard deviation.
        std,
    }

    /// Noise of the kind `uniform`
    UNIFORM {
        /// The standard deviation, in place of the two ends.
        std,
        /// The least value.
        low,
        /// The largest value.
        high,
    }

    /// Noise of the kind `student-t`
    STUDENT_T {
        /// The standard deviation.
        std,
        /// Of freedom. It must be above 4, so that the risk is finite.
        degrees,
    }

    /// Noise of the kind `mixture`
    MIXTURE {
        /// Those of its Gaussians, which sum to 1.
        weights,
        /// Their means.
        means,
        /// Their standard deviations.
        stds,
        /// Their variances, in place of `stds`.
        variances,
    }

    /// Noise of the kind `samples`
    SAMPLES {
        /// A list, or a file with one column. Values are drawn with replacement.
        values,
    }
}
