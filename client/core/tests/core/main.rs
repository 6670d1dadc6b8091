//! The core's rules, one short story each, with real signatures.

mod collecting;
mod evidence;
mod handover;
mod normal_case;
mod properties;
mod recovery;
mod stage;
mod verification;
mod view_change;
