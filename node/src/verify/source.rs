//! Getting a proof from a file or a node. Both lead the verifier through the hand-overs on the way.

use super::{decode, follow, Bundle, Failure, Trust};
use crate::text;
use anyhow::{anyhow, Context};
use jsonrpsee::{
	core::{client::ClientT, params::ArrayParams},
	rpc_params,
	ws_client::{WsClient, WsClientBuilder},
};
use pbft_primitives::Height;
use serde::{de::DeserializeOwned, Deserialize};
use sp_core::Bytes;
use std::{path::Path, time::Duration};

/// The most that a node sends by default.
const MAX_RESPONSE_BYTES: u32 = 15 * 1024 * 1024;
const TIMEOUT: Duration = Duration::from_secs(30);

pub(super) fn read(file: &Path, trust: &mut Trust) -> Result<Bundle, Failure> {
	let content = text::read(file)?;
	let bundle = match content.trim() {
		json if json.starts_with('{') => serde_json::from_str(json).map_err(anyhow::Error::from),
		"" => Err(anyhow!("it is empty")),
		hex => (hex.trim_matches('"').parse())
			.map(|proof| Bundle { handovers: Vec::new(), proof })
			.map_err(anyhow::Error::from),
	};
	let bundle: Bundle = bundle.with_context(|| format!("{} holds no proof", file.display()))?;
	trust.approach(&bundle.proof)?;
	let (trusted, verifier) = (trust.verifier.voters().epoch, &mut trust.verifier);
	for handover in &bundle.handovers {
		// The file may have been made for someone who trusts an earlier epoch.
		if decode(handover, "A hand-over's proof")?.epoch() >= trusted {
			follow(verifier, handover)?;
		}
	}
	Ok(bundle)
}

/// Returns the height that was asked about too.
pub(super) fn ask(
	url: &str,
	number: Option<Height>,
	trust: &mut Trust,
) -> Result<(Bundle, Height), Failure> {
	#[derive(Deserialize)]
	struct Head {
		number: Height,
	}
	#[derive(Deserialize)]
	struct Page {
		proofs: Vec<Bytes>,
	}

	let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
	runtime.context("cannot start")?.block_on(async {
		let node = connect(url).await?;
		let number = match number {
			Some(number) => number,
			None => call::<Head>(&node, "pbft_finalizedHead", rpc_params![]).await?.number,
		};
		let proof: Option<Bytes> = call(&node, "pbft_proveFinality", rpc_params![number]).await?;
		let proof = proof.ok_or(Failure::NotFinal(number))?;

		// Each page is checked as it comes, so a node cannot feed this without end.
		let (epoch, mut handovers) = (trust.approach(&proof)?, Vec::new());
		let verifier = &mut trust.verifier;
		while verifier.voters().epoch < epoch {
			let range = rpc_params![verifier.voters().epoch, epoch];
			let Page { proofs } = call(&node, "pbft_proveHandovers", range).await?;
			if proofs.is_empty() {
				break;
			}
			proofs.iter().try_for_each(|handover| follow(verifier, handover))?;
			handovers.extend(proofs);
		}
		Ok((Bundle { handovers, proof }, number))
	})
}

async fn connect(url: &str) -> anyhow::Result<WsClient> {
	// A node serves WebSocket and HTTP on one port.
	let address = url.strip_prefix("http").map_or(url.into(), |rest| format!("ws{rest}"));
	let builder = WsClientBuilder::new().max_response_size(MAX_RESPONSE_BYTES);
	let node = builder.request_timeout(TIMEOUT).build(address).await;
	node.map_err(|error| anyhow!("cannot connect to {url}: {error}"))
}

async fn call<T: DeserializeOwned>(
	node: &WsClient,
	method: &str,
	params: ArrayParams,
) -> anyhow::Result<T> {
	node.request(method, params).await.map_err(|error| anyhow!("{method} failed: {error}"))
}
