//! A producer and a consumer of objects whose bytes follow from their names.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use hansel::client::{Answer, Client, Endpoint};
use hansel::wire::{
    Component, DataBuilder, Frame, InterestBuilder, Name, NameRef, Packet, frame_length,
};

use crate::common::Daemon;
use crate::rig::name;

const WINDOW: usize = 128;

#[derive(Clone, Copy)]
pub struct Object {
    pub number: u64,
    pub segments: u64,
    /// Of each segment's content.
    pub size: u64,
}

impl Object {
    /// Their names take about 50 bytes.
    pub fn packets(self) -> impl Iterator<Item = Name> {
        let shape = self.segments << 16 | self.size;
        let object = name(&format!("/data/samples/sample-{:07}.csv/v={shape}", self.number));
        (0..self.segments).map(move |at| object.view().numbered(Component::SEGMENT, at))
    }
}

fn content(name: NameRef<'_>) -> Option<(Vec<u8>, u64)> {
    let shape = name.split_last()?.0.split_last()?.1.number(Component::VERSION)?;
    let size = (shape & 0xffff) as usize;
    let mut content = name.as_bytes().repeat(size / name.as_bytes().len() + 1);
    content.truncate(size);
    Some((content, (shape >> 16) - 1))
}

/// The packet of a name, with a digest.
pub fn packet(name: NameRef<'_>) -> Option<Vec<u8>> {
    let (content, last) = content(name)?;
    Some(
        DataBuilder::new(name, &content)
            .last_segment(last)
            .freshness(Duration::from_secs(3600))
            .encode(),
    )
}

/// Serves all objects until the daemon ends.
pub fn serve(daemon: &Daemon) {
    serve_with(daemon, "/data", packet);
}

pub fn serve_with(
    daemon: &Daemon,
    prefix: &str,
    packet: impl Fn(NameRef<'_>) -> Option<Vec<u8>> + Send + 'static,
) {
    let (endpoint, own) = (Endpoint::Unix(daemon.socket()), name(prefix));
    std::thread::spawn(move || {
        crate::block_on(async {
            let mut client = Client::connect_to(&endpoint).await?;
            client.register(own.view()).await?;
            let serving = client.serve(|interest, out| {
                packet(interest.name)
                    .map(|wire| out.extend(wire))
                    .map_or(Answer::Silence, |()| Answer::Data)
            });
            serving.await
        })
    });
    daemon.wait_for_route(prefix);
}

pub struct Consumer {
    socket: UnixStream,
    inbox: Vec<u8>,
    filled: usize,
    nonce: u32,
    /// Packets whose content was not that of their name.
    pub wrong: u64,
}

impl Consumer {
    pub fn new(daemon: &Daemon) -> Self {
        let socket = UnixStream::connect(daemon.socket()).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
        Self {
            socket,
            inbox: vec![0; 1 << 20],
            filled: 0,
            nonce: std::time::UNIX_EPOCH.elapsed().unwrap().subsec_nanos(),
            wrong: 0,
        }
    }

    /// Returns how many packets were Nacked, and fails when the daemon has gone.
    pub fn fetch(&mut self, objects: impl IntoIterator<Item = Object>) -> io::Result<u64> {
        let (mut unsent, mut open, mut nacks) =
            (objects.into_iter().flat_map(Object::packets), 0, 0);
        loop {
            let mut outbox = Vec::new();
            for name in unsent.by_ref().take(WINDOW - open) {
                (self.nonce, open) = (self.nonce.wrapping_add(1), open + 1);
                let interest = InterestBuilder::new(name.view()).nonce(self.nonce);
                interest.lifetime(Duration::from_secs(20)).encode_into(&mut outbox);
            }
            if open == 0 {
                return Ok(nacks);
            }
            self.socket.write_all(&outbox)?;
            match self.socket.read(&mut self.inbox[self.filled..])? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => self.filled += count,
            }
            let mut start = 0;
            while let Some(length) =
                frame_length(&self.inbox[start..self.filled], usize::MAX).unwrap()
            {
                match Frame::parse(&self.inbox[start..][..length]).unwrap().packet().unwrap() {
                    Packet::Data(data) => {
                        self.wrong +=
                            u64::from(content(data.name).is_none_or(|it| it.0 != data.content));
                    }
                    _ => nacks += 1,
                }
                (start, open) = (start + length, open - 1);
            }
            self.inbox.copy_within(start..self.filled, 0);
            self.filled -= start;
        }
    }
}
