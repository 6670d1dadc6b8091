//! Bringing back a chain that has lost its quorum for good (R1 to R3).

mod base;
mod claim;
mod contribution;
mod records;

pub use base::{choose_base, survey, Headcount, Objection, Survey};
pub use claim::{RecoveryClaim, Testimony, Unfit};
pub use contribution::{survey_with, Contribution, Findings};
pub use records::{Conflict, Recoveries};
