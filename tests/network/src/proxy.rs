//! A link between two nodes that a test can cut.

use std::net::Ipv4Addr;
use tokio::{
	io::copy_bidirectional,
	net::{TcpListener, TcpStream},
	sync::watch,
};

/// Forwards a new port to `target` while `open` is true. Cutting it closes its connections, so
/// whatever was under way is lost.
pub async fn forward(target: u16, open: watch::Receiver<bool>) -> u16 {
	let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
	let port = listener.local_addr().unwrap().port();
	tokio::spawn(async move {
		while let Ok((mut caller, _)) = listener.accept().await {
			let mut open = open.clone();
			let relay = async move {
				let mut callee = TcpStream::connect((Ipv4Addr::LOCALHOST, target)).await?;
				caller.set_nodelay(true).and(callee.set_nodelay(true))?;
				copy_bidirectional(&mut caller, &mut callee).await
			};
			tokio::spawn(async move {
				tokio::select! {
					biased;
					_ = open.wait_for(|open| !open) => {},
					_ = relay => {},
				}
			});
		}
	});
	port
}
