/* The agent "{{ agent.name }}", as written by `tieline export --code c`. {{ agent.prefix }}.md explains it. */
#ifndef {{ upper }}_H
#define {{ upper }}_H

#define {{ upper }}_TICK_SECONDS {{ "{:?}"|format(agent.dt) }}
#define {{ upper }}_MEASUREMENTS {{ agent.measurements.len() }}
#define {{ upper }}_COMMANDS {{ agent.commands.len() }}
#define {{ upper }}_MESSAGE {{ agent.law.message.nrows() }}

{% let states = agent.law.states().max(1) -%}
{% let length = agent.law.message.nrows().max(1) -%}
/* All that the agent remembers. Only the functions below should touch it. */
typedef struct {
    long long tick;
    double states[{{ states }}];
    double commands[{{ agent.commands.len().max(1) }}];
    double own_messages[{{ agent.history }}][{{ length }}];
    struct {
        int has_message;
        long long stamp, arrived;
        double values[{{ agent.widest_message().max(1) }}];
    } heard[{{ agent.sources.len() }}];
{%- if agent.law.tracking.is_some() %}
    double applied;
{%- endif %}
{%- if agent.policy.on_change.is_some() %}
    int has_sent;
    long long last_sent_tick;
    double last_sent[{{ length }}], mean_squares[{{ length }}];
{%- endif %}
} {{ agent.prefix }};

void {{ agent.prefix }}_init({{ agent.prefix }} *agent);

/* Opens a tick. Returns 1 if `message` is to be sent to the neighbours in this tick. */
int {{ agent.prefix }}_measure({{ agent.prefix }} *agent, const double *measurements, double *message);

/* Takes `count` values from the agent with the number `from`, which measured them `age` ticks ago.
   Returns 0, and ignores them, if that is no message that this agent expects. */
int {{ agent.prefix }}_receive({{ agent.prefix }} *agent, int from, long age, const double *values, int count);

/* Closes the tick. Returns 1 if `commands` are to be written to the device in this tick. */
int {{ agent.prefix }}_command({{ agent.prefix }} *agent, double *commands);

#endif
