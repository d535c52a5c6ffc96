//! RFC 6455 without a socket: bytes go in, and messages and bytes come out.

use std::io::{self, ErrorKind, Read, Write};

use tungstenite::error::ProtocolError;
use tungstenite::handshake::machine::TryParse;
use tungstenite::handshake::server::{Request, create_response, write_response};
use tungstenite::protocol::frame::coding::CloseCode;
use tungstenite::protocol::{CloseFrame, Role, WebSocketConfig, WebSocketContext};
use tungstenite::{Bytes, Error, Message};

use crate::daemon::transport::first_frame;
use crate::wire::MAX_PEER_FRAME;

/// Browsers send all their cookies for the host along.
const LONGEST_REQUEST: usize = 32 << 10;
/// Only a client that pings and does not read gets this far.
const MOST_OUTPUT: usize = 256 << 10;
const PROXY_HEADERS: [&str; 4] = ["forwarded", "x-forwarded-for", "x-real-ip", "via"];

/// The request with which a connection begins.
#[derive(Default)]
pub struct Handshake(Vec<u8>);

/// What a request says about its sender. A page can neither drop nor forge these headers.
#[derive(Debug, PartialEq, Eq)]
pub struct Visitor {
    /// Set if it is a web page.
    pub origin: Option<String>,
    /// Whether a proxy has passed it on.
    pub is_proxied: bool,
}

/// Why a connection is over.
#[derive(Debug, PartialEq, Eq)]
pub enum End {
    /// The client has closed it.
    Closed,
    /// The client has broken this rule.
    Broken(String),
}

impl Handshake {
    /// The answer to any request that fails.
    pub const REFUSAL: &[u8] = b"HTTP/1.1 426 Upgrade Required\r\nUpgrade: websocket\r\n\
        Sec-WebSocket-Version: 13\r\nConnection: Upgrade, close\r\nContent-Type: text/plain\r\n\r\n\
        This port takes NDN packets over WebSocket.\n";

    /// Takes the next bytes, and returns the session once they complete the request.
    pub fn receive(&mut self, bytes: &[u8]) -> Result<Option<(Session, Visitor)>, Error> {
        let searched = self.0.len().saturating_sub(3);
        self.0.extend_from_slice(bytes);
        // It is parsed once, however slowly it comes.
        if !self.0[searched..].windows(4).any(|window| window == b"\r\n\r\n") {
            return if self.0.len() < LONGEST_REQUEST {
                Ok(None)
            } else {
                Err(Error::AttackAttempt)
            };
        }
        let (size, request) =
            Request::try_parse(&self.0)?.ok_or(ProtocolError::HandshakeIncomplete)?;
        // A client must wait for the answer.
        if size < self.0.len() {
            return Err(ProtocolError::JunkAfterRequest.into());
        }
        let mut session = Session::new();
        write_response(&mut session.output, &create_response(&request)?)?;
        let headers = request.headers();
        let origin = headers.get("origin").map(|it| String::from_utf8_lossy(it.as_bytes()).into());
        let is_proxied = PROXY_HEADERS.iter().any(|&name| headers.contains_key(name));
        Ok(Some((session, Visitor { origin, is_proxied })))
    }
}

/// An open connection. Each message is one frame.
pub struct Session {
    context: WebSocketContext,
    /// For the socket. Whoever writes it takes it out.
    pub output: Vec<u8>,
}

impl Session {
    fn new() -> Self {
        let config = WebSocketConfig::default()
            .read_buffer_size(4096)
            .write_buffer_size(0)
            .max_message_size(Some(MAX_PEER_FRAME))
            .max_frame_size(Some(MAX_PEER_FRAME));
        Self { context: WebSocketContext::new(Role::Server, Some(config)), output: Vec::new() }
    }

    /// Takes the next bytes. As in NFD, what follows a message's first element is ignored.
    pub fn receive(&mut self, input: &[u8], mut deliver: impl FnMut(&[u8])) -> Result<(), End> {
        let mut pipe = Pipe { input, output: &mut self.output };
        let broken = loop {
            match self.context.read(&mut pipe) {
                _ if pipe.output.len() > MOST_OUTPUT => break "it pings and does not read".into(),
                Ok(Message::Binary(message)) => deliver(first_frame(&message)),
                Ok(Message::Text(message)) => deliver(first_frame(message.as_bytes())),
                Ok(_) => {}
                Err(Error::Io(_)) => return Ok(()),
                Err(Error::ConnectionClosed | Error::AlreadyClosed) => return Err(End::Closed),
                Err(error) => break error.to_string(),
            }
        };
        self.close(CloseCode::Protocol);
        Err(End::Broken(broken))
    }

    /// Adds a frame to the output.
    pub fn send(&mut self, frame: &[u8]) {
        self.put(Message::Binary(Bytes::copy_from_slice(frame)));
    }

    pub(super) fn ping(&mut self) {
        self.put(Message::Ping(Bytes::new()));
    }

    pub(super) fn close(&mut self, code: CloseCode) {
        self.put(Message::Close(Some(CloseFrame { code, reason: "".into() })));
    }

    /// It fails only on a connection that is closing, where nothing more may be sent.
    fn put(&mut self, message: Message) {
        let _ = self.context.write(&mut Pipe { input: &[], output: &mut self.output }, message);
    }
}

struct Pipe<'a> {
    input: &'a [u8],
    output: &'a mut Vec<u8>,
}

impl Read for Pipe<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.input.is_empty() {
            Err(ErrorKind::WouldBlock.into())
        } else {
            self.input.read(buffer)
        }
    }
}

impl Write for Pipe<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.output.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
