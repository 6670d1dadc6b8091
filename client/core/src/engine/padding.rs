//! Certificates that a traitor has made large (N9).
//!
//! A vote may target any descendant of the certified block, so a traitor can link its own through a
//! megabyte of headers that it has made up. Such a certificate is valid, and proves what it proves. But
//! a node that took it for its lock or its proof would have to pass it on.

use super::{Engine, Signer};
use crate::Message;
use pbft_primitives::{BlockRef, Certificate, Proof};
use sp_runtime::traits::Header;
use std::sync::Arc;

/// Some 35 headers, which is more than voters that keep up are ever apart.
const MAX_UNKNOWN_BYTES: usize = 8 * 1024;

impl<H: Header, S: Signer<H::Hash>> Engine<H, S> {
	/// Whether it carries a certificate with many headers of blocks that this node does not have.
	pub(crate) fn is_padded(&self, message: &Message<H>) -> bool {
		match message {
			Message::ViewChange(change) => !self.is_lean(&change.certificate),
			Message::NewView(new_view) => !self.is_lean(&new_view.certificate),
			Message::Lock(certificate) => self.has_padding(certificate),
			Message::Proof(proof) => self.is_padded_proof(proof),
			_ => false,
		}
	}

	/// This node's own lock counts as lean for good, even once its headers are on a fork that lost.
	pub(super) fn is_lean(&self, certificate: &Option<Arc<Certificate<H>>>) -> bool {
		certificate
			.as_ref()
			.is_none_or(|it| *certificate == self.state.lock || !self.has_padding(it))
	}

	/// Leaving a lock aside is as safe as never having got it.
	pub(super) fn on_peers_lock(&mut self, certificate: &Arc<Certificate<H>>) -> bool {
		if !self.is_executed(certificate.block) {
			return self.await_lock(certificate);
		} else if !self.has_padding(certificate) {
			return self.on_lock(certificate);
		}
		// V6
		let is_later = (certificate.view, true) > (self.view(), self.state.pledge.base.is_some());
		self.enter_view(certificate.view, certificate.block);
		is_later
	}

	/// A padded proof may be the only one there is. It comes again when this node says that it is behind.
	pub(super) fn on_peers_proof(&mut self, proof: &Arc<Proof<H>>) -> bool {
		(self.is_quiet() || !self.is_padded_proof(proof)) && self.on_proof(proof)
	}

	fn is_padded_proof(&self, proof: &Proof<H>) -> bool {
		matches!(proof, Proof::Commit(certificate) if self.has_padding(certificate))
	}

	fn has_padding(&self, certificate: &Certificate<H>) -> bool {
		let is_unknown = |header: &&H| {
			let block = BlockRef::of(*header);
			!self.tree.contains(block) && self.lineage.header(block).is_none()
		};
		let mut bytes = 0;
		certificate.ancestry.iter().filter(is_unknown).any(|header| {
			bytes += header.encoded_size();
			bytes > MAX_UNKNOWN_BYTES
		})
	}
}
