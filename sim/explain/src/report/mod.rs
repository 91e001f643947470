//! HTML reports: each is one page, with no script and no outside resource.

mod hand_offs;
mod heat_map;
pub(crate) mod html;
mod locks;
pub(crate) mod page;
pub(crate) mod timeline;

pub use locks::Report;
