//! Stopping essential tasks without an error or a panic.

use futures::{future::BoxFuture, FutureExt};
use sc_network::service::traits::NetworkService;
use sc_service::{SpawnEssentialTaskHandle, TaskManager};
use sp_core::traits::SpawnEssentialNamed;
use std::{
	future::Future,
	sync::{mpsc, Arc},
	time::Duration,
};

/// The SDK logs an error for each essential task that ends before it is cancelled. One that blocks its
/// thread cannot be cancelled meanwhile, and the pool's does until the pool is dropped. So each yields once
/// at its end, which lets a shutdown come first.
#[derive(Clone)]
pub(crate) struct Graceful(pub SpawnEssentialTaskHandle);

type Task = BoxFuture<'static, ()>;

impl SpawnEssentialNamed for Graceful {
	fn spawn_essential_blocking(
		&self,
		name: &'static str,
		group: Option<&'static str>,
		task: Task,
	) {
		self.0.spawn_blocking(name, group, task.then(|()| tokio::task::yield_now()));
	}

	fn spawn_essential(&self, name: &'static str, group: Option<&'static str>, task: Task) {
		self.0.spawn(name, group, task.then(|()| tokio::task::yield_now()));
	}
}

/// Spawns an essential task that blocks its thread and uses Tokio's timers.
///
/// Those panic once Tokio shuts down, which the SDK has it do right after it has cancelled the tasks. This
/// one may be in the middle of a write then, so the task manager waits for it as it is dropped.
pub fn spawn_awaited(
	tasks: &mut TaskManager,
	(name, group): (&'static str, Option<&'static str>),
	task: impl Future<Output = ()> + Send + 'static,
) {
	let (running, ended) = mpsc::channel();
	tasks.keep_alive(Awaited(ended));
	tasks.spawn_essential_handle().spawn_blocking(name, group, task.map(|()| drop(running)));
}

/// Has the task manager wait in the same way for the network's task, which the SDK spawns.
pub(crate) fn await_network(tasks: &mut TaskManager, network: Arc<dyn NetworkService>) {
	tasks.keep_alive(AwaitedNetwork(network));
}

struct AwaitedNetwork(Arc<dyn NetworkService>);

impl Drop for AwaitedNetwork {
	fn drop(&mut self) {
		let ((running, ended), network) = (mpsc::channel(), self.0.clone());
		std::thread::spawn(move || {
			// It answers until it has ended.
			while futures::executor::block_on(network.status()).is_ok() {
				std::thread::sleep(Duration::from_millis(5));
			}
			drop(running);
		});
		drop(Awaited(ended));
	}
}

struct Awaited(mpsc::Receiver<()>);

impl Drop for Awaited {
	fn drop(&mut self) {
		let _ = self.0.recv_timeout(Duration::from_secs(30));
	}
}
