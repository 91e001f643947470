//! Simulated times on the command line.

use std::time::Duration;

use sim_model::time::{Time, time_of};

pub(super) fn time(text: &str) -> Result<Time, String> {
    const LONGEST: Duration = Duration::from_hours(50 * 24);
    let text: String = text.to_lowercase().replace(['µ', 'μ'], "u");
    let time: Duration = humantime::parse_duration(&text).map_err(|error| error.to_string())?;
    (time_of(time).filter(|_| !time.is_zero() && time <= LONGEST))
        .ok_or_else(|| "it must be from 1 ns to 50 days".to_owned())
}
