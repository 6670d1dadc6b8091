//! Opening and closing links, and carrying bytes over them.

use super::{Event, World};
use crate::{
	checker::Checked,
	network::{Kind, Link},
	node::Running,
	plan::Fault,
	Packet,
};
use codec::Decode;
use pbft_core::host;
use std::rc::Rc;

impl World {
	/// Opens the links that this node should have and can, and closes those that nobody wants.
	pub(super) fn mend_links(&mut self, at: usize) -> Checked {
		if self.nodes[at].running.is_none() {
			return Ok(());
		}
		let mut known = self.network.peers(at);
		known.extend(self.network.wired[at].iter().copied().chain(self.dialled(at)));
		known.sort();
		known.dedup();
		for peer in known {
			match (self.network.open[at].contains_key(&peer), self.should_link(at, peer)) {
				(false, true) if self.network.connects(at, peer) => self.connect(at, peer)?,
				(true, false) => self.disconnect(at, peer)?,
				_ => {}
			}
		}
		Ok(())
	}

	pub(super) fn dialled(&self, at: usize) -> impl Iterator<Item = usize> + '_ {
		let records = self.nodes[at].running.iter().flat_map(|it| &it.dials);
		records.map(|it| usize::from(u16::from_le_bytes([it.node[0], it.node[1]])))
	}

	fn should_link(&self, a: usize, b: usize) -> bool {
		let [one, other] = [a, b].map(|at| &self.nodes[at]);
		let Some((x, y)) = one.running.as_ref().zip(other.running.as_ref()) else { return false };
		// The peer slots are full, so a voter gets in only where it is expected.
		let dials = |from: &Running, to: &Running| from.dials.iter().any(|it| it.node == to.id);
		let has_room = |at| self.plan.outsider.is_some_and(|it| it.member == at && it.has_slots);
		let is_found = dials(x, y) && (dials(y, x) || has_room(b)) || dials(y, x) && has_room(a);
		let is_stranger = one.member.max(other.member) >= self.plan.seats[0].len();
		let is_eclipsed = self.now < one.eclipsed_until.max(other.eclipsed_until) && !is_stranger;
		(is_found || self.network.wired[a].contains(&b)) && !is_eclipsed
	}

	pub(super) fn connect(&mut self, a: usize, b: usize) -> Checked {
		self.coverage.found_links += u64::from(!self.network.wired[a].contains(&b));
		self.opened_links += 1;
		for (from, to) in [(a, b), (b, a)] {
			self.network.open[from].insert(to, Link { serial: self.opened_links, busy_until: 0 });
		}
		for (from, to) in [(a, b), (b, a)] {
			if self.nodes[to].running.is_none() {
				break;
			}
			self.announce(from, to, self.nodes[from].head(&self.blocks));
			self.tell_connected(from, to);
			self.perform(from)?;
		}
		Ok(())
	}

	/// A sleeping peer has the vote protocol too, and drops what comes on it.
	pub(super) fn tell_connected(&mut self, at: usize, peer: usize) {
		if self.nodes[peer].fault != Some(Fault::Outdated) {
			let (id, wire) = (self.process(peer).1, self.nodes[at].wire.min(self.nodes[peer].wire));
			self.tell(at, host::Event::Connected(peer as u64, &id, wire));
		}
	}

	pub(super) fn disconnect(&mut self, a: usize, b: usize) -> Checked {
		let ends = [(a, b), (b, a)];
		ends.iter().for_each(|(from, to)| _ = self.network.open[*from].remove(to));
		ends.into_iter()
			.try_for_each(|(from, to)| self.feed(from, host::Event::Disconnected(to as u64)))
	}

	pub(super) fn transmit(&mut self, from: usize, to: usize, bytes: &Rc<[u8]>) {
		let kind = Kind::of(bytes);
		let keeps_order = self.network.keeps_order(kind);
		let delays = self.network.delays(&self.plan, (from, to), kind, &mut self.rng);
		for mut delay in delays.into_iter().flatten() {
			let Some(link) = self.network.open[from].get_mut(&to) else { return };
			if keeps_order {
				link.busy_until = link.busy_until.max(self.now + delay);
				delay = link.busy_until - self.now;
			}
			let link = keeps_order.then_some(link.serial);
			self.schedule(delay, Event::Packet { from, to, link, bytes: bytes.clone() });
		}
	}

	pub(super) fn deliver(
		&mut self,
		(from, to): (usize, usize),
		serial: Option<u64>,
		bytes: &[u8],
	) -> Checked {
		let link = self.network.open[from].get(&to);
		if link.is_none_or(|link| serial.is_some_and(|serial| serial != link.serial)) {
			return Ok(());
		}
		if self.verbose {
			println!("{:>6} ms  node {to} <- {from}: {}", self.now, describe(bytes));
		}
		self.coverage.messages += 1;
		if self.nodes[to].fault.is_some() && !self.intercept(from, to, bytes) {
			return Ok(());
		}
		self.feed(to, host::Event::Received(from as u64, bytes))
	}
}

pub(super) fn describe(bytes: &[u8]) -> String {
	let packet = Packet::decode(&mut &*bytes).map(|it| format!("{it:?}"));
	let mut text =
		packet.unwrap_or_else(|_| format!("{:?}", host::Extension::decode(&mut &*bytes)));
	text.truncate(600);
	text
}
