//! Filling the seats from candidates whose fitness is known. It reads no storage.

use alloc::vec::Vec;

/// f: how many of these seats a quorum can do without.
pub(crate) fn spare(seats: usize) -> usize {
	seats.saturating_sub(1) / 3
}

/// How many ranked candidates one election looks through. Each costs a read.
pub(crate) const PAGE: usize = 250;

/// The part of the ranking that the election of this number looks through.
pub(crate) fn page<T>(ranking: &[T], election: u32) -> &[T] {
	let mut pages = ranking.chunks(PAGE);
	pages.nth(election as usize % pages.len().max(1)).unwrap_or_default()
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry<Producer> {
	pub producer: Producer,
	pub is_seated: bool,
	/// It has no standing yet.
	pub is_junior: bool,
	/// It has a seat, and its last turn had no block, or none which stated that its voter runs.
	pub is_missing: bool,
	/// It has no seat, and has had to wait lately.
	pub has_failed: bool,
}

pub(crate) struct Election<Producer> {
	/// Those who may have a seat, from the most votes down.
	pub fit: Vec<Entry<Producer>>,
	/// The producers that may not, from the least unfit down.
	pub unfit: Vec<Entry<Producer>>,
	pub size: usize,
	pub minimum: usize,
}

type Seats<'a, Producer> = Vec<&'a Entry<Producer>>;

impl<Producer: PartialEq> Election<Producer> {
	/// The best-backed, with as many seats filled as the share of juniors allows.
	pub fn by_votes(&self) -> Seats<'_, Producer> {
		let seats = self.fill(self.size, |seats| seats);
		// Some of those who were blamed for a lapse may have been innocent. In groups too small to
		// cause one, they cannot be blamed for each other again.
		if seats.iter().any(|it| it.has_failed) {
			return self.fill(self.size, |seats| spare(seats).max(1));
		}
		seats
	}

	/// The same producers. Their quorum is the one that holds now, so no candidate can hold it up.
	pub fn with_new_keys(&self) -> Seats<'_, Producer> {
		self.fit.iter().chain(&self.unfit).filter(|it| it.is_seated).collect()
	}

	/// The fit producers. Newcomers only make up the minimum, and only as many as a quorum can do
	/// without.
	pub fn without_the_unfit(&self) -> Seats<'_, Producer> {
		let stayers = self.fill(self.size, |_| 0);
		let lacking = stayers.iter().filter(|it| self.is_filler(it)).count();
		let is_safe = |seats: &Seats<'_, Producer>| {
			seats.iter().filter(|it| !it.is_seated || it.is_missing).count() <= spare(seats.len())
		};
		let attempts = (1..=lacking).rev().map(|newcomers| self.fill(self.minimum, |_| newcomers));
		attempts.into_iter().find(is_safe).unwrap_or(stayers)
	}

	pub fn is_filler(&self, entry: &Entry<Producer>) -> bool {
		entry.is_seated && self.unfit.contains(entry)
	}

	/// The largest schedule of up to `size` seats. `newcomers` gives their limit for each size.
	fn fill(&self, size: usize, newcomers: impl Fn(usize) -> usize) -> Seats<'_, Producer> {
		let sizes = self.minimum..=size.min(self.fit.len());
		let full = sizes.rev().find_map(|size| {
			Some(pick(self.fit.iter(), size, newcomers(size))).filter(|it| it.len() == size)
		});
		full.unwrap_or_else(|| {
			let (everyone, size) = (|| self.fit.iter().chain(&self.unfit), self.minimum);
			let mut seats = pick(everyone(), size, newcomers(size));
			// Only a change of the rules can leave too few producers with standing.
			let rest: Vec<_> =
				everyone().filter(|it| it.is_seated && !seats.contains(it)).collect();
			seats.extend(rest.into_iter().take(size.saturating_sub(seats.len())));
			seats
		})
	}
}

/// The first `size` of these, passing over juniors and newcomers once their shares are full.
fn pick<'a, Producer>(
	entries: impl Iterator<Item = &'a Entry<Producer>>,
	size: usize,
	mut newcomers: usize,
) -> Seats<'a, Producer> {
	let mut juniors = spare(size);
	let has_room = |entry: &&Entry<Producer>| {
		let left = juniors
			.checked_sub(entry.is_junior.into())
			.zip(newcomers.checked_sub((!entry.is_seated).into()));
		left.inspect(|left| (juniors, newcomers) = *left).is_some()
	};
	entries.filter(has_room).take(size).collect()
}
