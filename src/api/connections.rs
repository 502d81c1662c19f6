//! Takes connections, and drops those of clients who have gone quiet.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::serve::Listener;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio_io_timeout::TimeoutStream;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

/// From the start of a connection, or the end of a reply, to the end of the next request's headers.
const HEADERS_WITHIN: Duration = Duration::from_secs(30);
/// A client that takes nothing of a reply for this long has gone.
const STALL: Duration = Duration::from_secs(120);
/// What a connection buffers each way, and so the most for a request's line and headers.
const BUFFER_BYTES: usize = 80_000;
const MOST_CONNECTIONS: u64 = 3000;

/// Serves until `stop`, and returns when the requests under way have been answered.
pub async fn serve(mut listener: TcpListener, router: Router, open_files: u64, stop: CancellationToken) {
    // Each may hold an array's file and a scratch file too, and the store needs some.
    let places = Arc::new(Semaphore::new((open_files.saturating_sub(100) / 3).clamp(10, MOST_CONNECTIONS) as usize));
    let connections = TaskTracker::new();
    let mut next = async || (places.clone().acquire_owned().await, Listener::accept(&mut listener).await.0);
    while let Some((place, connection)) = stop.run_until_cancelled(next()).await {
        let conversation = converse(connection, router.clone(), stop.clone());
        connections.spawn(async { (conversation.await, drop(place)) });
    }
    drop(listener);
    connections.close();
    connections.wait().await;
}

async fn converse(connection: TcpStream, router: Router, stop: CancellationToken) {
    // A reply's head and body are written apart, and the second must not wait for the first's acknowledgement.
    connection.set_nodelay(true).ok();
    let mut connection = TimeoutStream::new(connection);
    connection.set_write_timeout(Some(STALL));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEADERS_WITHIN).max_buf_size(BUFFER_BYTES);
    let mut served = pin!(http.serve_connection(TokioIo::new(Box::pin(connection)), TowerToHyperService::new(router)));
    // However a connection ends, there is nobody left to tell.
    if stop.run_until_cancelled(served.as_mut()).await.is_none() {
        served.as_mut().graceful_shutdown();
        served.await.ok();
    }
}
