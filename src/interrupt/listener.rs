//! The thread that handles the signals.

use std::io::IsTerminal;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level;

use super::state::{IS_DEFERRED, RECEIVED, lock_unfinished, tidy_up};

/// `timeout` sends its signal twice at once. Only a Ctrl-C this long after the first signal means that the user will
/// not wait.
const SECOND_SIGNAL_DELAY: Duration = Duration::from_secs(1);

/// Starts the thread. Only the program calls this, since a library must leave its host's signals alone.
pub fn install() {
    let wanted = [SIGINT, SIGTERM].into_iter().chain((!is_under_nohup()).then_some(SIGHUP));
    let Ok(mut signals) = Signals::new(wanted) else { return };
    let listen = move || {
        let mut first: Option<Instant> = None;
        for signal in &mut signals {
            match first {
                None if IS_DEFERRED.load(Ordering::SeqCst) => {
                    first = Some(Instant::now());
                    RECEIVED.store(true, Ordering::SeqCst);
                }
                Some(first) if signal != SIGINT || first.elapsed() < SECOND_SIGNAL_DELAY => {}
                _ => exit_by_signal(signal),
            }
        }
    };
    std::thread::Builder::new().spawn(listen).ok();
}

/// Linux lists the signals that are ignored. Elsewhere, the sign of `nohup` is that standard error is no terminal.
fn is_under_nohup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.map_or(!std::io::stderr().is_terminal(), |mask| mask >> (SIGHUP - 1) & 1 == 1)
}

fn exit_by_signal(signal: i32) -> ! {
    let mut unfinished = lock_unfinished();
    tidy_up(&mut unfinished);
    // A shell stops its loop only if the signal itself ends the program. A container's first process cannot be ended
    // that way.
    if std::process::id() != 1 {
        low_level::emulate_default_handler(signal).ok();
    }
    low_level::exit(128 + signal)
}
