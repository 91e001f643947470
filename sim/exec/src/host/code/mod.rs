//! What is read from a program's file. A place in its code is an offset from where it is loaded.

mod edges;
mod image;
mod lines;
mod paths;
mod progress;
mod timing;

pub(super) use edges::{Edge, Edges, Skims};
pub(super) use image::{Image, NO_CALL, is_instrumented, makes_system_calls};
pub(super) use lines::Lines;
pub(super) use timing::{ARGUMENT, LOADED, Path, RESULT, STORED};
