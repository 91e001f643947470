//! How far a long job has come, as a bar on standard error if that is a terminal.

/// A bar, which clears itself when its last clone is dropped. It needs the `cli` feature to show.
#[derive(Clone)]
pub struct Progress(#[cfg(feature = "cli")] indicatif::ProgressBar);

#[cfg(feature = "cli")]
impl Progress {
    /// A bar for a job of `length` steps.
    pub fn new(length: u64, message: &'static str) -> Self {
        use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
        let style: ProgressStyle =
            ProgressStyle::with_template("{msg} {bar:30} {percent}% {elapsed}")
                .expect("the template is valid");
        let bar: ProgressBar = ProgressBar::new(length)
            .with_style(style)
            .with_message(message);
        Self(bar.with_finish(ProgressFinish::AndClear))
    }

    /// Keeps the elapsed time moving between steps. That takes a thread, so not while measuring.
    #[must_use]
    pub fn ticking(self) -> Self {
        if !self.0.is_hidden() {
            self.0
                .enable_steady_tick(std::time::Duration::from_millis(500));
        }
        self
    }

    /// Adds to the steps taken.
    pub fn advance(&self, steps: u64) {
        self.0.inc(steps);
    }

    /// Says how many steps have been taken in all.
    pub fn reach(&self, steps: u64) {
        self.0.set_position(steps);
    }

    /// `source`, with a step for each byte that is read from it.
    pub fn of_reading(&self, source: impl std::io::Read) -> impl std::io::Read {
        self.0.wrap_read(source)
    }

    /// `items`, under a bar with a step for each.
    pub fn over<'a, T>(items: &'a [T], message: &'static str) -> impl Iterator<Item = &'a T> {
        Self::new(items.len() as u64, message)
            .0
            .wrap_iter(items.iter())
    }
}

#[cfg(not(feature = "cli"))]
impl Progress {
    pub(crate) fn new(_: u64, _: &'static str) -> Self {
        Self()
    }

    pub(crate) fn ticking(self) -> Self {
        self
    }

    pub(crate) fn advance(&self, _: u64) {}
}
