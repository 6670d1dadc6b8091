//! Every call of the runtime with its largest arguments, made from the runtime's own type information.

use clinch_runtime::RuntimeCall;
use codec::{Compact, Encode};
use scale_info::{
	form::PortableForm, meta_type, Field, PortableRegistry, Registry, TypeDef, TypeDefPrimitive,
};

/// A value's encoding around one list, whose length is left open.
#[derive(Clone)]
pub struct Shape {
	/// The fields that lead to the list.
	pub path: String,
	before: Vec<u8>,
	/// The smallest element of the list.
	pub element: Vec<u8>,
	after: Vec<u8>,
}

impl Shape {
	pub fn with_length(&self, length: usize) -> Vec<u8> {
		let (count, elements) = (Compact(length as u32).encode(), self.element.repeat(length));
		[&self.before[..], &count, &elements, &self.after].concat()
	}

	fn within(mut self, name: &str, before: &[u8], after: &[u8]) -> Self {
		self.path = [name, &self.path].join(".").trim_matches('.').into();
		self.before = [before, &self.before].concat();
		self.after.extend(after);
		self
	}
}

/// One call: its name, its smallest encoding, and a shape for each list among its arguments.
pub struct Call {
	pub name: String,
	pub smallest: Vec<u8>,
	pub shapes: Vec<Shape>,
}

struct Types {
	registry: PortableRegistry,
	call: u32,
}

pub fn all_calls() -> Vec<Call> {
	let mut registry = Registry::new();
	let call = registry.register_type(&meta_type::<RuntimeCall>()).id;
	let types = Types { registry: registry.into(), call };
	let mut calls = Vec::new();
	for pallet in types.variants(call) {
		for call in types.variants(pallet.fields[0].ty.id) {
			let (index, fields) = ([pallet.index, call.index], named(&call.fields));
			let shapes = types.shapes_of_all(&fields).into_iter();
			calls.push(Call {
				name: format!("{}.{}", pallet.name, call.name),
				smallest: [&index[..], &types.smallest_of_all(&fields)].concat(),
				shapes: shapes.map(|it| it.within("", &index, &[])).collect(),
			});
		}
	}
	calls
}

type Fields<'a> = Vec<(&'a str, u32)>;

fn named(fields: &[Field<PortableForm>]) -> Fields<'_> {
	fields.iter().map(|it| (it.name.as_deref().unwrap_or(""), it.ty.id)).collect()
}

impl Types {
	fn definition(&self, id: u32) -> &TypeDef<PortableForm> {
		&self.registry.resolve(id).expect("it is registered").type_def
	}

	fn variants(&self, id: u32) -> &[scale_info::Variant<PortableForm>] {
		match self.definition(id) {
			TypeDef::Variant(it) => &it.variants,
			_ => &[],
		}
	}

	/// The parts of a struct, a tuple or an array.
	fn fields(&self, id: u32) -> Fields<'_> {
		match self.definition(id) {
			TypeDef::Composite(it) => named(&it.fields),
			TypeDef::Tuple(it) => it.fields.iter().map(|field| ("", field.id)).collect(),
			TypeDef::Array(it) => vec![("", it.type_param.id); it.len as usize],
			_ => Vec::new(),
		}
	}

	/// All numbers are 0, so every bound that a signer names is understated. An enum has its first variant, and
	/// an inner call is an empty remark.
	fn smallest(&self, id: u32) -> Vec<u8> {
		use TypeDefPrimitive::*;
		match self.definition(id) {
			TypeDef::Variant(_) if id == self.call => vec![0; 3],
			TypeDef::Variant(_) => self.smallest_variants(id).next().unwrap_or_default(),
			TypeDef::Sequence(_) | TypeDef::Compact(_) => vec![0],
			TypeDef::Primitive(U16) => vec![0; 2],
			TypeDef::Primitive(U32) => vec![0; 4],
			TypeDef::Primitive(U64) => vec![0; 8],
			TypeDef::Primitive(U128) => vec![0; 16],
			TypeDef::Primitive(_) => vec![0],
			_ => self.smallest_of_all(&self.fields(id)),
		}
	}

	fn smallest_variants(&self, id: u32) -> impl Iterator<Item = Vec<u8>> + '_ {
		let variants = self.variants(id).iter().filter(move |_| id != self.call);
		variants.map(|it| [vec![it.index], self.smallest_of_all(&named(&it.fields))].concat())
	}

	fn smallest_of_all(&self, fields: &[(&str, u32)]) -> Vec<u8> {
		fields.iter().flat_map(|(_, id)| self.smallest(*id)).collect()
	}

	fn shapes(&self, id: u32) -> Vec<Shape> {
		match self.definition(id) {
			TypeDef::Variant(_) if id == self.call => Vec::new(),
			TypeDef::Variant(it) => {
				let of_variant = |it: &scale_info::Variant<PortableForm>| {
					let shapes = self.shapes_of_all(&named(&it.fields)).into_iter();
					Vec::from_iter(shapes.map(|shape| shape.within(&it.name, &[it.index], &[])))
				};
				it.variants.iter().flat_map(of_variant).collect()
			}
			TypeDef::Sequence(it) => {
				let shortest = self.smallest_variants(it.type_param.id).min_by_key(Vec::len);
				let element = shortest.unwrap_or_else(|| self.smallest(it.type_param.id));
				let own = Shape { path: String::new(), before: vec![], element, after: vec![] };
				let inner = self.shapes(it.type_param.id).into_iter();
				let one = Compact(1u32).encode();
				[own].into_iter().chain(inner.map(|it| it.within("0", &one, &[]))).collect()
			}
			_ => self.shapes_of_all(&self.fields(id)),
		}
	}

	fn shapes_of_all(&self, fields: &[(&str, u32)]) -> Vec<Shape> {
		let of_field = |at: usize| {
			self.shapes(fields[at].1).into_iter().map(move |shape| {
				let [before, after] = [&fields[..at], &fields[at + 1..]];
				shape.within(
					fields[at].0,
					&self.smallest_of_all(before),
					&self.smallest_of_all(after),
				)
			})
		};
		(0..fields.len()).flat_map(of_field).collect()
	}
}
