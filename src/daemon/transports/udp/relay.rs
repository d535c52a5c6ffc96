//! Datagrams from a shared socket, on their way to the workers that have their faces.

use crate::FaceId;
use crate::daemon::crew::Errand;
use crate::daemon::hub::Hub;

/// A bundle for each worker.
#[derive(Default)]
pub struct Relay(Vec<Bundle>);

#[derive(Default)]
struct Bundle {
    /// Each one's face and length.
    datagrams: Vec<(FaceId, usize)>,
    bytes: Vec<u8>,
}

impl Relay {
    pub fn add(&mut self, worker: usize, face: FaceId, datagram: &[u8]) {
        self.0.resize_with(self.0.len().max(worker + 1), Default::default);
        self.0[worker].datagrams.push((face, datagram.len()));
        self.0[worker].bytes.extend_from_slice(datagram);
    }

    pub fn send(self, hub: &Hub) {
        for (worker, Bundle { datagrams, bytes }) in self.0.into_iter().enumerate() {
            let weight = bytes.len() + size_of_val(&datagrams[..]);
            let deliver = move |hub: &mut Hub, now| {
                let mut rest = &bytes[..];
                for (face, length) in datagrams {
                    let datagram = rest.split_off(..length).unwrap_or_default();
                    hub.receive(now, face, |inlet| inlet.deliver(datagram));
                }
            };
            if weight > 0 {
                hub.router.send(worker, weight, Errand::new(deliver));
            }
        }
    }
}
