//! HTML reports: each is one page, with no script and no outside resource.

mod heat_map;
mod html;
mod locks;
mod program;
mod timeline;
mod warnings;

pub use locks::Report;
