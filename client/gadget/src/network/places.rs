//! The addresses in a voter's record, and which of them this node may publish or dial.
//!
//! They travel as text, with a space between them. Only the few forms that nodes listen on are read, so
//! the SDK's parser never sees anything else from a peer.

use ip_network::IpNetwork;
use pbft_core::host::Whereabouts;
use sc_network::{
	config::{NetworkConfiguration, NonReservedPeerMode, TransportConfig},
	service::traits::NetworkService,
	Multiaddr,
};
use std::{collections::BTreeSet, net::IpAddr};

const MAX_PLACES: usize = 8;

/// What the operator's flags say about finding other voters.
#[derive(Clone)]
pub(crate) struct Discovery {
	public: Vec<Multiaddr>,
	allows_private: bool,
}

impl Discovery {
	/// `None` under `--reserved-only`.
	pub(super) fn of(config: &NetworkConfiguration) -> Option<Self> {
		let allows_private =
			matches!(config.transport, TransportConfig::Normal { allow_private_ip: true, .. });
		(config.default_peers_set.non_reserved_mode == NonReservedPeerMode::Accept)
			.then(|| Self { public: config.public_addresses.clone(), allows_private })
	}

	/// `--public-addr`, or else where peers see this node and where it listens.
	pub fn own_places(&self, network: &dyn NetworkService) -> Vec<u8> {
		match &self.public[..] {
			[] => self.encode(&[network.external_addresses(), network.listen_addresses()].concat()),
			public => self.encode(public),
		}
	}

	/// Those of `--public-addr` that are not published.
	pub fn withheld(&self) -> impl Iterator<Item = &Multiaddr> {
		self.public.iter().filter(|&it| self.encode(std::slice::from_ref(it)).is_empty())
	}

	pub(super) fn decode(&self, places: &[u8]) -> Vec<Multiaddr> {
		let places = std::str::from_utf8(places).unwrap_or_default().split(' ');
		let allowed = places.filter(|place| self.allows(place)).take(MAX_PLACES);
		allowed.filter_map(|place| place.parse().ok()).collect()
	}

	fn encode(&self, addresses: &[Multiaddr]) -> Vec<u8> {
		let texts = addresses.iter().map(Multiaddr::to_string);
		let bare = texts.filter_map(|it| it.split("/p2p/").next().map(String::from));
		let allowed: BTreeSet<_> = bare.filter(|place| self.allows(place)).collect();
		let mut room = Whereabouts::MAX_PLACES_BYTES;
		let fits = |place: &String| room.checked_sub(place.len() + 1).map(|it| room = it).is_some();
		allowed.into_iter().take(MAX_PLACES).take_while(fits).collect::<Vec<_>>().join(" ").into()
	}

	fn allows(&self, place: &str) -> bool {
		let parts: Vec<_> = place.split('/').collect();
		let ["", kind, host, "tcp", port, rest @ ..] = &parts[..] else { return false };
		let is_public = match (*kind, host.parse::<IpAddr>()) {
			("ip4" | "ip6", Ok(ip)) if !ip.is_unspecified() && !ip.is_multicast() => {
				IpNetwork::from(ip.to_canonical()).is_global()
			}
			// A resolver takes a name such as `127.1` for an address.
			("dns" | "dns4" | "dns6", _) => {
				let last =
					host.trim_end_matches('.').rsplit_once('.').map(|it| it.1.to_lowercase());
				last.is_some_and(|it| {
					it.chars().all(|it| it.is_ascii_alphabetic() || it == '-')
						&& !["localhost", "local", "internal"].contains(&&it[..])
				})
			}
			_ => return false,
		};
		(is_public || self.allows_private)
			&& port.parse::<u16>().is_ok_and(|port| port > 0)
			&& matches!(rest, [] | ["ws" | "wss"])
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	fn kept(allows_private: bool, places: &[&str]) -> usize {
		let discovery = Discovery { public: Vec::new(), allows_private };
		let dialled = discovery.decode(places.join(" ").as_bytes());
		let own: Vec<_> = places.iter().filter_map(|it| it.parse().ok()).collect();
		assert_eq!(discovery.decode(&discovery.encode(&own)).len(), dialled.len());
		dialled.len()
	}

	#[test]
	fn private_addresses_are_published_and_dialled_only_where_they_are_allowed() {
		let public = ["/ip4/1.2.3.4/tcp/1", "/ip6/2a00::1/tcp/1/ws", "/dns/example.org/tcp/1/wss"];
		let private = [
			"/ip4/127.0.0.1/tcp/1",
			"/ip4/10.0.0.1/tcp/1",
			"/ip4/169.254.0.1/tcp/1",
			"/ip6/::ffff:10.0.0.1/tcp/1",
			"/ip6/fd00::1/tcp/1",
			"/dns/localhost/tcp/1",
			"/dns4/127.1/tcp/1",
			"/dns/printer.LOCAL./tcp/1",
		];
		assert_eq!([kept(false, &public), kept(false, &private), kept(true, &private)], [3, 0, 8]);
	}

	#[test]
	fn other_forms_are_left_out_and_the_number_is_bounded() {
		let odd =
			["/ip4/0.0.0.0/tcp/1", "/ip4/1.2.3.4/udp/1", "/ip4/1.2.3.4/tcp/1/p2p-circuit", ""];
		assert_eq!(kept(true, &odd), 0);
		let many: Vec<_> = (1..100).map(|port| format!("/ip4/1.2.3.4/tcp/{port}")).collect();
		assert_eq!(kept(true, &many.iter().map(|it| &it[..]).collect::<Vec<_>>()), MAX_PLACES);
	}
}
