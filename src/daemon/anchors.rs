//! `rib.reread`: follows the files of anchors and keys, and nothing else of the config.

use std::sync::{Condvar, Mutex, PoisonError};

use tracing::{info, warn};

use super::{Error, Handle};

/// Runs until the daemon stops. A reload holds the lock, and afterwards starts the period anew.
pub fn follow(handle: &Handle, reloading: &Mutex<()>, reloaded: &Condvar) -> Result<(), Error> {
    let mut alone = reloading.lock().unwrap_or_else(PoisonError::into_inner);
    let mut known = Vec::new();
    loop {
        let Some(period) = handle.ask(|hub, _| hub.settings.config.rib.reread)? else {
            alone = reloaded.wait(alone).unwrap_or_else(PoisonError::into_inner);
            continue;
        };
        let wait;
        (alone, wait) =
            reloaded.wait_timeout(alone, period).unwrap_or_else(PoisonError::into_inner);
        if !wait.timed_out() {
            continue;
        }
        let mut config = handle.ask(|hub, _| hub.settings.config.clone())?;
        let (earlier, flaws) = (config.rib.clone(), config.rib.read_again());
        flaws.iter().filter(|flaw| !known.contains(*flaw)).for_each(|flaw| warn!("{flaw}"));
        known = flaws;
        if config.rib != earlier {
            match handle.reload(config) {
                Ok(_) => info!("the anchors or keys of [rib] have changed"),
                Err(error) => warn!("the anchors and keys of [rib] stay as they were: {error}"),
            }
        }
    }
}
