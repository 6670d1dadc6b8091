//! Serving the live page on loopback. The page itself talks to a node; this knows of none.

use anyhow::{Context, Result};
use http_body_util::Full;
use hyper::{body::Bytes, header, server::conn::http1, service::service_fn, Request, Response};
use hyper_util::rt::{TokioIo, TokioTimer};
use std::{future::ready, net::Ipv4Addr, sync::Arc, time::Duration};
use tokio::{net::TcpListener, sync::Semaphore};

const SCRIPT: &str = "text/javascript; charset=utf-8";
/// The scripts are compiled from `page/src`, and kept here so that building the node needs no npm.
const FILES: [(&str, &str, &str); 8] = [
	("/", "text/html; charset=utf-8", include_str!("../page/index.html")),
	("/style.css", "text/css; charset=utf-8", include_str!("../page/style.css")),
	("/main.js", SCRIPT, include_str!("../page/dist/main.js")),
	("/dom.js", SCRIPT, include_str!("../page/dist/dom.js")),
	("/latency.js", SCRIPT, include_str!("../page/dist/latency.js")),
	("/node.js", SCRIPT, include_str!("../page/dist/node.js")),
	("/plot.js", SCRIPT, include_str!("../page/dist/plot.js")),
	("/views.js", SCRIPT, include_str!("../page/dist/views.js")),
];

/// Nothing loads from another host, and no markup that a chain's text smuggled in could run.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; \
	connect-src ws: wss:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'";
const MAX_CONNECTIONS: usize = 64;
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, clap::Args)]
pub struct PageCmd {
	/// The node to show. The page can switch to any other.
	#[arg(long, value_name = "URL", default_value = "ws://127.0.0.1:9944")]
	rpc: String,

	/// The page's port. The default is any free one.
	#[arg(long, value_name = "PORT", default_value_t = 0)]
	port: u16,
}

impl PageCmd {
	pub fn run(&self) -> Result<()> {
		let page = Page::bind(self.port)?;
		println!("{}", page.url(&self.rpc)?);
		tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(page.serve())
	}
}

pub struct Page(std::net::TcpListener);

impl Page {
	pub fn bind(port: u16) -> Result<Self> {
		let listener = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, port));
		Ok(Self(listener.with_context(|| format!("cannot serve the live page on port {port}"))?))
	}

	/// Where the page shows this node.
	pub fn url(&self, rpc: &str) -> Result<String> {
		let escape = |byte: u8| match byte {
			_ if byte.is_ascii_alphanumeric() || b":/.-_".contains(&byte) => {
				char::from(byte).into()
			}
			_ => format!("%{byte:02X}"),
		};
		Ok(format!(
			"http://{}/?rpc={}",
			self.0.local_addr()?,
			String::from_iter(rpc.bytes().map(escape))
		))
	}

	/// It ends only with an error.
	pub async fn serve(self) -> Result<()> {
		self.0.set_nonblocking(true)?;
		let (listener, room) =
			(TcpListener::from_std(self.0)?, Arc::new(Semaphore::new(MAX_CONNECTIONS)));
		loop {
			let place = room.clone().acquire_owned().await?;
			let Ok((stream, _)) = listener.accept().await else {
				tokio::time::sleep(Duration::from_millis(100)).await;
				continue;
			};
			let service = service_fn(|request| ready(answer(&request)));
			let mut server = http1::Builder::new();
			server.timer(TokioTimer::new()).keep_alive(false);
			let connection = server.serve_connection(TokioIo::new(stream), service);
			tokio::spawn(async move {
				let _ = (tokio::time::timeout(CONNECTION_TIMEOUT, connection).await, place);
			});
		}
	}
}

fn answer<Body>(request: &Request<Body>) -> hyper::http::Result<Response<Full<Bytes>>> {
	let (status, kind, text) = match FILES.iter().find(|file| file.0 == request.uri().path()) {
		Some(&(_, kind, text)) => (200, kind, text),
		None => (404, "text/plain; charset=utf-8", "Not found"),
	};
	Response::builder()
		.status(status)
		.header(header::CONTENT_TYPE, kind)
		.header(header::CONTENT_SECURITY_POLICY, POLICY)
		.header(header::X_CONTENT_TYPE_OPTIONS, "nosniff")
		.header(header::CACHE_CONTROL, "no-cache")
		.body(text.into())
}
