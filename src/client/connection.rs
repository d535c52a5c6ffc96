//! A stream to the router, read and written in batches.

use std::io::{self, ErrorKind, Read};
use std::time::{Duration, Instant};

use socket2::Socket;
use tokio::io::Interest as Readiness;
use tokio::io::unix::AsyncFd;
use tokio::net::{TcpStream, UnixStream};
use tokio::time::{timeout, timeout_at};

use super::{Endpoint, Error};
use crate::config::FaceUri;
use crate::daemon::resolve;
use crate::wire::{Frame, Headers, MAX_PEER_FRAME, Malformed, Packet, frame_length};

const CONNECT_TIME: Duration = Duration::from_secs(8);
/// Enough to make a system call cheap, and small enough to stay in the processor's cache.
const BATCH: usize = 256 << 10;

pub struct Connection {
    socket: AsyncFd<Socket>,
    pub inbox: Inbox,
    /// Frames that are yet to be written.
    pub outbox: Vec<u8>,
}

impl Connection {
    pub async fn open(endpoint: &Endpoint) -> io::Result<Self> {
        let socket = match endpoint {
            Endpoint::Unix(path) => {
                let socket = Socket::from(UnixStream::connect(path).await?.into_std()?);
                socket.set_send_buffer_size(2 * BATCH)?;
                socket
            }
            Endpoint::Tcp(uri) => timeout(CONNECT_TIME, dial(uri)).await??,
        };
        // SAFETY: a `Socket` owns its descriptor, and nothing replaces it while it is registered.
        #[allow(unsafe_code)]
        let socket = unsafe { AsyncFd::register(socket) }?;
        Ok(Self { socket, inbox: Inbox::default(), outbox: Vec::new() })
    }

    pub fn into_socket(self) -> Socket {
        self.socket.into_inner()
    }

    /// Writes the outbox while it waits for more input, or for the deadline. Whole frames must
    /// have been taken from the inbox. Nothing is lost if the future is dropped.
    pub async fn exchange(&mut self, deadline: Option<Instant>) -> Result<(), Error> {
        // A socket that is always ready would keep signals and timers from being noticed.
        tokio::task::coop::consume_budget().await;
        let result = match deadline {
            Some(deadline) => timeout_at(deadline.into(), self.read()).await.unwrap_or(Ok(())),
            None => self.read().await,
        };
        result.map_err(Error::Disconnected)
    }

    /// Waits until a full outbox has been written, which bounds it.
    pub async fn make_room(&mut self) -> Result<(), Error> {
        while self.outbox.len() >= BATCH / 2 {
            drop(self.socket.writable().await.map_err(Error::Disconnected)?);
            self.write().map_err(Error::Disconnected)?;
        }
        Ok(())
    }

    async fn read(&mut self) -> io::Result<()> {
        loop {
            self.write()?;
            let mut wanted = Readiness::READABLE;
            if !self.outbox.is_empty() {
                wanted |= Readiness::WRITABLE;
            }
            drop(self.socket.ready(wanted).await?);
            match self.socket.try_io(Readiness::READABLE, |socket| self.inbox.fill(socket)) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                result => return result,
            }
        }
    }

    fn write(&mut self) -> io::Result<()> {
        while !self.outbox.is_empty() {
            let send = |socket: &Socket| socket.send_with_flags(&self.outbox, libc::MSG_NOSIGNAL);
            match self.socket.try_io(Readiness::WRITABLE, send) {
                Ok(sent) => drop(self.outbox.drain(..sent)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

async fn dial(uri: &FaceUri) -> io::Result<Socket> {
    let stream = TcpStream::connect(&resolve(uri).await?[..]).await?;
    stream.set_nodelay(true)?;
    Ok(stream.into_std()?.into())
}

/// Cuts a byte stream into frames.
pub struct Inbox {
    buffer: Box<[u8]>,
    start: usize,
    end: usize,
}

impl Default for Inbox {
    fn default() -> Self {
        Self { buffer: vec![0; BATCH].into(), start: 0, end: 0 }
    }
}

impl Inbox {
    /// Reads once. The end of the stream is an error.
    pub fn fill(&mut self, mut stream: impl Read) -> io::Result<()> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        match stream.read(&mut self.buffer[self.end..])? {
            0 => Err(io::Error::new(ErrorKind::UnexpectedEof, "it closed the connection")),
            count => {
                self.end += count;
                Ok(())
            }
        }
    }

    /// Takes all whole frames at once. An error waits until the frames before it have been taken.
    pub fn frames(&mut self) -> Result<Vec<&[u8]>, Malformed> {
        let (mut frames, mut held) = (Vec::new(), &self.buffer[self.start..self.end]);
        frame_length(held, MAX_PEER_FRAME)?;
        while let Ok(Some(length)) = frame_length(held, MAX_PEER_FRAME) {
            frames.extend(held.split_off(..length));
        }
        self.start = self.end - held.len();
        Ok(frames)
    }

    #[inline]
    pub fn next_frame(&mut self) -> Result<Option<&[u8]>, Malformed> {
        let held = &self.buffer[self.start..self.end];
        let length = frame_length(held, MAX_PEER_FRAME)?;
        self.start += length.unwrap_or(0);
        Ok(length.map(|length| &held[..length]))
    }
}

/// The packet in a frame; nothing for an idle, fragmented or malformed one.
#[inline]
pub fn unwrap(frame: &[u8]) -> Option<(Headers<'_>, Packet<'_>)> {
    let frame = Frame::parse(frame).ok().filter(|frame| !frame.is_fragment())?;
    Some((frame.headers, frame.packet().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_over_the_limit_does_not_take_earlier_ones_with_it() {
        let mut inbox = Inbox::default();
        inbox.fill(&[5, 1, 7, 6, 253, 255, 255][..]).unwrap();
        assert_eq!(inbox.frames(), Ok(vec![&[5, 1, 7][..]]));
        assert!(inbox.frames().is_err());
    }

    #[test]
    fn frames_survive_a_split_at_every_offset() {
        let frames = [vec![5, 1, 7], [&[6, 253, 1, 0][..], &[9; 256]].concat(), vec![100, 0]];
        let stream = frames.concat();
        for split in 1..stream.len() {
            let (mut inbox, mut seen) = (Inbox::default(), Vec::new());
            for part in [&stream[..split], &stream[split..]] {
                inbox.fill(part).unwrap();
                while let Some(frame) = inbox.next_frame().unwrap() {
                    seen.push(frame.to_vec());
                }
            }
            assert_eq!(seen, frames);
        }
    }
}
