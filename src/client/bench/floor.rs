//! A relay that copies frames without reading them: what the sockets alone cost.

use std::io;
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::sync::mpsc;
use std::sync::{Arc, Weak};
use std::thread;

use nix::time::ClockId;

use super::cpu::pin;
use super::port::{Port, bind_udp};
use super::workload::Transport;

/// The relay's thread ends when this is dropped.
pub struct Relay {
    _alive: Arc<()>,
    pub clock: ClockId,
}

impl Relay {
    /// Also returns the consumer's port and the producer's.
    pub fn start(transport: Transport, cpu: Option<usize>) -> io::Result<(Self, [Port; 2])> {
        let ([consumer, down], [producer, up]) = (pair(transport)?, pair(transport)?);
        let (alive, (tell, told)) = (Arc::new(()), mpsc::channel());
        let watched = Arc::downgrade(&alive);
        thread::Builder::new().spawn(move || {
            let _ = tell.send(cpu.map_or(Ok(()), pin).map(|()| own_clock()));
            relay(down, up, &watched)
        })?;
        let clock = told.recv().map_err(io::Error::other)??;
        Ok((Self { _alive: alive, clock }, [consumer, producer]))
    }
}

/// The clock of this thread's CPU time as other threads read it: `pthread_getcpuclockid`.
fn own_clock() -> ClockId {
    const THREAD_SCHEDULER_CLOCK: i32 = 6;
    ClockId::from_raw(!nix::unistd::gettid().as_raw() << 3 | THREAD_SCHEDULER_CLOCK)
}

fn relay(mut down: Port, mut up: Port, alive: &Weak<()>) -> io::Result<()> {
    while alive.strong_count() > 0 {
        let asked = down.receive(|frame| up.outbox.extend_from_slice(frame))?;
        let answered = up.receive(|frame| down.outbox.extend_from_slice(frame))?;
        up.flush()?;
        down.flush()?;
        if !asked && !answered {
            Port::wait([&down, &up]);
        }
    }
    Ok(())
}

fn pair(transport: Transport) -> io::Result<[Port; 2]> {
    let host = Ipv4Addr::LOCALHOST.into();
    Ok(match transport {
        Transport::Unix => {
            let (a, b) = UnixStream::pair()?;
            [Port::stream(a)?, Port::stream(b)?]
        }
        Transport::Tcp => {
            let listener = TcpListener::bind((host, 0))?;
            [
                Port::tcp(TcpStream::connect(listener.local_addr()?)?)?,
                Port::tcp(listener.accept()?.0)?,
            ]
        }
        Transport::Udp { offload } => {
            let (a, b) = (bind_udp(host, offload)?, bind_udp(host, offload)?);
            let (to_a, to_b) = (a.local, b.local);
            [Port::datagrams(a, to_b), Port::datagrams(b, to_a)]
        }
    })
}
