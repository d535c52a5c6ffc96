//! The kinds of load.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Unix,
    Tcp,
    Udp { offload: bool },
}

#[derive(Clone, Copy, Debug)]
pub struct Workload {
    pub name: &'static str,
    pub(super) transport: Transport,
    pub(super) content: usize,
    /// Whether a few names are repeated, so that the store answers.
    pub(super) hits: bool,
    pub(super) one_at_a_time: bool,
}

impl Workload {
    pub const ALL: [Self; 9] = {
        let unix = Self {
            name: "unix-miss",
            transport: Transport::Unix,
            content: 1000,
            hits: false,
            one_at_a_time: false,
        };
        let udp = Self { name: "udp-miss", transport: Transport::Udp { offload: false }, ..unix };
        let gso =
            Self { name: "udp-gso-miss", transport: Transport::Udp { offload: true }, ..unix };
        [
            udp,
            gso,
            Self { name: "udp-gso-hit", hits: true, ..gso },
            Self { name: "tcp-miss", transport: Transport::Tcp, ..unix },
            unix,
            Self { name: "unix-hit", hits: true, ..unix },
            Self { name: "unix-miss-8k", content: 8000, ..unix },
            Self { name: "udp-latency", one_at_a_time: true, ..udp },
            Self { name: "unix-latency", one_at_a_time: true, ..unix },
        ]
    };
}
