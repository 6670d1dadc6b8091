//! Essential tasks that end by themselves when the node stops.

use futures::{future::BoxFuture, FutureExt};
use sc_service::SpawnEssentialTaskHandle;
use sp_core::traits::SpawnEssentialNamed;

/// The SDK logs an error for each essential task that ends before it is cancelled. One that blocks its
/// thread cannot be cancelled meanwhile, and the pool's does until the pool is dropped. So each yields once
/// at its end, which lets a shutdown come first.
#[derive(Clone)]
pub struct Graceful(pub SpawnEssentialTaskHandle);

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
