//! Named timers on the real clock.

use std::{
	collections::BTreeMap,
	future::Future,
	pin::Pin,
	task::{ready, Context, Poll},
	time::Duration,
};
use tokio::time::{sleep_until, Instant, Sleep};

pub(crate) struct Timers<T> {
	deadlines: BTreeMap<T, Instant>,
	/// Made by the first poll, since that takes a runtime.
	sleep: Option<Pin<Box<Sleep>>>,
}

impl<T: Copy + Ord> Timers<T> {
	pub fn new() -> Self {
		Self { deadlines: BTreeMap::new(), sleep: None }
	}

	/// Replaces an equal timer that is running.
	pub fn set(&mut self, timer: T, after: Duration) {
		self.deadlines.insert(timer, Instant::now() + after);
	}

	pub fn set_at(&mut self, timer: T, at: Instant) {
		self.deadlines.insert(timer, at);
	}

	pub fn cancel(&mut self, timer: T) {
		self.deadlines.remove(&timer);
	}

	pub fn poll_expired(&mut self, context: &mut Context) -> Poll<T> {
		let Some((&timer, &deadline)) = self.deadlines.iter().min_by_key(|(_, at)| **at) else {
			return Poll::Pending;
		};
		let sleep = self.sleep.get_or_insert_with(|| Box::pin(sleep_until(deadline)));
		if sleep.deadline() != deadline {
			sleep.as_mut().reset(deadline);
		}
		ready!(sleep.as_mut().poll(context));
		self.deadlines.remove(&timer);
		Poll::Ready(timer)
	}
}
