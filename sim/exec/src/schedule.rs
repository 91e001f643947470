//! One order in which a program's threads can run, and how it is written on a command line.
//!
//! In the *plain* schedule a thread runs until it waits, and then the one that has been ready for
//! longest does. Any other is the plain one with a list of switches. Its loads see the latest stores.

use std::fmt;
use std::str::FromStr;

#[derive(Clone, PartialEq)]
pub struct Schedule {
    /// Of the program's own random numbers too.
    pub seed: u64,
    /// With none, they are drawn from the seed.
    pub switches: Option<Vec<Switch>>,
}

/// A departure from the plain schedule.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Switch {
    pub moment: Moment,
    pub decision: Decision,
    /// The thread that it is meant for, or how many stores back a stale read goes.
    pub target: u32,
}

/// A site is a place in the code, and then so many bits for the kind of point.
#[cfg(whole_programs)]
pub const POINT_BITS: u32 = 2;

/// Counting each site's visits keeps a moment's meaning when earlier switches are left out.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    pub thread: u32,
    pub site: u32,
    pub visit: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Decision {
    Run,
    /// Every thread is held up until the next timer, and that one's thread runs.
    FireTimer,
    PostponeTimer,
    WakeSpuriously,
    /// The load that follows sees an older store than the latest. A moment may have this and one other.
    ReadStale,
}

impl Decision {
    pub(crate) const ALL: [Self; 5] = [
        Self::Run,
        Self::FireTimer,
        Self::PostponeTimer,
        Self::WakeSpuriously,
        Self::ReadStale,
    ];
    const LETTERS: [char; 5] = ['r', 't', 'p', 'w', 's'];
}

impl Schedule {
    pub const PLAIN: Self = Self {
        seed: 1,
        switches: Some(Vec::new()),
    };
}

impl fmt::Display for Schedule {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let switch = |switch: &Switch| {
            let Moment {
                thread,
                site,
                visit,
            } = switch.moment;
            let letter: char = Decision::LETTERS[switch.decision as usize];
            format!("{thread}.{site}.{visit}{letter}{}", switch.target)
        };
        write!(formatter, "{}", self.seed)?;
        self.switches.iter().try_for_each(|switches| {
            write!(
                formatter,
                ":{}",
                Vec::from_iter(switches.iter().map(switch)).join(",")
            )
        })
    }
}

impl FromStr for Schedule {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let switch = |text: &str| {
            let mut decisions = Decision::ALL.into_iter().zip(Decision::LETTERS);
            let (decision, (moment, other)): (Decision, (&str, &str)) = decisions
                .find_map(|(decision, letter)| Some((decision, text.split_once(letter)?)))?;
            let numbers: Option<Vec<u32>> = moment.split('.').map(|it| it.parse().ok()).collect();
            let [thread, site, visit]: [u32; 3] = numbers?.try_into().ok()?;
            Some(Switch {
                moment: Moment {
                    thread,
                    site,
                    visit,
                },
                decision,
                target: other.parse().ok()?,
            })
        };
        let parse = || {
            let (seed, switches): (&str, Option<Vec<Switch>>) = match text.trim().split_once(':') {
                Some((seed, list)) => (
                    seed,
                    Some(
                        list.split_terminator(',')
                            .map(switch)
                            .collect::<Option<_>>()?,
                    ),
                ),
                None => (text.trim(), None),
            };
            Some(Self {
                seed: seed.parse().ok()?,
                switches,
            })
        };
        parse().ok_or("it must be a schedule as a failed search prints it")
    }
}
