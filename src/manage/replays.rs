//! Lets each signed command act once. Its time must be near the router's, and later than that of
//! its key's last command, so nothing needs to be remembered for long.

use std::collections::BTreeMap;
use std::time::Duration;

use sha2::{Digest, Sha256};

use crate::config::Realm;
use crate::time::Throttle;
use crate::trust::{Signed, key_name};
use crate::wire::Data;
use crate::{DropReason, Time};

/// How far clocks may differ, as in ndn-cxx.
const GRACE_MS: u64 = 120_000;
/// For each realm, so that neighbours cannot crowd out the operator.
const MOST_SIGNERS: usize = 16_384;
const SWEEP_PAUSE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Replays(BTreeMap<Realm, Signers>);

#[derive(Default)]
struct Signers {
    latest: BTreeMap<[u8; 32], u64>,
    /// All that is forgotten was older. It keeps a clock that is set back from undoing that.
    floor: u64,
    swept: Throttle,
}

impl Replays {
    pub fn len(&self) -> usize {
        self.0.values().map(|signers| signers.latest.len()).sum()
    }

    /// `is_proven` says that a signature was checked. Otherwise anybody could have named the key,
    /// and the command is remembered by itself.
    pub fn admit(
        &mut self,
        (now, unix_ms): (Time, u64),
        realm: Realm,
        command: &Signed<'_>,
        is_proven: bool,
    ) -> Result<(), (DropReason, &'static str)> {
        let signers = self.0.entry(realm).or_default();
        if signers.swept.allows(now, SWEEP_PAUSE) {
            let (oldest, floor) = (unix_ms.saturating_sub(GRACE_MS), &mut signers.floor);
            let forgotten = signers.latest.extract_if(.., |_, time| *time < oldest);
            *floor = forgotten.fold(*floor, |floor, (_, time)| floor.max(time + 1));
        }
        let is_near = |time: &u64| time.abs_diff(unix_ms) <= GRACE_MS && *time >= signers.floor;
        let far = (DropReason::Replay, "its time is not within 2 minutes of the router's");
        let time = command.time.filter(is_near).ok_or(far)?;
        let has_key = is_proven && command.signature_type != Data::DIGEST_SHA256;
        let key = command.locator.and_then(key_name).filter(|_| has_key);
        let signer = key.map_or(command.digest(), |key| Sha256::digest(key.as_bytes()).into());
        match signers.latest.get(&signer) {
            Some(&latest) if time <= latest => {
                Err((DropReason::Replay, "it is no later than an earlier command of its signer"))
            }
            None if signers.latest.len() >= MOST_SIGNERS => {
                Err((DropReason::SignerLimit, "too many others have signed commands of late"))
            }
            _ => {
                signers.latest.insert(signer, time);
                Ok(())
            }
        }
    }
}
