//! Whole numbers, however they are spelled. JavaScript and `jq` write large ones as `2e+16`.

use serde_json::Value;

/// Rewrites each whole number in plain digits, and with `in_strings` those in quotes too.
pub fn respell(json: &mut Value, in_strings: bool) {
	let number = match json {
		Value::Array(items) => return items.iter_mut().for_each(|it| respell(it, in_strings)),
		Value::Object(fields) => return fields.values_mut().for_each(|it| respell(it, in_strings)),
		Value::Number(number) => whole(&number.to_string()),
		Value::String(text) if in_strings => whole(text),
		_ => None,
	};
	if let Some(number) = number {
		*json = serde_json::json!(number);
	}
}

/// It goes by the digits, so nothing is rounded.
fn whole(text: &str) -> Option<u128> {
	let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
	let (before, after) = digits.split_once('.').unwrap_or((digits, ""));
	let digits = format!("{before}{after}");
	if before.is_empty() || !digits.bytes().all(|it| it.is_ascii_digit()) {
		return None;
	}
	let (exponent, significant) = (exponent.parse::<i32>().ok()?, digits.trim_end_matches('0'));
	if significant.is_empty() {
		return Some(0);
	}
	let zeros = i64::from(exponent) + before.len() as i64 - significant.len() as i64;
	significant.parse::<u128>().ok()?.checked_mul(10u128.checked_pow(zeros.try_into().ok()?)?)
}

#[cfg(test)]
mod tests {
	use super::whole;

	#[test]
	fn a_number_is_read_exactly_or_not_at_all() {
		for text in
			["2e+16", "2E16", "2.0e16", "0.2e17", "20000000000000000.00", "200000000000000000e-1"]
		{
			assert_eq!(whole(text), Some(20_000_000_000_000_000), "{text}");
		}
		assert_eq!(whole("1.000000000000000000001e21"), Some(10u128.pow(21) + 1));
		assert_eq!(whole("0.0"), Some(0));
		for text in
			["1.5", "15e-1", "-1", "+1", "1e39", "1e999999999999", "0x1e1", "", "e5", "5e", " 5"]
		{
			assert_eq!(whole(text), None, "{text}");
		}
	}
}
