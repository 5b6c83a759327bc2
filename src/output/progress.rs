//! Progress, on standard error: a line that is redrawn on a terminal, and a new line now and then in a log.

use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::format::{count, duration, rough};
use crate::interrupt::Scope;

/// A job that ends sooner shows nothing.
const QUIET: Duration = Duration::from_millis(1500);
const REDRAW: Duration = Duration::from_millis(100);
/// In a log, the pause between lines doubles up to this limit.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

static BOARD: Mutex<Board> = Mutex::new(Board { stages: Vec::new(), bar: None });

struct Board {
    /// The stages under way. The first is shown, since any later stage is a part of it.
    stages: Vec<Arc<Status>>,
    /// `None` until the bar is first drawn.
    bar: Option<ProgressBar>,
}

fn board() -> MutexGuard<'static, Board> {
    BOARD.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Status {
    scope: Scope,
    activity: &'static str,
    done: AtomicU64,
    total: Option<u64>,
    unit: &'static str,
    remark: Mutex<String>,
    /// The scope's count of ticks at which the stage should end, and a qualifier such as " at least".
    forecast: Mutex<Option<(u64, String)>>,
}

/// A part of a job, which is under way until this value is dropped.
pub struct Stage(Arc<Status>);

impl Stage {
    pub fn new(activity: &'static str, total: Option<u64>, unit: &'static str) -> Self {
        let status = Arc::new(Status {
            scope: Scope::current(),
            activity,
            done: 0.into(),
            total,
            unit,
            remark: Mutex::default(),
            forecast: Mutex::default(),
        });
        *status.scope.work() = ("", 0);
        board().stages.push(status.clone());
        Self(status)
    }

    pub fn advance(&self, count: u64) {
        self.0.done.fetch_add(count, Ordering::Relaxed);
    }

    pub fn reach(&self, done: u64) {
        self.0.done.store(done, Ordering::Relaxed);
    }

    /// Says how many more `ticks` are to come, under a `condition` such as " at least". The line then has the time
    /// that an outside simulator needs for them.
    pub fn expect(&self, ticks: u64, condition: &str) {
        let end = self.0.scope.simulated_ticks().saturating_add(ticks);
        *self.0.forecast.lock().unwrap_or_else(PoisonError::into_inner) = Some((end, condition.into()));
    }

    pub fn remark(&self, remark: String) {
        *self.0.remark.lock().unwrap_or_else(PoisonError::into_inner) = remark;
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        board().stages.retain(|status| !Arc::ptr_eq(status, &self.0));
    }
}

impl Status {
    /// `None` if the end is not known.
    fn percent(&self) -> Option<u64> {
        self.total.map(|total| (100.0 * self.done.load(Ordering::Relaxed) as f64 / total as f64).min(100.0) as u64)
    }

    fn time_left(&self) -> Option<String> {
        let (end, condition) = self.forecast.lock().unwrap_or_else(PoisonError::into_inner).clone()?;
        let speed = self.scope.ticks_per_second()?;
        let seconds = end.checked_sub(self.scope.simulated_ticks())? as f64 / speed;
        Some(format!("; at the simulator's {} ticks/s, about {} left{condition}", rough(speed), duration(seconds)))
    }

    fn line(&self) -> String {
        let Self { activity, unit, .. } = self;
        if unit.is_empty() {
            return with_counted_work(activity, &self.scope);
        }
        let amount = match self.percent().zip(self.total) {
            Some((percent, total)) => format!("{percent} % of {}", count(total)),
            None => count(self.done.load(Ordering::Relaxed)),
        };
        let remark = self.remark.lock().unwrap_or_else(PoisonError::into_inner);
        let time_left = self.time_left().unwrap_or_default();
        format!("{activity}: {amount} {unit}{time_left}{}{remark}", if remark.is_empty() { "" } else { ", " })
    }
}

fn with_counted_work(activity: &str, scope: &Scope) -> String {
    match *scope.work() {
        (_, 0) => activity.into(),
        (what, done) => format!("{activity}: {} {what} so far", count(done)),
    }
}

impl Board {
    fn progress(&self, scope: &Scope) -> (String, Option<u64>) {
        let status = self.stages.iter().find(|status| status.scope == *scope);
        status.map_or_else(|| (with_counted_work("Working", scope), None), |status| (status.line(), status.percent()))
    }

    fn show(&mut self, seconds: u64, is_terminal: bool) {
        let (line, percent) = self.progress(&Scope::current());
        let line = format!("{line} ({seconds} s)");
        if !is_terminal {
            writeln!(std::io::stderr(), "{line}").ok();
            return;
        }

        let template = if percent.is_some() { "{bar:20} {wide_msg}" } else { "{spinner} {wide_msg}" };
        let bar = self.bar.get_or_insert_with(|| ProgressBar::new(100));
        bar.set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()));
        bar.set_message(line);
        bar.update(|state| state.set_pos(percent.unwrap_or(0)));
    }
}

/// The line of progress for the job of this `scope`, and the percentage of its stage that is done.
pub fn within(scope: &Scope) -> (String, Option<u64>) {
    board().progress(scope)
}

/// Writes to standard error without running into the line of progress.
pub fn write_above(bytes: &[u8]) {
    let write = || _ = std::io::stderr().write_all(bytes);
    match &board().bar {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

/// Runs `job`, and shows its progress. Between stages, the line says only that the job is at work.
pub fn shown<T>(job: impl FnOnce() -> T) -> T {
    let (running, ended) = mpsc::channel::<()>();
    let show = move || {
        let (start, is_terminal) = (Instant::now(), std::io::stderr().is_terminal());
        let mut pause = QUIET;
        while ended.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
            board().show(start.elapsed().as_secs(), is_terminal);
            pause = if is_terminal { REDRAW } else { LONGEST_PAUSE.min(2 * pause) };
        }
        board().bar.take().inspect(ProgressBar::finish_and_clear);
    };
    std::thread::scope(|scope| {
        let _running = running;
        std::thread::Builder::new().spawn_scoped(scope, show).ok();
        job()
    })
}
