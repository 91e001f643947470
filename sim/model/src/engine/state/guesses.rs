//! Predicts whether a miss leads into a section, for `speculation`.

use std::panic::Location;

/// A word's address, and the source line that updates it.
pub type Word = (usize, &'static Location<'static>);

const MOST_CONFIDENT: u8 = 3;
const LONGEST_HISTORY: u8 = 7;

struct Guess {
    location: &'static Location<'static>,
    /// The misses since the thread made for the section, which stand in for the branch history.
    history: u8,
    confidence: u8,
    /// Whether it has missed since the last pause.
    open: bool,
}

#[derive(Default)]
pub(crate) struct Predictor {
    /// The words of the section that the thread is trying to enter, if it is.
    pub(crate) section: Vec<Word>,
    pub(crate) misses: u8,
    guesses: Vec<Guess>,
}

impl Predictor {
    /// Whether the thread expects the access at `location` to lead into the section.
    pub(crate) fn expects_entry(&mut self, location: &'static Location<'static>) -> bool {
        let history: u8 = self.misses;
        self.misses = LONGEST_HISTORY.min(history + 1);
        // By value, since a build may hold any number of copies of one location.
        let is_same = |guess: &Guess| guess.history == history && guess.location == location;
        let index: usize = self.guesses.iter().position(is_same).unwrap_or_else(|| {
            self.guesses.push(Guess {
                location,
                history,
                confidence: 0,
                open: false,
            });
            self.guesses.len() - 1
        });
        let guess: &mut Guess = &mut self.guesses[index];
        guess.open = true;
        guess.confidence > MOST_CONFIDENT / 2
    }

    pub(crate) fn learn(&mut self, entered: bool) {
        for guess in self.guesses.iter_mut().filter(|guess| guess.open) {
            guess.open = false;
            guess.confidence = match entered {
                true => MOST_CONFIDENT.min(guess.confidence + 1),
                false => guess.confidence.saturating_sub(1),
            };
        }
    }

    #[inline]
    pub(crate) fn pause(&mut self) {
        self.learn(false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn copies_of_a_location_share_one_guess() {
        let mut predictor = Predictor::default();
        let mut enter = || {
            predictor.misses = 0;
            let expects = predictor.expects_entry(Box::leak(Box::new(*Location::caller())));
            predictor.learn(true);
            expects
        };
        assert_eq!([enter(), enter(), enter()], [false, false, true]);
    }
}
