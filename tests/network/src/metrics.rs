//! Reading a node's Prometheus endpoint.

use crate::Node;
use tokio::{
	io::{AsyncReadExt, AsyncWriteExt},
	net::TcpStream,
};

/// One scrape.
pub struct Metrics(String);

impl Metrics {
	pub async fn of(node: &Node) -> Self {
		let address = node.metrics.trim_start_matches("http://").trim_end_matches("/metrics");
		let (mut stream, mut text) = (TcpStream::connect(address).await.unwrap(), String::new());
		stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").await.unwrap();
		stream.read_to_string(&mut text).await.unwrap();
		Self(text)
	}

	/// The sum over the series of this name whose labels contain all these texts.
	pub fn sum(&self, name: &str, labels: &[&str]) -> f64 {
		let series = self.0.lines().filter_map(|line| line.strip_prefix(name));
		let series = series.filter(|it| {
			it.starts_with(['{', ' ']) && labels.iter().all(|label| it.contains(label))
		});
		series.map(|it| it.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
	}
}
