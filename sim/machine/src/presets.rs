//! The machines that are built in.

use crate::Machine;

macro_rules! presets {
    ($($name:literal),*) => {
        &[$(($name, include_str!(concat!("../presets/", $name, ".toml")))),*]
    };
}

const PRESETS: &[(&str, &str)] = presets!(
    "generic",
    "graviton2",
    "xeon-gold-6242-2s",
    "epyc-7773x",
    "apple-m1-pro"
);

impl Machine {
    /// The built-in machine of this name, in any letter case.
    pub fn preset(name: &str) -> Option<Self> {
        let preset = PRESETS
            .iter()
            .find(|preset| preset.0.eq_ignore_ascii_case(name));
        preset.map(|preset| Self::from_toml(preset.1).expect("the presets are valid"))
    }

    /// The names of the built-in machines.
    pub fn presets() -> impl Iterator<Item = &'static str> {
        PRESETS.iter().map(|preset| preset.0)
    }
}

impl Default for Machine {
    fn default() -> Self {
        Self::preset("generic").expect("it is a preset")
    }
}
