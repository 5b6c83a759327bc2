/* Ends the process in good order if an FMU crashes or calls exit(). A signal handler may not allocate, so it only
 * names the FMU, and wakes a thread of ours that removes the unfinished folders. */

#include <stdlib.h>
#include <string.h>

/* The name of the FMU whose code this thread is running, or NULL. */
static _Thread_local const char *running;

void tieline_set_running_fmu(const char *name) {
    running = name;
}

#ifndef _WIN32
#include <signal.h>
#include <unistd.h>

/* The crash may have left a lock held that the other thread needs, so it gets only this many seconds. */
enum { SECONDS_TO_TIDY_UP = 5 };
enum { MOST_THREADS = 1024 };

static const int CRASHES[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT};
static const char *const CAUSES[] = {"SIGSEGV", "SIGBUS", "SIGILL", "SIGFPE", "SIGABRT"};
enum { COUNT = sizeof CRASHES / sizeof *CRASHES };
static struct sigaction earlier[COUNT];
static int wake_up;
static char has_ended;

static void say(int descriptor, const char *text) {
    if (write(descriptor, text, strlen(text)) < 0) {
        return;
    }
}

static void end_process(const char *what, const char *cause) {
    int second;
    if (!__atomic_test_and_set(&has_ended, __ATOMIC_SEQ_CST)) {
        static char message[1000];
        const char *parts[] = {"error: ", running, what, cause, "\n  help: this is a fault in the FMU; export it again, or report it to its maker\n"};
        size_t part;
        for (part = 0; part < sizeof parts / sizeof *parts; part++) {
            strncat(message, parts[part], sizeof message - strlen(message) - 1);
        }
        say(STDERR_FILENO, message);
        say(wake_up, "!");
    }
    for (second = 0; second < SECONDS_TO_TIDY_UP; second++) {
        sleep(1);
    }
    _exit(1);
}

static void on_crash(int number) {
    int index = 0;
    while (CRASHES[index] != number) {
        index++;
    }
    if (running != NULL) {
        end_process(" has crashed with ", CAUSES[index]);
    }
    /* The crash is not the FMU's, so it goes to whoever handled it before. */
    sigaction(number, &earlier[index], NULL);
    if (number == SIGABRT || earlier[index].sa_handler == SIG_DFL) {
        raise(number);
    }
}

static void on_exit_call(void) {
    if (running != NULL) {
        end_process(" has ended the program by calling ", "exit()");
    }
}

/* A byte is written to the `descriptor` when an FMU has crashed. */
void tieline_guard_against_crashes(int descriptor) {
    struct sigaction action;
    int index;
    wake_up = descriptor;
    memset(&action, 0, sizeof action);
    action.sa_handler = on_crash;
    action.sa_flags = SA_ONSTACK;
    for (index = 0; index < COUNT; index++) {
        sigaction(CRASHES[index], &action, &earlier[index]);
    }
    /* Each thread that calls exit() uses up one handler, and a thread that finds none would end the process with its code. */
    for (index = 0; index < MOST_THREADS; index++) {
        atexit(on_exit_call);
    }
}
#endif
