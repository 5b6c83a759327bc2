/* Gives the agent "{{ agent.name }}" what it got in Tieline's simulator, and compares what it does.
   cc -std=c99 -Wall -Werror {{ agent.prefix }}.c {{ agent.prefix }}_test.c -o test && ./test */
#include <stdio.h>

#include "{{ agent.prefix }}.h"

/* An error is a share of the largest value so far, or of 1 if that is more. A value of 32 bits may be rounded the other way. */
#define COMMAND_TOLERANCE 1e-12
#define MESSAGE_TOLERANCE {% if agent.policy.precision == Precision::Single %}2e-7{% else %}1e-12{% endif %}

enum { TICKS = {{ ticks }} };

/* Each line is a tick. It has the measurements; 1 and the message that was sent, or else 0; the number of messages that
   arrived; for each of those its sender, its age, its length and its values; and at last the commands. */
static const double VECTORS[] = {
{{ vectors }}    0};

typedef struct {
    double largest, worst;
} comparison;

static void compare(comparison *so_far, const double *found, const double *expected, int count) {
    for (int i = 0; i < count; i++) {
        const double size = expected[i] < 0 ? -expected[i] : expected[i];
        const double error = found[i] > expected[i] ? found[i] - expected[i] : expected[i] - found[i];
        if (size > so_far->largest) so_far->largest = size;
        if (!(error / so_far->largest <= so_far->worst)) so_far->worst = error < 1e300 ? error / so_far->largest : 1e300;
    }
}

int main(void) {
    static {{ agent.prefix }} agent;
    double message[{{ upper }}_MESSAGE + 1], commands[{{ upper }}_COMMANDS + 1];
    comparison of_messages = {1, 0}, of_commands = {1, 0};
    const double *next = VECTORS;
    int wrong_decisions = 0;
    {{ agent.prefix }}_init(&agent);
    for (int tick = 0; tick < TICKS; tick++) {
        const int sends = {{ agent.prefix }}_measure(&agent, next, message);
        next += {{ upper }}_MEASUREMENTS;
        const int has_sent = (int)*next++;
        wrong_decisions += sends != has_sent;
        if (has_sent) {
            compare(&of_messages, message, next, {{ upper }}_MESSAGE);
            next += {{ upper }}_MESSAGE;
        }
        for (int left = (int)*next++; left > 0; left--) {
            wrong_decisions += !{{ agent.prefix }}_receive(&agent, (int)next[0], (long)next[1], next + 3, (int)next[2]);
            next += 3 + (int)next[2];
        }
        {{ agent.prefix }}_command(&agent, commands);
        compare(&of_commands, commands, next, {{ upper }}_COMMANDS);
        next += {{ upper }}_COMMANDS;
    }
    const int has_passed =
        TICKS > 0 && !wrong_decisions && of_commands.worst <= COMMAND_TOLERANCE && of_messages.worst <= MESSAGE_TOLERANCE;
    printf("%s: %d ticks, commands within %.1e, messages within %.1e, %d wrong decisions\n", has_passed ? "passed" : "FAILED",
           TICKS, of_commands.worst, of_messages.worst, wrong_decisions);
    return !has_passed;
}
