//! A search of one program's or test's schedules, as text and as JSON.

use std::time::Duration;

use lock_harness::verdict::plural;
use serde_json::{Value, json};
use sim_exec::{Failure, Fault, Scene, Searched, Settings};

use super::story::{sentences, violation};
use crate::telling::duration;

pub struct SearchReport {
    /// The test's full one.
    pub name: String,
    pub searched: Searched,
    /// The command that repeats the failure, if there is one.
    pub replay: Option<String>,
    pub is_replay: bool,
}

impl SearchReport {
    pub fn text(&self, settings: &Settings) -> String {
        let (schedules, time): (u64, Duration) = (self.searched.schedules, self.searched.time);
        let count: String = plural(schedules as usize, "schedule");
        let mut parts: Vec<String> = match &self.searched.failure {
            Some(failure) => self.tell(failure),
            None if self.searched.was_interrupted => vec![format!("Interrupted after {count}, with no failure.")],
            None if self.searched.refusal.is_some() => vec![format!("The search has stopped after {count}.")],
            None if schedules == 0 => vec!["Not searched: the time ran out in the first schedule.".to_owned()],
            None if self.is_replay => vec![
                "The schedule passes. It fits only the build that it was found in, so after a change, search again.".to_owned(),
            ],
            None if self.searched.has_one_thread => vec![
                "Not searched: the test passes, but starts no thread. So this shows nothing about races.".to_owned(),
            ],
            None => vec![format!("No failure in {count}, which took {:.1} s.", time.as_secs_f64()), self.scope(settings)],
        };
        parts.extend(self.searched.was_serial.then(|| {
            "warning: a run failed only beside another, perhaps at a port, so the rest ran one at a time.".to_owned()
        }));
        parts.join("\n\n") + "\n"
    }

    /// In a few words.
    pub fn result(&self) -> String {
        let searched: &Searched = &self.searched;
        match (&searched.failure, &searched.refusal) {
            (Some(failure), _) => format!("FAILED: {}", cause(failure)),
            (_, Some(refusal)) => {
                format!("STOPPED: {}", refusal.lines().next().unwrap_or_default())
            }
            _ if searched.was_interrupted => "interrupted".to_owned(),
            _ if searched.has_one_thread => "not searched: it starts no thread".to_owned(),
            _ if searched.schedules == 0 => {
                "not searched: the time ran out in the first schedule".to_owned()
            }
            _ if let [line, ..] = &searched.expected_panics[..] => {
                format!("no failure, if its panic at {line} is meant")
            }
            _ if searched.ran_out_of_time => "no failure, until the time ran out".to_owned(),
            _ => "no failure".to_owned(),
        }
    }

    /// What a search that finds nothing shows.
    fn scope(&self, settings: &Settings) -> String {
        let mut text: String = match self.searched.had_choices || self.searched.schedules == 1 {
            true => limits(settings),
            false => "No thread was ever held up, as no two could run at once. So this shows nothing about races.".to_owned(),
        };
        if let lines @ [first, ..] = &self.searched.expected_panics[..] {
            let others: String = match lines.len() - 1 {
                0 => String::new(),
                count => format!(" and {}", plural(count, "other line")),
            };
            text += &format!(
                "\nPanics at {first}{others} were taken as meant, since the first run has them and passes."
            );
        }
        text
    }

    fn tell(&self, failure: &Failure) -> Vec<String> {
        let subject: String = match self.is_replay {
            true => "The schedule".to_owned(),
            false => format!("Schedule {}", self.searched.schedules),
        };
        let mut parts: Vec<String> = vec![format!("{subject} fails: {}.", cause(failure))];
        parts.extend(
            (failure.violation.iter()).map(|it| violation(it, failure.fault == Fault::DataRace)),
        );
        let preemptions: String = plural(failure.preemptions as usize, "preemption");
        let mut size: String = format!("It takes {preemptions}");
        if failure.first_preemptions > failure.preemptions {
            size += &format!(", shrunk from {}", failure.first_preemptions);
        }
        if failure.stale_reads != 0 {
            size += ", and ";
            size += &plural(failure.stale_reads as usize, "stale read");
        }
        let lines = (1..).zip(sentences(&failure.story));
        let story: String = lines
            .map(|(number, line)| format!("\n{number:3}. {line}"))
            .collect();
        parts.extend((!story.is_empty()).then(|| size + ":" + &story));
        parts.extend(failure.diagnosis.clone());
        parts.extend((failure.fault == Fault::Panic && failure.status.success()).then(|| {
            "The program goes on after that panic, and ends well. If it is meant, add --suppress with its FILE:LINE.".to_owned()
        }));
        parts.extend((!failure.repeats && !self.searched.was_interrupted && self.searched.refusal.is_none()).then(|| {
            "It did not fail again in the same schedule. So the program depends on something outside it:\n\
             another process, the network, or a thread of a C library's."
                .to_owned()
        }));
        parts.extend((self.replay.iter()).map(|it| format!("To run exactly this again:\n  {it}")));
        parts
    }

    pub(super) fn json(&self) -> Value {
        let searched: &Searched = &self.searched;
        let failure = |failure: &Failure| {
            let scene = |(scene, text): (&Scene, String)| {
                let mut object: Value = json!(scene);
                object["text"] = text.into();
                object
            };
            json!({
                "kind": failure.fault,
                "cause": cause(failure),
                "exit_code": failure.status.code(),
                "preemptions": failure.preemptions,
                "preemptions_before_shrinking": failure.first_preemptions,
                "stale_reads": failure.stale_reads,
                "violation": failure.violation,
                "repeats": failure.repeats,
                "story": Vec::from_iter(failure.story.iter().zip(sentences(&failure.story)).map(scene)),
                "deadlock": failure.standstill,
                "schedule": failure.schedule.to_string(),
                "replay": self.replay,
            })
        };
        json!({
            "name": self.name,
            "result": self.result(),
            "schedules": searched.schedules,
            "interrupted": searched.was_interrupted,
            "expected_panics": searched.expected_panics,
            "failure": searched.failure.as_ref().map(failure),
        })
    }
}

pub(super) fn limits(settings: &Settings) -> String {
    format!(
        "Threads were held up at atomics and system calls, loads saw stale values, and timeouts were moved by\n\
         up to {}. That is a sample of the schedules, and no proof. The accesses of C code were not seen.",
        duration(settings.max_delay.unwrap_or_default())
    )
}

fn cause(failure: &Failure) -> String {
    match failure.fault {
        Fault::Panic => "a thread panics".to_owned(),
        Fault::ExitCode => format!("the program ends with {}", failure.status),
        Fault::Crash => format!("the program crashes, by {}", failure.status),
        Fault::DataRace => "a data race".to_owned(),
        Fault::UseAfterFree => "a use after free".to_owned(),
        Fault::DoubleFree => "a double free".to_owned(),
        Fault::Deadlock => "threads wait for ever".to_owned(),
    }
}
