//! Warp sync: proving a recent block from genesis, and starting over from its state.

use super::{epoch::read_term, Chain, Event, Forks};
use crate::{Error, FinalityProof, LOG_TARGET};
use codec::{Decode, Encode};
use futures::future::join_all;
use pbft_core::host::{decode_bounded, CarriesHeaders, WarpOffer};
use pbft_primitives::{Epoch, Height, Signal, Verifier};
use sc_network_sync::strategy::warp::{self, EncodedProof, VerificationResult, WarpSyncProvider};
use sp_runtime::{
	traits::{Block as BlockT, Header as _},
	SaturatedConversion,
};
use std::{
	ops::RangeInclusive,
	sync::{atomic::Ordering, Arc},
	time::Duration,
};
use tokio::sync::oneshot::{self, error::TryRecvError};

const VERSION: u8 = 1;
/// A page ends with the hand-over that takes it past this size.
const PAGE_BYTES: usize = 2 * 1024 * 1024;
/// Nodes keep the state of 256 blocks by default. An older checkpoint would leave little time to
/// download its state, so the latest commit stands in for it.
const MAX_CHECKPOINT_AGE: Height = 128;

pub(super) type Failure = Box<dyn std::error::Error + Send + Sync>;

/// The answer to a request for a warp proof, after a version byte.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct WarpPage<H: sp_runtime::traits::Header> {
	/// The ends of the epochs from the one that was asked for on.
	pub handovers: Vec<pbft_primitives::FinalityProof<H>>,
	/// On the last page: the block whose state to download. It may be the next hand-over itself.
	pub target: Option<pbft_primitives::FinalityProof<H>>,
}

impl<H: sp_runtime::traits::Header> WarpPage<H> {
	/// The versioned form that travels.
	pub fn to_bytes(&self) -> Vec<u8> {
		(VERSION, self).encode()
	}

	/// Reads what [`Self::to_bytes`] wrote. The result is not verified yet.
	pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
		let page: Self = decode_bounded(bytes.strip_prefix(&[VERSION])?)?;
		let mut proofs = page.handovers.iter().chain(&page.target);
		proofs.all(|it| it.proof.is_safe_to_pass_on()).then_some(page)
	}
}

/// The SDK's request has room for a hash alone, so the epoch goes in its first four bytes. A node
/// that has warped itself could not look up an old block by its hash.
fn request_for<Hash: Default + AsMut<[u8]>>(epoch: Epoch) -> Hash {
	let mut hash = Hash::default();
	hash.as_mut().iter_mut().zip(epoch.to_le_bytes()).for_each(|(to, from)| *to = from);
	hash
}

/// No block's hash looks like that.
pub(super) fn is_for_an_epoch(request: &[u8]) -> bool {
	request.iter().skip(size_of::<Epoch>()).all(|&byte| byte == 0)
}

pub(crate) struct WarpProvider<B: BlockT>(pub Arc<Chain<B>>);

impl<B: BlockT> WarpSyncProvider<B> for WarpProvider<B> {
	fn generate(&self, request: B::Hash) -> Result<EncodedProof, Failure> {
		let (archive, mut epoch) = (&self.0.archive, Epoch::decode(&mut request.as_ref())?);
		let latest = archive.latest()?.filter(|it| it.epoch() >= epoch);
		let latest = latest.ok_or("nothing is final in that epoch yet")?;

		let (mut page, mut bytes) = (WarpPage { handovers: Vec::new(), target: None }, 0);
		while epoch < latest.epoch() && bytes < PAGE_BYTES {
			if let Some(record) = archive.recoveries.ending(epoch) {
				epoch = record.epoch;
				continue;
			}
			let handover = archive.handover(epoch)?.ok_or("a hand-over's proof is missing")?;
			(epoch, bytes) = (epoch + 1, bytes + handover.encoded_size());
			page.handovers.push(handover);
		}
		if epoch == latest.epoch() {
			let top = latest.block().number;
			let recent = (top.saturating_sub(MAX_CHECKPOINT_AGE)..=top).rev();
			let proof = archive.first_kept(recent)?.filter(|it| it.epoch() == epoch);
			let proof = proof.unwrap_or(latest);
			let number = proof.block().number;
			page.target = Some(archive.link(proof, number)?);
		}
		Ok(EncodedProof(page.to_bytes()))
	}

	fn create_verifier(&self) -> Box<dyn warp::Verifier<B>> {
		Box::new(WarpVerifier::new(self.0.clone(), Verifier::new(self.0.epoch().voters.clone())))
	}
}

pub(super) struct WarpVerifier<B: BlockT> {
	chain: Arc<Chain<B>>,
	verifier: Verifier<B::Hash>,
	/// Other peers' pages, once a target has looked too old.
	opinions: Option<oneshot::Receiver<Vec<Vec<u8>>>>,
}

/// A page that holds, with the verifier that has followed it.
struct Checked<B: BlockT> {
	page: WarpPage<B::Header>,
	verifier: Verifier<B::Hash>,
	offer: WarpOffer,
}

impl<B: BlockT> WarpVerifier<B> {
	pub fn new(chain: Arc<Chain<B>>, verifier: Verifier<B::Hash>) -> Self {
		Self { chain, verifier, opinions: None }
	}

	/// A page counts whole or not at all. No header is handed to sync: the proofs are archived here,
	/// and the headers come with the rest of the history.
	fn take(&mut self, bytes: &[u8]) -> Result<VerificationResult<B>, Failure> {
		let mut best = self.check(bytes)?;
		if best.offer.is_doubtful(self.chain.authoring.current_slot()) {
			// Sync asks the same peer again and again meanwhile, for the target alone.
			match best.page.handovers.is_empty().then(|| self.other_pages()).flatten() {
				None => best.page.target = None,
				Some(pages) => {
					let others = pages.iter().filter_map(|bytes| self.check(bytes).ok());
					best = others.fold(best, |a, b| std::cmp::max_by_key(a, b, |it| it.offer));
				}
			}
		}
		let Checked { page: WarpPage { handovers, target }, verifier, .. } = best;
		handovers.iter().try_for_each(|handover| self.chain.archive.keep_handover(handover))?;
		if !handovers.is_empty() {
			self.opinions = None;
		}
		let header = target.as_ref().and_then(|it| it.headers.first().cloned());
		(*self.chain.warp_target.lock(), self.verifier) = (target, verifier);
		Ok(header.map_or(VerificationResult::Partial(vec![]), |it| {
			VerificationResult::Complete(it, vec![])
		}))
	}

	fn check(&self, bytes: &[u8]) -> Result<Checked<B>, Failure> {
		let page = WarpPage::<B::Header>::from_bytes(bytes).ok_or("its bytes do not decode")?;
		let mut verifier = self.verifier.clone();
		for handover in &page.handovers {
			self.approach(&mut verifier, handover)?;
			verifier.follow(handover)?;
		}
		page.target.iter().try_for_each(|target| self.approach(&mut verifier, target))?;
		let header = match &page.target {
			Some(target) if target.headers.len() != 1 => {
				return Err("its target is indirect".into())
			}
			Some(target) => Some(verifier.verify(target)?),
			None if page.handovers.is_empty() => return Err("it is empty".into()),
			None => None,
		};
		let target =
			header.map(|it| ((*it.number()).saturated_into(), self.chain.authoring.slot(it)));
		let offer = WarpOffer { epoch: verifier.voters().epoch, target };
		Ok(Checked { page, verifier, offer })
	}

	/// R5. No hand-over before a recovery may be skipped, since they prove the history.
	fn approach(
		&self,
		verifier: &mut Verifier<B::Hash>,
		next: &FinalityProof<B>,
	) -> Result<(), Failure> {
		let records = &self.chain.archive.recoveries;
		if records.all().any(|it| it.overrules(next.epoch(), next.proof.block())) {
			return Err("it proves a block that a recovery has left behind".into());
		}
		while let Some(record) =
			records.ending(verifier.voters().epoch).filter(|it| it.epoch <= next.epoch())
		{
			verifier.recover(record)?;
		}
		Ok(())
	}

	/// What other peers answer to the same request. `None` until they have.
	fn other_pages(&mut self) -> Option<Vec<Vec<u8>>> {
		let Some(asker) = self.chain.warp_asker.get() else { return Some(Vec::new()) };
		let request: B::Hash = request_for(self.verifier.voters().epoch);
		let opinions = self.opinions.get_or_insert_with(|| {
			log::info!(target: LOG_TARGET, "A peer's warp target is old, so other peers are asked");
			let ((sender, opinions), asker) = (oneshot::channel(), asker.clone());
			tokio::spawn(async move {
				tokio::time::sleep(Duration::from_millis(WarpOffer::DELAY_MS)).await;
				let patience = Duration::from_millis(WarpOffer::PATIENCE_MS);
				let peers = asker.peers().await.into_iter().take(WarpOffer::OPINIONS);
				let asked =
					peers.map(|peer| tokio::time::timeout(patience, asker.ask(peer, request)));
				let _ =
					sender.send(join_all(asked).await.into_iter().flatten().flatten().collect());
			});
			opinions
		});
		match opinions.try_recv() {
			Err(TryRecvError::Empty) => None,
			pages => Some(pages.unwrap_or_default()),
		}
	}
}

impl<B: BlockT> warp::Verifier<B> for WarpVerifier<B> {
	fn verify(&mut self, proof: &EncodedProof) -> Result<VerificationResult<B>, Failure> {
		self.take(&proof.0).inspect_err(|reason| {
			log::warn!(target: LOG_TARGET, "Refused a peer's warp proof: {reason}");
		})
	}

	fn next_proof_context(&self) -> B::Hash {
		request_for(self.verifier.voters().epoch)
	}

	fn status(&self) -> Option<String> {
		Some(format!("proved the voters of epoch {}", self.verifier.voters().epoch))
	}
}

impl<B: BlockT> Chain<B> {
	/// Whether the database has no state yet, and warp sync is about to bring one.
	pub fn is_warping(&self) -> bool {
		self.warping.load(Ordering::Relaxed)
	}

	/// The heights below a warp whose blocks the database lacks, or is about to.
	pub fn gap(&self) -> Option<RangeInclusive<Height>> {
		let coming = self
			.warp_target
			.lock()
			.as_ref()
			.map(|it| 1..=it.proof.block().number.saturating_sub(1));
		let gap = self.database.info().block_gap;
		coming
			.filter(|_| self.is_warping())
			.or(gap.map(|it| it.start.saturated_into()..=it.end.saturated_into()))
	}

	pub(super) fn is_in_gap(&self, number: Height) -> bool {
		self.gap().is_some_and(|gap| gap.contains(&number))
	}

	/// Starts over from a block whose state was just imported as final.
	pub(super) fn land(
		&self,
		forks: &mut Forks<B>,
		target: FinalityProof<B>,
	) -> Result<Event<B>, Error> {
		let block = target.proof.block();
		let epoch = read_term(&self.archive, block.hash)?;
		let hands_over = target.headers.iter().any(|header| Signal::handover(header).is_some());
		if epoch.voters.epoch != target.epoch().saturating_add(hands_over.into()) {
			return Err(Error::Settings("the state's epoch is not the one that was proved"));
		}
		log::info!(target: LOG_TARGET, "Warped to #{} in epoch {}", block.number, target.epoch());
		*self.epoch.lock() = Arc::new(epoch);
		*forks = Forks::load(&self.archive, &*self.authoring)?;
		self.warping.store(false, Ordering::Relaxed);
		self.wake(self.archive.switch_block()?);
		self.handle.note_finalized(Arc::new(target));
		self.check_records(forks)?;
		Ok(Event::Warped)
	}
}
