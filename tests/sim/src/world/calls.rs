//! Carrying calls, which need no link (W5).

use super::{Event, World};
use crate::network::Kind;
use rand::Rng;
use std::{collections::BTreeSet, rc::Rc};

impl World {
	/// To the boot node, to one node by chance, and to the voters that it dials in vain. Only a run with
	/// an outsider carries any, so the others show that W5 does without them wherever it has peers.
	pub(super) fn carry_call(&mut self, from: usize, bytes: Rc<[u8]>) {
		let Some(outsider) = self.plan.outsider else { return };
		let is_inside = |&at: &usize| at != outsider.member && self.nodes[at].fault.is_none();
		let boot = (0..self.nodes.len()).find(is_inside);
		let mut callees: BTreeSet<_> = self.dialled(from).collect();
		callees.retain(|to| !self.network.open[from].contains_key(to));
		callees.extend(boot.into_iter().chain([self.rng.gen_range(0..self.nodes.len())]));
		callees.remove(&from);
		for to in callees {
			let delays = self.network.delays(&self.plan, (from, to), Kind::Other, &mut self.rng);
			for delay in delays.into_iter().flatten() {
				self.coverage.calls += 1;
				self.schedule(delay, Event::Call(to, bytes.clone()));
			}
		}
	}
}
