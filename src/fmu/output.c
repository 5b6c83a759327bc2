/* What an FMU has to say. Rust can neither take the arguments of printf, nor name the standard output of C. */

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#ifndef _WIN32
#include <fcntl.h>
#include <unistd.h>
#endif

void tieline_note_fmu_message(void *environment, int status, const char *category, const char *message);

/* The logger of FMI 2. */
void tieline_log_fmi2(void *environment, const char *instance, int status, const char *category, const char *format, ...) {
    char message[1000];
    va_list arguments;
    (void)instance;
    /* A message with the status OK only traces a call. */
    if (format == NULL || status == 0) {
        return;
    }
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    tieline_note_fmu_message(environment, status, category, message);
}

/* OpenModelica prints a dozen lines at each reset, which would spoil the program's own output. Rust and Python write
 * theirs without C's stream, so that stream alone is diverted, where the C library allows that. */
void tieline_divert_stdout(int is_diverted) {
#if defined(__GLIBC__) || defined(__APPLE__)
    static FILE *usual, *nowhere;
    if (usual == NULL) {
        usual = stdout;
        nowhere = getenv("TIELINE_FMU_OUTPUT") == NULL ? fopen("/dev/null", "w") : NULL;
    }
    stdout = !is_diverted ? usual : nowhere != NULL ? nowhere : stderr;
#else
    (void)is_diverted;
#endif
}

/* Other FMUs write to the descriptor itself. Only a program that prints through a copy of it may have it diverted. */
void tieline_divert_descriptor(int is_diverted) {
#ifndef _WIN32
    static int usual = -1;
    int target;
    usual = usual < 0 ? fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0) : usual;
    if (usual < 0) {
        return;
    }
    target = !is_diverted ? dup(usual) : getenv("TIELINE_FMU_OUTPUT") == NULL ? open("/dev/null", O_WRONLY) : dup(STDERR_FILENO);
    if (target >= 0) {
        dup2(target, STDOUT_FILENO);
        close(target);
    }
#else
    (void)is_diverted;
#endif
}
