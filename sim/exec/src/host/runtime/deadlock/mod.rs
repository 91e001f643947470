//! Tells when threads wait for ever, and for what.

mod claims;
mod diagnosis;
mod standstill;
mod ticks;

pub(super) use standstill::MINUTE;
