//! The state of one schedule. What changes it is in the modules beside this one.

mod names;
mod requests;
mod threads;
mod words;
mod world;

pub(super) use names::Names;
pub(super) use requests::{Emits, Holders, LOCKS, Place, Request, Rules};
pub(super) use threads::{Set, Wait, members};
pub(super) use words::{State, Store, Words};
pub(super) use world::{Entry, Timeline, World};
