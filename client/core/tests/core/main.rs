//! The core's rules, one short story each, with real signatures.

mod collecting;
mod contributions;
mod decoding;
mod discovery;
mod evidence;
mod execution;
mod fetching;
mod handover;
mod holding;
mod host;
mod lagging;
mod locks;
mod normal_case;
mod padding;
mod properties;
mod recovery;
mod replica;
mod restart;
mod running_keys;
mod stage;
mod standdown;
mod timers;
mod verification;
mod view_change;
mod writing;
