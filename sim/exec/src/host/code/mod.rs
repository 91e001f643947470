//! What is known of a program's code. A place in it is an offset from where it is loaded.

mod edges;
mod lines;
mod progress;

pub(super) use edges::{Edge, Edges, Means};
pub(super) use lines::{Lines, Workspace};
