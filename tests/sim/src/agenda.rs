//! What is yet to happen: by time, and then in the order in which it was added.

use crate::Millis;
use std::collections::VecDeque;

/// Every packet passes through it, so it has a queue for each millisecond and never sorts.
pub struct Agenda<T> {
	now: Millis,
	/// The first is that of `now`.
	queues: VecDeque<VecDeque<T>>,
	/// Emptied ones, whose memory is used again.
	spare: Vec<VecDeque<T>>,
}

impl<T> Agenda<T> {
	pub fn new() -> Self {
		Self { now: 0, queues: VecDeque::new(), spare: Vec::new() }
	}

	/// Counts from the time of the latest [`Self::pop`].
	pub fn add(&mut self, after: Millis, item: T) {
		let place = after as usize;
		if self.queues.len() <= place {
			self.queues.resize_with(place + 1, VecDeque::new);
		}
		let queue = &mut self.queues[place];
		if queue.capacity() == 0 {
			*queue = self.spare.pop().unwrap_or_default();
		}
		queue.push_back(item);
	}

	pub fn pop(&mut self) -> Option<(Millis, T)> {
		loop {
			if let Some(item) = self.queues.front_mut()?.pop_front() {
				return Some((self.now, item));
			}
			self.spare.extend(self.queues.pop_front().filter(|it| it.capacity() > 0));
			self.now += 1;
		}
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	#[test]
	fn items_come_by_time_and_then_in_their_order() {
		let mut agenda = Agenda::new();
		[(7, 'c'), (2, 'a'), (7, 'd')].into_iter().for_each(|(after, it)| agenda.add(after, it));
		assert_eq!(agenda.pop(), Some((2, 'a')));
		[(5, 'e'), (0, 'b')].into_iter().for_each(|(after, it)| agenda.add(after, it));
		let rest: Vec<_> = std::iter::from_fn(|| agenda.pop()).collect();
		assert_eq!(rest, [(2, 'b'), (7, 'c'), (7, 'd'), (7, 'e')]);
	}
}
