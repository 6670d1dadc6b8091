//! Links that a test can cut, stall or delay. Each function returns the port that leads to `target`.

use std::{future::Future, io, net::Ipv4Addr, time::Duration};
use tokio::{
	io::{copy_bidirectional, AsyncReadExt, AsyncWriteExt},
	net::{
		tcp::{ReadHalf, WriteHalf},
		TcpListener, TcpStream,
	},
	sync::{mpsc, watch},
	time::{sleep_until, Instant},
};

/// A delayed link holds this many reads in each direction.
const IN_FLIGHT: usize = 4_096;

async fn listen<F: Future + Send + 'static>(
	serve: impl Fn(TcpStream) -> F + Send + 'static,
) -> u16 {
	let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
	let port = listener.local_addr().unwrap().port();
	tokio::spawn(async move {
		while let Ok((caller, _)) = listener.accept().await {
			let served = serve(caller);
			tokio::spawn(async move { drop(served.await) });
		}
	});
	port
}

async fn dial(caller: &TcpStream, target: u16) -> io::Result<TcpStream> {
	let callee = TcpStream::connect((Ipv4Addr::LOCALHOST, target)).await?;
	caller.set_nodelay(true).and(callee.set_nodelay(true))?;
	Ok(callee)
}

/// Forwards while the link that `link_from` gives for the caller's port is true. Cutting it closes
/// its connections, so whatever was under way is lost.
pub async fn forward(
	target: u16,
	link_from: impl Fn(u16) -> watch::Receiver<bool> + Send + 'static,
) -> u16 {
	listen(move |mut caller| {
		let mut open = link_from(caller.peer_addr().map_or(0, |address| address.port()));
		async move {
			let relay = async {
				let mut callee = dial(&caller, target).await?;
				copy_bidirectional(&mut caller, &mut callee).await
			};
			tokio::select! {
				biased;
				_ = open.wait_for(|open| !open) => {},
				_ = relay => {},
			}
		}
	})
	.await
}

/// Forwards while `flowing` is true. After that its connections stay open and unread, until the
/// sender is dropped.
pub async fn stall(target: u16, flowing: watch::Receiver<bool>) -> u16 {
	listen(move |mut caller| {
		let mut flowing = flowing.clone();
		async move {
			let mut callee = dial(&caller, target).await?;
			tokio::select! {
				_ = flowing.wait_for(|flowing| !flowing) => {},
				_ = copy_bidirectional(&mut caller, &mut callee) => {},
			}
			while flowing.changed().await.is_ok() {}
			io::Result::Ok(())
		}
	})
	.await
}

/// Holds all bytes, in each direction, for as long as `delay_from` gives for the caller's port.
/// `carried` is told how many have passed.
pub async fn delay(
	target: u16,
	delay_from: impl Fn(u16) -> Duration + Send + 'static,
	carried: watch::Sender<u64>,
) -> u16 {
	listen(move |mut caller| {
		let carried = carried.clone();
		let delay = delay_from(caller.peer_addr().map_or(0, |address| address.port()));
		async move {
			let mut callee = dial(&caller, target).await?;
			let ((from_caller, to_caller), (from_callee, to_callee)) =
				(caller.split(), callee.split());
			tokio::select! {
				result = hold(from_caller, to_callee, delay, &carried) => result,
				result = hold(from_callee, to_caller, delay, &carried) => result,
			}
		}
	})
	.await
}

async fn hold(
	mut from: ReadHalf<'_>,
	mut to: WriteHalf<'_>,
	delay: Duration,
	carried: &watch::Sender<u64>,
) -> io::Result<()> {
	let (queue, mut held) = mpsc::channel(IN_FLIGHT);
	let read = async move {
		let mut buffer = vec![0; 64 * 1024];
		while let count @ 1.. = from.read(&mut buffer).await? {
			let _ = queue.send((Instant::now() + delay, buffer[..count].to_vec())).await;
		}
		io::Result::Ok(())
	};
	let write = async {
		while let Some((due, bytes)) = held.recv().await {
			sleep_until(due).await;
			to.write_all(&bytes).await?;
			carried.send_modify(|total| *total += bytes.len() as u64);
		}
		Ok(())
	};
	tokio::try_join!(read, write).map(drop)
}
