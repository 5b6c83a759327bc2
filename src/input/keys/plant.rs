//! The keys of a plant that is not made of microgrids.

keys! {
    /// The top of a file with a plant
    ///
    /// A `[plant]` takes the place of microgrids and lines. [`topologies/platoon.toml`](../../topologies/platoon.toml)
    /// is an example.
    TOP_OF_PLANT {
        /// The table `[plant]`. Each of its matrices is a list of rows, a string with a line for each row, or [the path
        /// of a file](imports.md#matrices).
        plant,
        /// Tables `[[agent]]`. With none, one agent called `plant` owns everything, and there are no links.
        agent,
    }

    /// `[plant]`: for any plant
    ANY {
        /// The cost's weight on the states, or on a simulator's outputs. It is required, symmetric to 1e-9, and
        /// positive semidefinite.
        q,
        /// The cost's weight on the inputs. It is required, symmetric and positive definite.
        r,
        /// A cross weight, which adds 2 x'Nu to the cost. The cost must stay semidefinite. Default: zero.
        n,
        /// The standard deviation of each entry of the noise w. Default: ones; for a simulator, zeros.
        noise_std,
        /// 1 for each free entry of K. By default an agent hears those whose states its rows of the mask use. Default:
        /// all are free.
        mask,
        /// The gain that learning starts from. Default: zero.
        start,
        /// For the trajectory's columns. Default: `y1`, `y2`, …
        output_names,
        /// Likewise. Default: `x1`, `x2`, …
        state_names,
        /// Likewise. Default: `u1`, `u2`, …
        input_names,
        /// A limit: the largest size of each input.
        control_limit,
        /// A limit: the fastest change of each input in a second.
        ramp_limit,
        /// The measurements that are frequencies. They then get a nadir and the other figures of quality.
        frequencies,
        /// The Hz in one unit of those. Default: 1.
        frequency_scale,
        /// The measurements that are tie flows: at most one for each agent, which is its net export.
        tie_flows,
        /// For each of the `frequencies`, or for all, the bias in ACE = bias × frequency + tie flow, in the unit of the
        /// tie flows per Hz. With it, `--gain pi:KP,KI` and `pid:KP,KI,KD` act on each such agent's first input, and the
        /// agent sums its samples of ACE. It needs `tie_flows`, which may be an empty list.
        bias,
    }

    /// `[plant]`: for a linear model
    ///
    /// The next state is A x + B u + G w. The agents measure y = C x + v, and u = −K y. A plant without `time`, `a` and
    /// `b` has no model, and is the place for [your own simulator](../guides/own-simulator.md).
    LINEAR {
        /// `"discrete"`; or `"continuous"`, in which case inputs and noise are held over `dt`.
        time,
        /// The matrix A.
        a,
        /// The matrix B.
        b,
        /// The matrix C. Default: the identity.
        c,
        /// Without a `c`, how many of the last states no agent measures. Default: 0.
        hidden,
        /// The standard deviation of each entry of v. Default: zeros.
        measurement_std,
        /// The matrix G. Default: the identity.
        noise_input,
    }

    /// `[plant]`: for a simulator
    ///
    /// The control is u = `u0` − K (y − `y0`), and `q` and `r` weigh the deviations from that operating point.
    OUTSIDE {
        /// The outputs at the operating point. Default: zero.
        y0,
        /// The inputs there. Default: zero, or an FMU's start values.
        u0,
        /// Further inputs, which Tieline drives with its noise and its load steps.
        disturbances,
        /// That of the unpredictable part of the next y, which the risk needs. Without it, a network with a `risk` has
        /// it estimated from the errors of one-step predictions.
        noise_covariance,
        /// The third moment of that part.
        noise_third_moment,
        /// A table with those two keys, which a job writes when it has estimated them.
        estimated,
    }

    /// `[plant]`: for an FMU
    ///
    /// An FMU is native code, which runs with your rights. Each instance gets its own unpacked copy, which is removed
    /// afterwards. What an FMU prints is dropped, unless `TIELINE_FMU_OUTPUT` is set. Its warnings are shown. Each
    /// rollout gets a new instance. An FMU that crashes or calls `exit` ends the whole process with the code 1, also in Python.
    FMU {
        /// The path of an FMU for co-simulation, of FMI 2 or 3. It is refused if a path in it leaves its folder, if it
        /// has over 20,000 files, or if it unpacks to over 1 GB.
        fmu,
        /// A job writes this, so that another host can tell that it has the same file.
        fmu_checksum,
        /// The FMU's variables that the agents command. The name of an array stands for all its elements.
        inputs,
        /// Those that the agents measure.
        outputs,
        /// With `"index"`, the name of an array stands for its elements in the order of their indices. With `"file"`, it
        /// stands for them as `modelDescription.xml` lists them. A job writes this key. Default: `"index"`; but `"file"`
        /// beside an `fmu_checksum`, so that a job which was stored without this key keeps its meaning.
        array_order,
        /// Values to set before each rollout, as in `{ H = [5, 4] }`. A matrix is a list of rows. Texts and structural
        /// parameters can be set too.
        parameters,
        /// How many steps the FMU takes in a tick. Default: 1.
        substeps,
        /// A parameter that takes each rollout's seed, for an FMU with noise of its own.
        seed_parameter,
    }

    /// `[[agent]]`
    ///
    /// Numbers count from 1.
    AGENT {
        /// Its name.
        name,
        /// The states that it measures. With a `c`, they only say whose meter takes their cost.
        states,
        /// The inputs that it commands.
        inputs,
        /// With a `c` or a simulator, the outputs that it measures.
        outputs,
    }
}
