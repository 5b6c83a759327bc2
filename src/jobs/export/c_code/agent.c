/* The agent "{{ agent.name }}", as written by `tieline export --code c`. {{ agent.prefix }}.md explains it. */
#include "{{ agent.prefix }}.h"

/* C has no empty arrays. */
#define SIZE(count) ((count) + !(count))

enum {
    MEASUREMENTS = {{ upper }}_MEASUREMENTS,
    COMMANDS = {{ upper }}_COMMANDS,
    MESSAGE = {{ upper }}_MESSAGE,
    STATES = {{ agent.law.states() }},
    /* A tick sums up the commands, and then the next states. */
    SUMS = COMMANDS + STATES,
    /* The agent hears so many agents, itself among them. */
    SOURCES = {{ agent.sources.len() }},
    OWN = {{ agent.own }},
    WIDEST = {{ agent.widest_message() }},
    HISTORY = {{ agent.history }}
};

/* These times are in ticks. */
static const long long SEND_EVERY = {{ agent.policy.every }}, HOLD_FOR = {{ agent.policy.hold_for }};
static const long long COMMAND_EVERY = {{ agent.control_period }}, UPDATE_EVERY = {{ agent.law.period }};
static const long long ON_FROM = {{ agent.law.window.start }};
{%- if agent.law.window.end < Tick::MAX %}
static const long long ON_UNTIL = {{ agent.law.window.end }};
{%- endif %}

static const int NUMBERS[SOURCES] = { {% for source in agent.sources %}{{ source.number }}, {% endfor %}};
static const int LENGTHS[SOURCES] = { {% for source in agent.sources %}{{ source.message.len() }}, {% endfor %}};
{% for table in tables %}
static const double {{ table }};
{% endfor %}
static double dot(const double *weights, const double *values, int count) {
    double sum = 0;
    for (int i = 0; i < count; i++) sum += weights[i] * values[i];
    return sum;
}

static void copy(double *to, const double *from, int count) {
    for (int i = 0; i < count; i++) to[i] = from[i];
}
{%- if agent.law.tracking.is_some() || agent.policy.precision == Precision::Single %}

static double clamped(double value, double least, double most) {
    return value < least ? least : value > most ? most : value;
}
{%- endif %}

/* A message never takes the place of one that was measured later. */
static void keep({{ agent.prefix }} *agent, int source, long long stamp, const double *values) {
    if (agent->heard[source].has_message && agent->heard[source].stamp >= stamp) return;
    agent->heard[source].has_message = 1;
    agent->heard[source].stamp = stamp;
    agent->heard[source].arrived = agent->tick;
    copy(agent->heard[source].values, values, LENGTHS[source]);
}
{%- if let Some(rule) = agent.policy.on_change %}

/* Whether a value has moved by a share of its recent root mean square, or the agent has been silent for too long. */
static int has_changed({{ agent.prefix }} *agent, const double *message) {
    const double threshold = {{ self::literal(rule.threshold) }};
    const long long looks = agent->tick / SEND_EVERY + 1;
    const double weight = 1.0 / (double)(looks < {{ crate::network::RMS_WINDOW }} ? looks : {{ crate::network::RMS_WINDOW }});
    int is_due = !agent->has_sent || agent->tick - agent->last_sent_tick >= {{ rule.heartbeat }};
    for (int i = 0; i < MESSAGE; i++) {
        const double change = message[i] - agent->last_sent[i];
        agent->mean_squares[i] += weight * (message[i] * message[i] - agent->mean_squares[i]);
        is_due |= change * change > threshold * threshold * agent->mean_squares[i];
    }
    if (is_due) {
        agent->has_sent = 1;
        agent->last_sent_tick = agent->tick;
        copy(agent->last_sent, message, MESSAGE);
    }
    return is_due;
}
{%- endif %}

void {{ agent.prefix }}_init({{ agent.prefix }} *agent) {
    static const {{ agent.prefix }} at_rest = {0};
    *agent = at_rest;
}

int {{ agent.prefix }}_measure({{ agent.prefix }} *agent, const double *measurements, double *message) {
    double *own = agent->own_messages[agent->tick % HISTORY];
    for (int i = 0; i < MESSAGE; i++) {
        own[i] = dot(TO_MESSAGE[i], measurements, MEASUREMENTS) + dot(TO_MESSAGE[i] + MEASUREMENTS, agent->states, STATES);
{%- if agent.policy.precision == Precision::Single %}
        message[i] = (float)clamped(own[i], -3.4e38, 3.4e38);
{%- else %}
        message[i] = own[i];
{%- endif %}
    }
    keep(agent, OWN, agent->tick, own);
    return agent->tick % SEND_EVERY == 0{% if agent.policy.on_change.is_some() %} && has_changed(agent, own){% endif %};
}

int {{ agent.prefix }}_receive({{ agent.prefix }} *agent, int from, long age, const double *values, int count) {
    for (int source = 0; source < SOURCES; source++) {
        if (source == OWN || NUMBERS[source] != from || LENGTHS[source] != count || age < 0) continue;
        for (int i = 0; i < count; i++) {
            if (!(values[i] > -1e300 && values[i] < 1e300)) return 0;
        }
        keep(agent, source, agent->tick - age, values);
        return 1;
    }
    return 0;
}

static void control({{ agent.prefix }} *agent) {
    double sums[SIZE(SUMS)] = {0};
    for (int i = 0; i < SUMS; i++) sums[i] = dot(ON_STATES[i], agent->states, STATES);
    for (int source = 0; source < SOURCES; source++) {
        if (!agent->heard[source].has_message || agent->tick - agent->heard[source].arrived > HOLD_FOR) continue;
{%- if !agent.law.on_own.is_empty() %}
        /* This is the agent's own message of the same tick, or else the oldest that it has kept. */
        long long then = agent->heard[source].stamp;
        if (then <= agent->tick - HISTORY) then = agent->tick - HISTORY + 1;
        const double *own = agent->own_messages[then < 0 ? 0 : then % HISTORY];
{%- endif %}
        for (int i = 0; i < SUMS; i++) {
            sums[i] += dot(ON_HEARD[source][i], agent->heard[source].values, LENGTHS[source]);
            sums[i] += dot(ON_STATES_IF_HEARD[source][i], agent->states, STATES);
{%- if !agent.law.on_own.is_empty() %}
            sums[i] += dot(ON_OWN_IF_HEARD[source][i], own, MESSAGE);
{%- endif %}
        }
    }
    copy(agent->commands, sums, COMMANDS);
    if (agent->tick % UPDATE_EVERY != 0) return;
    copy(agent->states, sums + COMMANDS, STATES);
{%- if let Some((tracking, state_per_command)) = agent.anti_windup() %}

    /* Anti-windup: the integrator moves so that the first command comes back to what the device can follow. */
    const double share = {{ self::literal(tracking.share) }}, state_per_command = {{ self::literal(state_per_command) }};
    const double ramp = {{ self::literal(tracking.ramp) }};
    const double within_range = clamped(sums[0], {{ self::literal(tracking.range[0]) }}, {{ self::literal(tracking.range[1]) }});
    agent->applied = clamped(within_range, agent->applied - ramp, agent->applied + ramp);
    agent->states[{{ tracking.state }}] += share * state_per_command * (agent->applied - sums[0]);
{%- endif %}
}

int {{ agent.prefix }}_command({{ agent.prefix }} *agent, double *commands) {
    if (agent->tick >= ON_FROM{% if agent.law.window.end < Tick::MAX %} && agent->tick < ON_UNTIL{% endif %}) control(agent);
    copy(commands, agent->commands, COMMANDS);
    return agent->tick++ % COMMAND_EVERY == 0;
}
