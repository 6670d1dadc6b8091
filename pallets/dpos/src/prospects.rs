//! Why a candidate has no seat, in words. The runtime words it, so a node of any age can pass it on.

use crate::{
	api::{Prospect, Reason, MAX_PAGE},
	election::spare,
	fitness::{Field, Obstacle},
	*,
};
use alloc::{format, string::String, vec::Vec};
use frame_system::pallet_prelude::BlockNumberFor;
use sp_runtime::SaturatedConversion;

fn reason(code: &str, message: impl Into<String>) -> Reason {
	Reason { code: code.into(), message: message.into() }
}

impl<T: Config> Pallet<T> {
	/// The answer to [`api::DposApi::prospects`].
	pub fn prospects(accounts: Vec<T::AccountId>) -> Vec<Prospect> {
		let (field, governors, next) =
			(Field::<T>::read(), Self::governors(), Self::next_schedule());
		let election = field.election();
		let elected = election.by_votes();
		let prospect = |who: T::AccountId| {
			let in_use = field.active.keys_of(&who);
			let seated = in_use.is_some();
			let is_elected = elected.iter().any(|it| it.producer.account == who);
			let why = || {
				let Some(candidate) = Candidates::<T>::get(&who) else {
					return Some(reason("notCandidate", "It has not registered."));
				};
				if !seated && next.as_ref().is_some_and(|next| next.keys_of(&who).is_some()) {
					return Some(reason(
						"elected",
						"It is in the schedule that is about to take over.",
					));
				}
				let outvoted = || reason("outvoted", "Others have more votes.");
				match field.obstacle(&who, candidate.standing) {
					// The chain takes no sign from it, so its node may well be running.
					Some(Obstacle::NoSignOfLife) if !Self::has_room_for(&who) => Some(outvoted()),
					Some(Obstacle::Absent) if Self::owes_statement(&who) => Some(reason(
						"absent",
						"Its blocks have not stated that its voter runs. Check its node's version, voting \
						 key and journal, and that it runs without --no-grandpa.",
					)),
					Some(obstacle) => Some(Self::explain(obstacle, &field.rules)),
					None if is_elected && !seated => {
						Some(reason("elected", "It is due to be proposed at a ranking."))
					}
					None if is_elected => {
						let has_new_keys = in_use != Some(&candidate.session_keys);
						let doubt = field.doubt(&who).filter(|_| has_new_keys)?;
						let cause = Self::explain(doubt, &field.rules).message;
						Some(reason("keysHeldBack", format!("It keeps its old keys. {cause}")))
					}
					None => {
						let is_ahead =
							|of: &T::AccountId| Tallies::<T>::get(&who) > Tallies::<T>::get(of);
						let is_passed_over = elected.len() < election.size
							|| elected.iter().any(|it| is_ahead(&it.producer.account));
						let (most, seats) = (spare(elected.len()), elected.len());
						Some(match (is_passed_over, Self::is_junior(&who, seated)) {
							(false, _) => outvoted(),
							(true, true) => reason(
								"noStanding",
								format!("Producers without standing may hold only {most} of {seats} seats."),
							),
							(true, false) => {
								reason("queued", "Newcomers enter a few at a time, since a change has lapsed.")
							}
						})
					}
				}
			};
			let asked = u64::from(field.rules.standing_blocks);
			Prospect {
				seated,
				governs: governors.contains(&who),
				blocks_to_standing: asked
					.saturating_sub(Self::tenure(&who, seated).saturated_into()),
				node_rules: match in_use {
					Some(keys) => Self::shown_rules(&who, keys),
					None => SignsOfLife::<T>::get(&who).map(|sign| sign.rules),
				},
				reason: why(),
			}
		};
		accounts.into_iter().take(MAX_PAGE as usize).map(prospect).collect()
	}

	fn explain(obstacle: Obstacle<BlockNumberFor<T>>, rules: &Rules) -> Reason {
		let blocks = |it: BlockNumberFor<T>| it.saturated_into::<u64>();
		match obstacle {
			Obstacle::Absent => reason("absent", "It has missed too many turns, and is not back."),
			Obstacle::Retired => reason("retired", "It has retired."),
			Obstacle::Slashed => reason("slashed", "It was caught signing twice."),
			Obstacle::YoungChain => {
				let [voted, needed] =
					[Turnout::<T>::get().unwrap_or_default(), Self::turnout_needed()]
						.map(|it| it.saturated_into::<u128>());
				let percent = voted.saturating_mul(100) / needed.max(1);
				let text = "Seats stay with the genesis producers until enough stake has voted";
				reason("youngChain", format!("{text}; {percent} % of that has."))
			}
			Obstacle::TooFewVotes { needed } => {
				reason("tooFewVotes", format!("It needs votes of weight {needed} or more."))
			}
			Obstacle::Waiting { until } => {
				let until = blocks(until);
				reason(
					"waiting",
					format!("Its node did not show up, so it waits until block {until}."),
				)
			}
			Obstacle::NoSignOfLife => {
				reason("noSignOfLife", "No node with its latest keys has been heard from lately.")
			}
			Obstacle::OldRules { has } => {
				let needed = rules.node_rules;
				reason(
					"oldNode",
					format!("Its node supports rules {has}, and {needed} are needed."),
				)
			}
		}
	}
}
