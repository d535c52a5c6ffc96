//! Many connections over one pair of pipes. One whose reader stalls holds up no other.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader, BufWriter};
use tokio::sync::Semaphore;
use tokio::sync::mpsc::{self, Receiver, Sender, UnboundedSender};
use tokio::task::JoinSet;

/// A connection has at most so many chunks in flight, which bounds every queue here.
const WINDOW: usize = 64;
const CHUNK: usize = 32 << 10;

/// With the target's name.
const OPEN: u8 = 0;
const DATA: u8 = 1;
/// A chunk has been passed on.
const TAKEN: u8 = 2;
const CLOSE: u8 = 3;

pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin + 'static> Duplex for S {}

/// A connection, and the name of the target that the other end is to join it to.
pub type Call = (Box<dyn Duplex>, String);

struct Frame {
    connection: u32,
    kind: u8,
    body: Vec<u8>,
}

/// What the reader of the pipe has of a connection.
struct Line {
    chunks: Sender<Vec<u8>>,
    credit: Arc<Semaphore>,
}

/// Carries connections until a pipe ends. Only one end may make `calls`; the other `dial`s.
pub async fn run<S: Duplex, F: Future<Output = io::Result<S>> + Send + 'static>(
    (input, output): (impl AsyncRead + Unpin, impl AsyncWrite + Unpin),
    mut calls: Receiver<Call>,
    dial: impl Fn(String) -> F,
) -> io::Result<()> {
    let (outbox, mut outgoing) = mpsc::unbounded_channel::<Frame>();
    let write = async {
        let mut output = BufWriter::new(output);
        while let Some(Frame { connection, kind, body }) = outgoing.recv().await {
            output.write_u32(connection).await?;
            output.write_u8(kind).await?;
            output.write_u16(body.len() as u16).await?;
            output.write_all(&body).await?;
            if outgoing.is_empty() {
                output.flush().await?;
            }
        }
        Ok(())
    };
    let (inbox, mut incoming) = mpsc::channel(WINDOW);
    let read = async {
        let mut input = BufReader::new(input);
        loop {
            let (connection, kind) = (input.read_u32().await?, input.read_u8().await?);
            let mut body = vec![0; input.read_u16().await?.into()];
            input.read_exact(&mut body).await?;
            let _ = inbox.send(Frame { connection, kind, body }).await;
        }
    };
    let switch = async {
        let (mut lines, mut tasks, mut latest) = (HashMap::new(), JoinSet::new(), 0u32);
        loop {
            tokio::select! {
                Some((stream, target)) = calls.recv() => {
                    latest = latest.wrapping_add(1);
                    let _ = outbox.send(Frame { connection: latest, kind: OPEN, body: target.into() });
                    lines.insert(latest, open(&mut tasks, latest, async { Ok(stream) }, &outbox));
                }
                Some(Frame { connection, kind, body }) = incoming.recv() => {
                    match (kind, lines.get(&connection)) {
                        (OPEN, _) => {
                            let stream = dial(String::from_utf8_lossy(&body).into());
                            lines.insert(connection, open(&mut tasks, connection, stream, &outbox));
                        }
                        (DATA, Some(line)) => _ = line.chunks.try_send(body),
                        (TAKEN, Some(line)) => line.credit.add_permits(1),
                        _ => _ = lines.remove(&connection),
                    }
                }
                Some(_) = tasks.join_next() => {}
            }
        }
    };
    tokio::select! { ended = write => ended, ended = read => ended, ended = switch => ended }
}

fn open<S: Duplex>(
    tasks: &mut JoinSet<()>,
    connection: u32,
    stream: impl Future<Output = io::Result<S>> + Send + 'static,
    outbox: &UnboundedSender<Frame>,
) -> Line {
    let ((chunks, mut arrived), outbox) = (mpsc::channel::<Vec<u8>>(WINDOW), outbox.clone());
    let credit = Arc::new(Semaphore::new(WINDOW));
    let line = Line { chunks, credit: credit.clone() };
    tasks.spawn(async move {
        let send = |kind, body| _ = outbox.send(Frame { connection, kind, body });
        if let Ok((mut reader, mut writer)) = stream.await.map(tokio::io::split) {
            let outward = async {
                let mut chunk = vec![0; CHUNK];
                while let Ok(permit) = credit.acquire().await
                    && let Ok(length @ 1..) = reader.read(&mut chunk).await
                {
                    permit.forget();
                    send(DATA, chunk[..length].into());
                }
            };
            let inward = async {
                while let Some(chunk) = arrived.recv().await {
                    // A socket that takes nothing more may still have last words to read.
                    let _ = writer.write_all(&chunk).await;
                    send(TAKEN, Vec::new());
                }
            };
            tokio::select! { () = outward => {}, () = inward => {} }
        }
        send(CLOSE, Vec::new());
    });
    line
}

#[cfg(test)]
mod tests {
    use tokio::io::{DuplexStream, duplex, split};

    use super::*;

    /// Each target but `nowhere` sends its name so many times, and closes.
    const TIMES: usize = 1 << 20;

    async fn dial(target: String) -> io::Result<DuplexStream> {
        let (near, mut far) = duplex(4096);
        if target == "nowhere" {
            return Err(io::ErrorKind::NotFound.into());
        }
        tokio::spawn(async move { far.write_all(target.repeat(TIMES).as_bytes()).await });
        Ok(near)
    }

    #[tokio::test]
    async fn connections_arrive_whole_past_one_that_is_not_read() {
        let ((near, far), (caller, calls)) = (duplex(1000), mpsc::channel(4));
        tokio::spawn(run(split(near), calls, dial));
        tokio::spawn(run(split(far), mpsc::channel(1).1, dial));
        let mut streams = Vec::new();
        for target in ["stalled", "nowhere", "abc"] {
            let (ours, theirs) = duplex(100);
            caller.send((Box::new(theirs), target.into())).await.ok().unwrap();
            streams.push((target, ours));
        }
        for (target, mut stream) in streams.into_iter().rev() {
            let mut text = String::new();
            stream.read_to_string(&mut text).await.unwrap();
            assert!(text == target.repeat(if target == "nowhere" { 0 } else { TIMES }), "{target}");
        }
    }
}
