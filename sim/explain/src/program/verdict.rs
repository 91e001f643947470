//! Says whether a program scales, by its speed-up and its use of the CPUs.

use lock_harness::verdict::plural;

use super::run::Run;
use super::study::Study;
use super::thresholds::{GOOD_EFFICIENCY, MAJORITY};
use super::usage::{Activity, Usage};
use super::warnings::Unsimulated;

#[derive(Clone, Copy, PartialEq)]
enum Scaling {
    None,
    Partial,
    Good,
}

impl Scaling {
    /// For a program that is as fast as `effective` CPUs at full use. The root lies halfway between one
    /// CPU and all of them, as ratios go.
    fn of(effective: f64, usable: usize) -> Self {
        match usable as f64 {
            usable if effective >= GOOD_EFFICIENCY * usable => Self::Good,
            usable if effective >= usable.sqrt() => Self::Partial,
            _ => Self::None,
        }
    }
}

impl Study<'_> {
    /// How many CPUs at full use the largest run is worth.
    fn effective_cpus(&self) -> f64 {
        let (first, last): (&Run, &Run) = (&self.runs[0], self.largest());
        match (self.runs.len(), first.usage.cpus) {
            (1, _) => last.usage.of(Activity::Working),
            (_, 1) => last.speed_over(first),
            _ => last.speed_over(first) * first.usage.of(Activity::Working),
        }
    }

    /// What could change the verdict, if anything.
    pub(super) fn doubt(&self) -> Option<&'static str> {
        let (run, effective): (&Run, f64) = (self.largest(), self.effective_cpus());
        let (usable, time): (usize, f64) = (run.usage.usable, run.record.time as f64);
        let Unsimulated {
            c_time,
            waits,
            has_threads,
        } = Unsimulated::of(&run.record);
        // The samples may have missed threads that only call C.
        let most: usize = if usable == 1 {
            run.usage.cpus.min(run.record.threads)
        } else {
            usable
        };
        let could_be = |other: f64| Scaling::of(other, most) != Scaling::of(effective, most);
        // At worst the C code runs on one CPU at a time, and at best on all.
        let with_c = |cpus: usize| (effective * time + c_time) / (time + c_time / cpus as f64);
        if run.usage.cpus == 1 {
            None
        } else if has_threads {
            Some("C code has threads that are not simulated")
        } else if c_time > 0.0 && most > 1 && (could_be(with_c(1)) || could_be(with_c(most))) {
            Some("it spends much of its time in C code, which is not simulated")
        // Simulated time may hold the waits, or may have stood still for them.
        } else if waits > 0.0
            && (usable == 1
                || could_be(effective * time / (time + waits))
                || could_be(effective * time / (time - waits).max(1.0)))
        {
            Some("it spends much of its time waiting for input or for other processes")
        } else if self.needs_progress_point().is_some()
            && could_be(effective.max(run.usage.of(Activity::Working)))
        {
            Some("its runs may not have done the same job")
        } else {
            None
        }
    }

    pub(super) fn verdict(&self) -> String {
        let usage: &Usage = &self.largest().usage;
        let judgement: String = match Scaling::of(self.effective_cpus(), usage.usable) {
            _ if usage.is_empty() => return "The run is too short to judge.".to_owned(),
            _ if let Some(doubt) = self.doubt() => {
                format!("The simulator cannot tell whether the program scales, since {doubt}.")
            }
            _ if usage.cpus == 1 => "One CPU says nothing of scaling.".to_owned(),
            _ if usage.usable == 1 => "Only one thread works, so more CPUs cannot help.".to_owned(),
            Scaling::Good if usage.usable < usage.cpus => format!(
                "The program scales to the {} that it runs at once.",
                plural(usage.usable, "thread")
            ),
            Scaling::Good => "The program scales well.".to_owned(),
            _ if usage.resting > MAJORITY * usage.usable as f64 => {
                "Little holds the threads up, but they have little to do.".to_owned()
            }
            Scaling::Partial => "The program scales only in part.".to_owned(),
            Scaling::None => "The program does not scale.".to_owned(),
        };
        format!("{judgement} {}", usage.text())
    }
}
