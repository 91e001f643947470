//! Numbers as people and spreadsheets write them.

use std::borrow::Cow;

use super::Fault;

/// `text` without its thousands marks, if it is digits in groups of three, as in `12 345`.
fn ungrouped(text: &str) -> Option<String> {
    let mark: char = text.chars().find(|letter| ",. '".contains(*letter))?;
    let (first, rest): (&str, &str) = text.split_once(mark)?;
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let fits: bool = (1..=3).contains(&first.len()) && is_digits(first) && !first.starts_with('0');
    let is_group = |group: &str| group.len() == 3 && is_digits(group);
    (fits && rest.split(mark).all(is_group)).then(|| text.replace(mark, ""))
}

/// Whether it is such as `1,500`, which may be one and a half or fifteen hundred.
pub fn may_be_thousands(text: &str) -> bool {
    ungrouped(text).is_some()
}

/// What follows `0x`, in either case.
pub fn after_hex_prefix(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or(text.strip_prefix("0X"))
}

/// Hex after `0x`, or decimal: `4096`, `4,096`, `4096.0`, or `4.096E+03` with every digit there.
pub fn whole(text: &str) -> Option<u64> {
    if let Some(hex) = after_hex_prefix(text) {
        return u64::from_str_radix(hex, 16).ok();
    } else if let Ok(number) = text.parse() {
        return Some(number);
    } else if let Some(digits) = ungrouped(text) {
        // `4.000` may be four.
        let is_clear: bool = digits.len() > 6 || !digits.ends_with("000");
        return digits.parse().ok().filter(|_| is_clear);
    }
    let (mantissa, exponent): (&str, &str) = text.split_once("E+").unwrap_or((text, "0"));
    let (units, fraction): (&str, &str) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    let (shifted, rest): (&str, &str) = fraction.split_at_checked(exponent.parse().ok()?)?;
    let is_whole: bool = rest.bytes().all(|digit| digit == b'0');
    [units, shifted].concat().parse().ok().filter(|_| is_whole)
}

/// A time in nanoseconds, with either decimal mark. Returns that mark too, if it has one.
pub fn decimal(text: &str) -> Option<(f64, Option<char>)> {
    let text: &str = text.strip_suffix("ns").unwrap_or(text).trim_end();
    let place: Option<usize> = text.rfind(['.', ',']);
    let (units, fraction): (&str, &str) = text.split_at(place.unwrap_or(text.len()));
    let mark: Option<char> = fraction.chars().next();
    if mark.is_some_and(|mark| units.contains(mark)) {
        return None;
    }
    let units: Cow<'_, str> = ungrouped(units).map_or(units.into(), Cow::from);
    let number: String = [&*units, &fraction.replace(',', ".")].concat();
    Some((number.parse().ok()?, mark))
}

/// Decides from the rest of a table whether a latency such as `1,043` is about 1 or over 1000.
#[derive(Default)]
pub struct Marks {
    /// For the point and the comma: whether some cell shows it to be the decimal mark.
    proven: [bool; 2],
    doubts: [Option<Fault>; 2],
}

impl Marks {
    pub fn see(&mut self, text: &str, mark: char, doubt: impl FnOnce() -> Fault) {
        let index: usize = usize::from(mark == ',');
        // No latency is tens of microseconds, so `37,448` is beyond doubt.
        let text: &str = text.trim_end_matches([' ', 'n', 's']);
        if text.len() == "1,043".len() && may_be_thousands(text) {
            self.doubts[index].get_or_insert_with(doubt);
        } else {
            self.proven[index] = true;
        }
    }

    /// A mark is the decimal one only if some cell shows it.
    pub fn check(self) -> Result<(), Fault> {
        let mut unproven = (self.doubts.into_iter().zip(self.proven)).filter(|it| !it.1);
        unproven.find_map(|it| it.0).map_or(Ok(()), Err)
    }
}
