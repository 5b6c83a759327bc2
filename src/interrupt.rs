//! Ctrl-C and SIGTERM. They end the program at once, except while a job has asked to be told.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::error::{Error, Result};

static IMMEDIATE: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| Arc::new(true.into()));
static RECEIVED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// For the program only. A library must leave its host's signals alone.
pub fn install() {
    for signal in [SIGINT, SIGTERM] {
        // The first signal is deferred if a job wishes so. A second one is not.
        let installed = flag::register_conditional_default(signal, IMMEDIATE.clone());
        installed
            .and_then(|_| flag::register(signal, IMMEDIATE.clone()))
            .and_then(|_| flag::register(signal, RECEIVED.clone()))
            .ok();
    }
}

/// While one lives, a signal only makes [`check`] fail.
pub struct Deferred(());

pub fn defer() -> Deferred {
    IMMEDIATE.store(false, Ordering::SeqCst);
    Deferred(())
}

impl Drop for Deferred {
    fn drop(&mut self) {
        IMMEDIATE.store(true, Ordering::SeqCst);
    }
}

pub fn check() -> Result<()> {
    if RECEIVED.load(Ordering::SeqCst) { Err(Error::failed("interrupted")) } else { Ok(()) }
}
