//! The read-only HTTP server. It has a thread of its own and works from a snapshot of the
//! status, so all that it costs the packet loop is a few snapshots a second.

mod metrics;

use std::cell::OnceCell;
use std::collections::VecDeque;
use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Response, StatusCode};
use hyper_util::rt::TokioIo;
use socket2::Socket;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Builder;
use tokio::sync::{Mutex, oneshot};
use tokio::time::{sleep, timeout};

use super::handle::{Handle, HttpGuard, Movable};
use super::task::Task;
use super::transports::{bind_tcp, explain};
use crate::DropReason;
use crate::config::Mistake;
use crate::status::Status;

/// A snapshot is served for this long.
const FRESH: Duration = Duration::from_millis(250);
/// A packet loop that takes longer to give a snapshot is not healthy.
const PATIENCE: Duration = Duration::from_secs(3);
/// For a request and its answer together.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(10);
/// Each connection serves one request, so this bounds what clients can take of a shared core.
const ACCEPT_PAUSE: Duration = Duration::from_millis(2);
const MAX_HEAD: usize = 32 << 10;

const TEXT: &str = "text/plain; charset=utf-8";
/// Even if a name did become markup, it could not run or load anything.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'";

/// Serves on `socket`, if there is one, and wherever reloads say, until the guard is dropped.
pub fn start(socket: Option<Socket>, handle: &Handle) -> io::Result<HttpGuard> {
    let server = socket.map(|socket| serve(socket, handle.clone())).transpose()?;
    Ok(handle.keep(Host { handle: handle.clone(), server }))
}

struct Host {
    handle: Handle,
    server: Option<(SocketAddr, Server)>,
}

impl Host {
    fn open(&self, address: SocketAddr) -> io::Result<(SocketAddr, Server)> {
        serve(bind_tcp(address)?.0, self.handle.clone())
    }
}

impl Movable for Host {
    fn relocate(&mut self, to: Option<SocketAddr>) -> Result<Option<SocketAddr>, Mistake> {
        let Some(to) = to else {
            self.server = None;
            return Ok(None);
        };
        let mut opened = self.open(to);
        // From 127.0.0.1 to 0.0.0.0, say, the present socket is in the way.
        let is_taken = opened.as_ref().is_err_and(|error| error.kind() == ErrorKind::AddrInUse);
        if let Some((from, earlier)) =
            self.server.take_if(|(from, _)| is_taken && from.port() == to.port())
        {
            drop(earlier);
            opened = self.open(to).inspect_err(|_| self.server = self.open(from).ok());
        }
        let opened = opened.map_err(|error| explain("listen.http", to, &error))?;
        Ok(Some(self.server.insert(opened).0))
    }
}

/// Stops the server when dropped.
struct Server(Option<(oneshot::Sender<()>, JoinHandle<()>)>);

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

fn serve(socket: Socket, handle: Handle) -> io::Result<(SocketAddr, Server)> {
    let address = socket.local_addr()?.as_socket().ok_or(ErrorKind::InvalidInput)?;
    let (stop, stopped) = oneshot::channel();
    let (report, started) = std::sync::mpsc::channel();
    let thread = thread::Builder::new().name("http".into()).spawn(move || {
        let serve = || {
            let runtime = Builder::new_current_thread().enable_all().build_local(<_>::default())?;
            runtime.block_on(async {
                let _accepting = Task::spawn(accept(TcpListener::from_std(socket.into())?, handle));
                let _ = report.send(Ok(()));
                let _ = stopped.await;
                io::Result::Ok(())
            })
        };
        let _ = report.send(serve());
    })?;
    started.recv().map_err(io::Error::other)??;
    Ok((address, Server(Some((stop, thread)))))
}

async fn accept(listener: TcpListener, handle: Handle) {
    let site = Rc::new(Site { handle, latest: Mutex::default() });
    let mut open = VecDeque::<Task>::new();
    let uncounted = Arc::new(AtomicUsize::new(0));
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Most likely there is no descriptor to be had.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        open.retain(|task| !task.is_finished());
        // The oldest gives way, so that idle connections cannot keep a health check out.
        while open.len() >= site.handle.http_limit.load(Ordering::Relaxed).max(1) {
            open.pop_front();
            if uncounted.fetch_add(1, Ordering::SeqCst) == 0 {
                let uncounted = uncounted.clone();
                site.handle.post(move |hub, _| {
                    let count = uncounted.swap(0, Ordering::SeqCst);
                    hub.router.count_drops(DropReason::HttpLimit, count);
                });
            }
        }
        open.push_back(Task::spawn(converse(stream, site.clone())));
        sleep(ACCEPT_PAUSE).await;
    }
}

async fn converse(stream: TcpStream, site: Rc<Site>) {
    let site = &*site;
    let service = service_fn(|request| async move {
        Ok::<_, Infallible>(site.answer(request.method(), request.uri().path()).await)
    });
    let connection = http1::Builder::new()
        .keep_alive(false)
        .half_close(true)
        .max_buf_size(MAX_HEAD)
        .serve_connection(TokioIo::new(stream), service);
    let _ = timeout(CONNECTION_TIMEOUT, connection).await;
}

struct Site {
    handle: Handle,
    latest: Mutex<Latest>,
}

#[derive(Default)]
struct Latest {
    snapshot: Option<Rc<Snapshot>>,
    /// Kept past a timeout, so that a stalled packet loop is asked only once.
    asked: Option<oneshot::Receiver<Status>>,
}

struct Snapshot {
    taken: Instant,
    status: Status,
    json: OnceCell<Bytes>,
    metrics: OnceCell<Bytes>,
}

impl Site {
    async fn answer(&self, method: &Method, path: &str) -> Response<Full<Bytes>> {
        if ![Method::GET, Method::HEAD].contains(method) {
            let mut refusal = reply(StatusCode::METHOD_NOT_ALLOWED, TEXT, "this is read-only\n");
            refusal.headers_mut().insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"));
            return refusal;
        }
        let asset = |kind, text: &'static str| reply(StatusCode::OK, kind, text);
        let (kind, render): (_, fn(&Snapshot) -> Bytes) = match path {
            "/" => return asset("text/html; charset=utf-8", include_str!("page.html")),
            "/page.css" => return asset("text/css; charset=utf-8", include_str!("page.css")),
            "/page.js" => return asset("text/javascript; charset=utf-8", SCRIPT),
            "/healthz" => (TEXT, |_| "ok\n".into()),
            "/metrics" => ("text/plain; version=0.0.4; charset=utf-8", |snapshot| {
                snapshot.metrics.get_or_init(|| metrics::render(&snapshot.status).into()).clone()
            }),
            "/status.json" => ("application/json", |snapshot| {
                let render = || serde_json::to_vec(&snapshot.status).unwrap_or_default().into();
                snapshot.json.get_or_init(render).clone()
            }),
            _ => {
                let text = "there are /, /status.json, /metrics and /healthz\n";
                return reply(StatusCode::NOT_FOUND, TEXT, text);
            }
        };
        match timeout(PATIENCE, self.snapshot()).await {
            Ok(Some(snapshot)) => reply(StatusCode::OK, kind, render(&snapshot)),
            _ => reply(StatusCode::SERVICE_UNAVAILABLE, TEXT, "the router does not answer\n"),
        }
    }

    async fn snapshot(&self) -> Option<Rc<Snapshot>> {
        let latest = &mut *self.latest.lock().await;
        if latest.snapshot.as_ref().is_none_or(|snapshot| snapshot.taken.elapsed() > FRESH) {
            // An answer that came after its request gave up can be of any age.
            latest.asked.take_if(|asked| !asked.is_empty());
            let asked = latest.asked.get_or_insert_with(|| {
                let (reply, answer) = oneshot::channel();
                self.handle.post(move |hub, now| drop(reply.send(hub.router.whole().status(now))));
                answer
            });
            let answer = asked.await;
            latest.asked = None;
            let (status, (json, metrics)) = (answer.ok()?, Default::default());
            latest.snapshot =
                Some(Rc::new(Snapshot { taken: Instant::now(), status, json, metrics }));
        }
        latest.snapshot.clone()
    }
}

const SCRIPT: &str = concat!(include_str!("draw.js"), include_str!("page.js"));

fn reply(code: StatusCode, kind: &'static str, body: impl Into<Bytes>) -> Response<Full<Bytes>> {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = code;
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, text)| (name, HeaderValue::from_static(text))));
    response
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::daemon::Daemon;
    use crate::{Config, Schemes};

    #[test]
    fn an_answer_that_came_too_late_is_not_served_to_the_next_request() {
        let config = "router.name = 'present'\nlisten = { unix = '', udp = [], tcp = [] }";
        let daemon = Daemon::bind(Config::parse(config).unwrap(), Schemes::default()).unwrap();
        let (reply, late) = oneshot::channel();
        reply.send(Status { name: "past".into(), ..Status::default() }).unwrap();
        let latest = Mutex::new(Latest { snapshot: None, asked: Some(late) });
        let site = Site { handle: daemon.handle(), latest };
        let thread = thread::spawn(|| daemon.run());

        let snapshot = Builder::new_current_thread().build().unwrap().block_on(site.snapshot());
        site.handle.stop();
        thread.join().unwrap().unwrap();
        assert_eq!(snapshot.unwrap().status.name, "present");
    }
}
