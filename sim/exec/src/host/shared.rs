//! What a program's runs share.

use tempfile::TempDir;

use super::build::Built;
use super::files::Files;
use super::input::Input;

pub(super) struct Shared {
    /// Only a search has more than one.
    pub(super) programs: Vec<Built>,
    pub(super) input: Input,
    pub(super) files: Files,
    pub(super) scratch: TempDir,
}
