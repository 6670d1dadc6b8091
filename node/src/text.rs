//! Reading files that people edit, in whichever encoding their editor saved them.

use anyhow::{anyhow, Context, Result};
use std::path::Path;

/// The text of a file that starts with an ASCII character, as JSON and hex do.
pub fn read(path: &Path) -> Result<String> {
	let shown = path.display();
	let bytes = std::fs::read(path).with_context(|| format!("cannot read {shown}"))?;
	decode(bytes).ok_or_else(|| anyhow!("{shown} is neither UTF-8 nor UTF-16 text"))
}

pub fn read_json<T: serde::de::DeserializeOwned>(path: &Path) -> Result<T> {
	serde_json::from_str(&read(path)?).with_context(|| format!("cannot use {}", path.display()))
}

fn decode(bytes: Vec<u8>) -> Option<String> {
	let wide = |unit: fn([u8; 2]) -> u16| {
		let (pairs, []) = bytes.as_chunks() else { return None };
		String::from_utf16(&pairs.iter().copied().map(unit).collect::<Vec<_>>()).ok()
	};
	let text = match bytes[..] {
		[0xff, 0xfe, ..] | [_, 0, ..] => wide(u16::from_le_bytes)?,
		[0xfe, 0xff, ..] | [0, _, ..] => wide(u16::from_be_bytes)?,
		_ => String::from_utf8(bytes).ok()?,
	};
	Some(text.trim_start_matches('\u{feff}').into())
}

#[cfg(test)]
mod tests {
	use super::decode;

	#[test]
	fn each_encoding_gives_the_same_text_and_a_broken_one_none() {
		let text = "{\"name\": \"Zürich 🏔\"}\r\n";
		for saved in [text.to_owned(), format!("\u{feff}{text}")] {
			let wide = |bytes: fn(u16) -> [u8; 2]| saved.encode_utf16().flat_map(bytes).collect();
			for bytes in [saved.clone().into(), wide(u16::to_le_bytes), wide(u16::to_be_bytes)] {
				assert_eq!(decode(bytes).as_deref(), Some(text));
			}
		}
		assert_eq!(decode(b"{\"Z\xfcrich\"}".into()), None);
		assert_eq!(decode(b"\xff\xfe{\0}".into()), None);
	}
}
