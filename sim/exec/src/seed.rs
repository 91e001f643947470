//! Where a run's chance comes from: the simulator's choices, the program's random bytes, and the date.

use std::fmt;
use std::io;
use std::str::FromStr;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

/// The date under a numbered seed, which is 1 January 2026.
const FIXED_DATE_NS: u64 = 1_767_225_600_000_000_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Seed {
    Numbered(u64),
    /// The real date, and a key that no one can foretell. The simulator chooses as for number 1.
    Fresh {
        date_ns: u64,
        key: u128,
    },
}

/// The real date, in nanoseconds since 1970.
pub fn real_date_ns() -> u64 {
    let since = SystemTime::now().duration_since(UNIX_EPOCH);
    since.unwrap_or_default().as_nanos() as u64
}

impl Seed {
    pub fn fresh() -> io::Result<Self> {
        let mut key: [u8; 16] = [0; _];
        getrandom::fill(&mut key).map_err(|error| io::Error::other(error.to_string()))?;
        Ok(Self::Fresh {
            date_ns: real_date_ns(),
            key: u128::from_le_bytes(key),
        })
    }

    /// For the simulator's own choices.
    pub fn number(self) -> u64 {
        match self {
            Self::Numbered(number) => number,
            Self::Fresh { .. } => 1,
        }
    }

    /// With a number, it makes the program's random bytes.
    pub fn key(self) -> u128 {
        match self {
            Self::Numbered(_) => 0,
            Self::Fresh { key, .. } => key,
        }
    }

    /// When the run starts, in nanoseconds since 1970.
    pub fn date_ns(self) -> u64 {
        match self {
            Self::Numbered(_) => FIXED_DATE_NS,
            Self::Fresh { date_ns, .. } => date_ns,
        }
    }
}

impl fmt::Display for Seed {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Numbered(number) => write!(formatter, "{number}"),
            Self::Fresh { date_ns, key } => write!(formatter, "{date_ns:016x}-{key:032x}"),
        }
    }
}

impl FromStr for Seed {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || match text.trim().split_once('-') {
            None => text.trim().parse().ok().map(Self::Numbered),
            Some((date, key)) if (date.len(), key.len()) == (16, 32) => Some(Self::Fresh {
                date_ns: u64::from_str_radix(date, 16).ok()?,
                key: u128::from_str_radix(key, 16).ok()?,
            }),
            Some(_) => None,
        };
        parse().ok_or("it must be a whole number of 0 or more, or a seed that a run has printed")
    }
}

impl Serialize for Seed {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Numbered(number) => serializer.serialize_u64(number),
            fresh => serializer.collect_str(&fresh),
        }
    }
}

impl<'de> Deserialize<'de> for Seed {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text: String = match Value::deserialize(deserializer)? {
            Value::String(text) => text,
            number => number.to_string(),
        };
        text.parse().map_err(serde::de::Error::custom)
    }
}
