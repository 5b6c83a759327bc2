//! The keys of each kind of fault.

keys! {
    /// Keys of every fault
    ANY {
        /// One of the kinds below.
        kind,
        /// When it begins, in seconds from the start of each rollout. The time of sending counts. Default: 0.
        from,
        /// When it ends. Default: never.
        until,
        /// `"test"`, `"learning"`, `"both"`, or `"job"` for whichever job runs. `--fault` gives `"job"`. In a file the
        /// default is `"test"`, but `"learning"` on the coordinator's links. [Which job applies which
        /// fault](../model.md#when-a-fault-applies).
        during,
    }

    /// Where a fault strikes
    ///
    /// Every kind has these keys, except `crash`, `partition` and `trip`.
    PATH {
        /// The two ends of one link, as in `between=mg2:mg3`. One end may be `coordinator`. Default: every link.
        between,
        /// Whether it strikes only from the first end to the second. Default: `false`.
        one_way,
        /// Without `between`: `"state"` for the links between agents, `"coordination"` for the coordinator's, `"all"`
        /// for both, `"sensors"` or `"actuators"`. Default: `"state"`.
        on,
        /// Whose sensors or actuators it strikes. Default: everyone's.
        agent,
        /// In place of `between`, an agent. The fault strikes every link out of it.
        sender,
        /// In place of `between`, several links: a list of pairs in a file, or `a:b/a:c` in a flag.
        links,
        /// With `true`, all the links that it strikes fail and recover together, as behind one modem. Default: each has its own luck.
        together,
    }

    /// `cut`
    ///
    /// Drops every message.
    CUT {}

    /// `partition`
    ///
    /// Cuts the links between groups of agents.
    PARTITION {
        /// As a flag, `mg1:mg2/mg5`. The agents that are not named form one more group.
        groups,
    }

    /// `outage`
    ///
    /// Both directions fail and recover together, at random.
    OUTAGE {
        /// The mean time for which it works, in seconds.
        up,
        /// The mean time for which it fails.
        down,
    }

    /// `loss`
    ///
    /// Drops each message independently. This is packet loss.
    LOSS {
        /// From 0 to 1.
        probability,
    }

    /// `burst`
    ///
    /// Loss in bursts, by the model of Gilbert and Elliott.
    BURST {
        /// The mean loss.
        probability,
        /// The mean length of the bad state, in ticks. On the coordinator's links it counts messages.
        length,
        /// The loss in the good state. Default: 0.
        good_loss,
        /// The loss in the bad state. Default: 1.
        bad_loss,
    }

    /// `delay`
    ///
    /// Delays each message. The time is rounded up to whole ticks.
    DELAY {
        /// The least delay.
        seconds,
        /// A uniform random share of this many seconds is added. Default: 0.
        jitter,
    }

    /// `duplicate`
    ///
    /// A copy arrives one tick later.
    DUPLICATE {
        /// For each message.
        probability,
    }

    /// `corrupt`
    ///
    /// Flips a bit of the encoded message. Its checksum catches that, and the message is dropped.
    CORRUPT {
        /// For each message.
        probability,
    }

    /// `rate`
    ///
    /// A narrow link. Messages wait their turn, and are dropped when the queue is full.
    RATE {
        /// The messages that pass in a second.
        per_second,
        /// The bytes, in place of that.
        bytes_per_second,
        /// How many messages can wait. Default: 10.
        queue,
    }

    /// `crash`
    ///
    /// An agent sends and hears nothing, and its command falls to zero. At `until` it restarts with its row of the gain,
    /// and with any states at zero.
    CRASH {
        /// Its name.
        agent,
        /// With `true`, its units keep their last command in place of zero. Default: `false`.
        hold,
    }

    /// `trace`
    ///
    /// Replays a recorded link.
    TRACE {
        /// A [table, the saved output of `ping`, or a trace of Mahimahi](imports.md#traces-of-a-link).
        file,
        /// In place of a file, a list such as `[[0, 0.1], [6.5, "lost"]]`. Each entry has a time, and the delay from
        /// then on.
        events,
        /// With `true`, the trace begins again when it ends, and its last row lasts as long as most. Default: the last
        /// row holds for ever.
        repeat,
    }

    /// `jam`
    ///
    /// Periodic jamming, which is a denial-of-service (DoS) attack. Each period begins with the jammed part.
    JAM {
        /// In seconds, counted from `from`.
        period,
        /// The share of each period in which every message is dropped.
        duty,
    }

    /// `offset`
    ///
    /// False-data injection, or a biased meter: adds something to one value of each message. The coordinator's links
    /// take no false data.
    OFFSET {
        /// `frequency`, `generation`, `tie_flow`, `ace_integral`, `voltage`, DAPI's `omega`, or another of the agent's columns in
        /// the trajectory, such as `battery.power`. At actuators it may be left out, and then means every command.
        signal,
        /// What is added.
        size,
        /// What is added beside that, for each second since `from`. Default: 0.
        slope,
    }

    /// `sine`
    ///
    /// Adds a sine to one value.
    SINE {
        /// As for `offset`.
        signal,
        /// Its amplitude.
        size,
        /// In Hz.
        frequency,
        /// Its angle at `from`, in degrees. Default: 0.
        phase,
    }

    /// `table`
    ///
    /// Adds any signal to one value. Straight lines join the table's points, and its last value holds.
    TABLE {
        /// As for `offset`.
        signal,
        /// The seconds since `from`, each with what is added then: a list such as `[[0, 0], [2, 5]]`, or a file with those
        /// two columns.
        points,
    }

    /// `scale`
    ///
    /// Multiplies one value.
    SCALE {
        /// As for `offset`.
        signal,
        /// By how much.
        factor,
    }

    /// `noise`
    ///
    /// Adds Gaussian noise to one value.
    NOISE {
        /// As for `offset`.
        signal,
        /// Its standard deviation.
        std,
    }

    /// `replay`
    ///
    /// A replay attack: sends old values with a fresh time stamp.
    REPLAY {
        /// How old they are.
        seconds,
    }

    /// `trip`
    ///
    /// Opens every tie-line between two microgrids, or takes a unit off the grid. Messages still pass. Only tests have
    /// trips, and the risk keeps the weights of the whole network. A file may also write it as a `[[trip]]`.
    TRIP {
        /// The two microgrids or buses, between which the flow becomes zero.
        between,
        /// In place of that, a unit with an `output`, as in `town.d1`. It then gives nothing and follows nothing, and its
        /// inertia is gone. The bias and the other units' shares stay. At `until` it returns with no power, and its
        /// governor raises that. Exact figures treat its lost output as a load step, and so leave it out.
        /// An inverter of an AC network goes by its name. Its agent rests, and it rejoins with the angle and the voltage of its bus.
        unit,
    }
}
