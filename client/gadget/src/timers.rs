//! The engine's timers, on the real clock.

use std::{
	collections::BTreeMap,
	future::Future,
	pin::Pin,
	task::{ready, Context, Poll},
	time::Duration,
};
use tokio::time::{sleep, Instant, Sleep};

pub(crate) struct Timers<T> {
	deadlines: BTreeMap<T, Instant>,
	sleep: Pin<Box<Sleep>>,
}

impl<T: Copy + Ord> Timers<T> {
	pub fn new() -> Self {
		Self { deadlines: BTreeMap::new(), sleep: Box::pin(sleep(Duration::ZERO)) }
	}

	/// Replaces an equal timer that is running.
	pub fn set(&mut self, timer: T, after: Duration) {
		self.deadlines.insert(timer, Instant::now() + after);
	}

	pub fn set_unless_running(&mut self, timer: T, after: Duration) {
		self.deadlines.entry(timer).or_insert_with(|| Instant::now() + after);
	}

	pub fn poll_expired(&mut self, context: &mut Context) -> Poll<T> {
		let Some((&timer, &deadline)) = self.deadlines.iter().min_by_key(|(_, at)| **at) else {
			return Poll::Pending;
		};
		if self.sleep.deadline() != deadline {
			self.sleep.as_mut().reset(deadline);
		}
		ready!(self.sleep.as_mut().poll(context));
		self.deadlines.remove(&timer);
		Poll::Ready(timer)
	}
}
