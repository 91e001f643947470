//! HTML reports: each is one page, with no script and no outside resource.

pub(crate) mod heat_map;
pub(crate) mod html;
mod locks;
mod timeline;

pub use locks::Report;
