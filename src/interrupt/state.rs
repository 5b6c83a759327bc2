//! The state that jobs share with the thread that handles signals.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::scope::is_cancelled;
use crate::error::{Error, Result};

pub(super) static IS_DEFERRED: AtomicBool = AtomicBool::new(false);
pub(super) static RECEIVED: AtomicBool = AtomicBool::new(false);
static UNFINISHED: Mutex<Unfinished> = Mutex::new(BTreeMap::new());

/// For each unfinished folder, the function that removes it.
pub type Unfinished = BTreeMap<PathBuf, Box<dyn FnOnce() + Send>>;

/// Locks the list of unfinished folders. No signal ends the program while the lock is held.
pub fn lock_unfinished() -> MutexGuard<'static, Unfinished> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn tidy_up(unfinished: &mut Unfinished) {
    std::mem::take(unfinished).into_values().for_each(|remove| remove());
}

/// While this guard lives, a signal only makes [`check`] fail.
pub struct Deferred(());

pub fn defer() -> Deferred {
    IS_DEFERRED.store(true, Ordering::SeqCst);
    Deferred(())
}

impl Deferred {
    /// Whether a signal has come. The job has then dealt with it, so [`check`] passes again.
    pub fn take_signal(self) -> bool {
        drop(self);
        RECEIVED.swap(false, Ordering::SeqCst)
    }
}

impl Drop for Deferred {
    fn drop(&mut self) {
        IS_DEFERRED.store(false, Ordering::SeqCst);
    }
}

pub fn check() -> Result<()> {
    if RECEIVED.load(Ordering::SeqCst) || is_cancelled() { Err(interrupted()) } else { Ok(()) }
}

pub fn interrupted() -> Error {
    Error::failed("interrupted")
}
