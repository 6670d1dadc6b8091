//! The order in which peers' requests are answered.
//!
//! Anyone can ask, under any number of identities, but a node has only so many links. So each link has a turn, and
//! all other askers share one.

use std::collections::VecDeque;

/// An honest node has no more out at once.
const MAX_WAITING: usize = 16;

/// The requests that wait for an answer.
pub struct Turns<Id, Request>(VecDeque<(Option<Id>, VecDeque<Request>)>);

impl<Id, Request> Default for Turns<Id, Request> {
	fn default() -> Self {
		Self(VecDeque::new())
	}
}

impl<Id: PartialEq, Request> Turns<Id, Request> {
	/// Drops the request if its asker has too many waiting, and those of peers that have left.
	pub fn push(&mut self, asker: Id, request: Request, is_linked: impl Fn(&Id) -> bool) {
		let asker = Some(asker).filter(&is_linked);
		match self.0.iter_mut().find(|it| it.0 == asker) {
			Some((_, waiting)) if waiting.len() < MAX_WAITING => waiting.push_back(request),
			Some(_) => {}
			None => {
				self.0.retain(|(peer, _)| peer.as_ref().is_none_or(&is_linked));
				self.0.push_back((asker, [request].into()));
			}
		}
	}

	/// The one to answer next.
	pub fn pop(&mut self) -> Option<Request> {
		let (asker, mut waiting) = self.0.pop_front()?;
		let request = waiting.pop_front();
		self.0.extend((!waiting.is_empty()).then_some((asker, waiting)));
		request
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	fn answered(mut turns: Turns<u32, u32>) -> Vec<u32> {
		std::iter::from_fn(|| turns.pop()).collect()
	}

	#[test]
	fn a_link_waits_for_one_answer_to_each_other_and_one_to_all_strangers() {
		let mut turns = Turns::default();
		for asker in (100..1_000).chain([1; 900]).chain([2, 2]) {
			turns.push(asker, asker, |&it| it < 100);
		}
		let order = answered(turns);
		assert_eq!(order[..8], [100, 1, 2, 101, 1, 2, 102, 1]);
		assert_eq!(order.len(), 2 * MAX_WAITING + 2);
	}

	#[test]
	fn peers_that_come_and_go_leave_no_requests_behind() {
		let mut turns = Turns::default();
		for asker in 0..1_000 {
			turns.push(asker, asker, |&it| it == 0 || it == asker);
		}
		assert_eq!(answered(turns), [0, 999]);
	}
}
