//! Ethernet faces, which need no IP address: one for the group on each interface, and one for
//! each host that is spoken to.

pub mod frame;
mod port;
mod socket;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::rc::Rc;

use tracing::warn;

use super::interfaces::{self, Interface};
use super::listening::Listening;
use crate::config::{FaceUri, Listen, Mistake, Protocol};
use crate::daemon::hub::{Dialler, Hub, Shared, Work};
use crate::{FaceId, Persistency, Time};
use port::{Port, SharedPort};

/// A missing capability does not stop the start, since every nfd.conf asks for Ethernet.
pub fn bind(listen: &Listen) -> Result<Listening, Mistake> {
    let (is_wanted, obstacle) = (!listen.ethernet.is_empty(), obstacle(listen));
    let is_possible = is_wanted && obstacle.is_none();
    obstacle.inspect(|obstacle| warn!("{obstacle}"));
    let all = is_possible.then(interfaces::list).and_then(Result::ok).unwrap_or_default();
    let uris = chosen(listen, &all).map(|it| format!("dev://{}", it.name)).collect();
    Ok(Listening::new(uris, move |hub| {
        let ethernet = Ethernet::default();
        hub.diallers.insert(Protocol::Ethernet, Box::new(ethernet.clone()));
        let review = move |hub: &mut Hub, now, all: &[_]| ethernet.review(hub, now, all);
        if is_possible { interfaces::follow(hub, review) } else { Ok(()) }
    }))
}

/// Why this process cannot have the Ethernet faces that are asked for.
pub fn obstacle(listen: &Listen) -> Option<Mistake> {
    let error = (!listen.ethernet.is_empty()).then(socket::unbound)?.err()?;
    Some(Mistake::new("listen.ethernet", error.to_string()))
}

fn chosen<'a>(listen: &Listen, all: &'a [Interface]) -> impl Iterator<Item = &'a Interface> {
    all.iter().filter(|it| it.mac.is_some() && it.is_among(&listen.ethernet))
}

/// By the names of the interfaces.
#[derive(Clone, Default)]
struct Ethernet(Rc<RefCell<BTreeMap<String, SharedPort>>>);

impl Ethernet {
    fn port(&self, name: &str) -> SharedPort {
        self.0.borrow_mut().entry(name.into()).or_insert_with(|| Port::new(name)).clone()
    }

    fn channels(&self) -> Vec<String> {
        let ports = self.0.borrow();
        let present = ports.values().map(|port| port.borrow()).filter(|port| port.is_present);
        present.map(|port| port.uri()).collect()
    }

    fn review(&self, hub: &mut Hub, now: Time, all: &[Interface]) {
        let chosen = chosen(&hub.settings.config.listen, all).map(|it| (&it.name, it));
        let (chosen, earlier) = (BTreeMap::from_iter(chosen), self.channels());
        chosen.keys().for_each(|name| drop(self.port(name)));
        self.0
            .borrow_mut()
            .retain(|name, port| Port::review(port, hub, now, chosen.get(name).copied()));
        let channels = self.channels();
        if channels != earlier {
            let mut uris = hub.router.whole().status(now).listening;
            uris.retain(|uri| !uri.starts_with("dev://"));
            let place = uris.iter().take_while(|uri| !uri.starts_with("http")).count();
            uris.splice(place..place, channels);
            hub.router.whole().set_listening(uris);
        }
    }

    /// Why no face can be up on an interface.
    fn absence(&self, hub: &Hub, name: &str) -> Option<String> {
        let is_present = self.0.borrow().get(name).is_some_and(|port| port.borrow().is_present);
        (!is_present).then(|| match obstacle(&hub.settings.config.listen) {
            Some(obstacle) => obstacle.message,
            None => {
                format!("{name} is no Ethernet interface of this host, or not in listen.ethernet")
            }
        })
    }
}

impl Dialler for Ethernet {
    fn transport(&self) -> crate::Transport {
        crate::Transport::Ethernet
    }

    /// All faces of an interface share its socket.
    fn is_portable(&self) -> bool {
        false
    }

    fn create(&self, hub: Shared, uri: FaceUri, kind: Persistency) -> Work<io::Result<FaceId>> {
        let this = self.clone();
        Box::pin(async move {
            let (remote, name) = uri.ethernet().ok_or(ErrorKind::InvalidInput)?;
            hub.borrow_mut().step(|hub, now| {
                if let Some(reason) = this.absence(hub, name) {
                    return Err(io::Error::other(reason));
                }
                let port = this.port(name);
                let port = &mut *port.borrow_mut();
                let face = port.face_to(hub, remote).or_else(|| port.add(hub, now, remote, kind));
                face.ok_or_else(|| io::Error::other("there are too many faces"))
            })
        })
    }

    fn keep_up(&self, hub: Shared, face: FaceId, uri: FaceUri) -> Work<()> {
        let this = self.clone();
        Box::pin(async move {
            let Some((remote, name)) = uri.ethernet() else { return };
            hub.borrow_mut().step(|hub, now| {
                this.absence(hub, name).inspect(|reason| warn!("{uri} is down: {reason}"));
                this.port(name).borrow_mut().adopt(hub, now, remote, face);
            });
        })
    }
}
