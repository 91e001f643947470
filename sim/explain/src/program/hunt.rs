//! A search of a program's schedules, as text and as JSON.

use lock_harness::output;
use lock_harness::verdict::plural;
use serde_json::{Value, json};
use sim_exec::{Entrance, Exit, Failure, Fault, Point, Scene, Searched, Settings};
use sim_model::time::NANOSECOND;

use crate::telling::{duration, ns};

pub struct Hunt<'a> {
    pub settings: &'a Settings,
    pub searched: &'a Searched,
    /// The command that repeats the failure, if there is one.
    pub replay: Option<String>,
    pub is_replay: bool,
}

impl Hunt<'_> {
    pub fn text(&self) -> String {
        let Searched {
            schedules, time, ..
        } = *self.searched;
        let count: String = plural(schedules as usize, "schedule");
        let mut parts: Vec<String> = match &self.searched.failure {
            Some(failure) => self.tell(failure),
            None if self.searched.was_interrupted => vec![format!("Interrupted after {count}, with no failure.")],
            None if self.searched.refusal.is_some() => vec![format!("The search has stopped after {count}.")],
            None if self.is_replay => vec![
                "The schedule passes. It fits only the build that it was found in, so after a change, search again.".to_owned(),
            ],
            None => vec![format!("No failure in {count}, which took {:.1} s.", time.as_secs_f64()), self.scope()],
        };
        parts.extend(self.searched.was_serial.then(|| {
            "warning: a run failed only beside another, perhaps at a port, so the rest ran one at a time.".to_owned()
        }));
        parts.join("\n\n") + "\n"
    }

    /// What a search that finds nothing shows.
    fn scope(&self) -> String {
        let mut text: String = match self.searched.had_choices || self.searched.schedules == 1 {
            true => format!(
                "Threads were held up at atomics and system calls, and timeouts were moved by up to {}.\n\
                 That is a sample of the schedules, and no proof. Every atomic acted as SeqCst, so an ordering\n\
                 that is too weak does not show here: that is loom's job.",
                duration(self.settings.max_delay.unwrap_or_default())
            ),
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
        let preemptions: String = plural(failure.preemptions as usize, "preemption");
        let size: String = match failure.first_preemptions {
            first if first > failure.preemptions => {
                format!("It takes {preemptions}, shrunk from {first}:")
            }
            _ => format!("It takes {preemptions}:"),
        };
        let lines = (1..).zip(sentences(&failure.story));
        let story: String = lines
            .map(|(number, line)| format!("\n{number:3}. {line}"))
            .collect();
        parts.extend((!story.is_empty()).then(|| size + &story));
        parts.extend(failure.diagnosis.clone());
        parts.extend((!failure.repeats && !self.searched.was_interrupted && self.searched.refusal.is_none()).then(|| {
            "It did not fail again in the same schedule. So the program depends on something outside it:\n\
             another process, the network, or a thread of a C library's."
                .to_owned()
        }));
        parts.extend(
            self.replay
                .iter()
                .map(|it| format!("To run exactly this again:\n  {it}")),
        );
        parts
    }

    pub fn json(&self) -> String {
        let searched: &Searched = self.searched;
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
                "repeats": failure.repeats,
                "story": Vec::from_iter(failure.story.iter().zip(sentences(&failure.story)).map(scene)),
                "deadlock": failure.standstill,
                "schedule": failure.schedule.to_string(),
                "replay": self.replay,
            })
        };
        output::json(&json!({
            "configuration": {
                "cpus": self.settings.cpus,
                "seed": self.settings.seed,
                "time_limit_ns": self.settings.time_limit.map(ns),
                "max_delay_ns": self.settings.max_delay.map(ns),
            },
            "schedules": searched.schedules,
            "interrupted": searched.was_interrupted,
            "expected_panics": searched.expected_panics,
            "failure": searched.failure.as_ref().map(failure),
        }))
    }
}

fn cause(failure: &Failure) -> String {
    match failure.fault {
        Fault::Panic => "a thread panics".to_owned(),
        Fault::ExitCode => format!("the program ends with {}", failure.status),
        Fault::Crash => format!("the program crashes, by {}", failure.status),
        Fault::Deadlock => "threads wait for ever".to_owned(),
    }
}

fn sentences(story: &[Scene]) -> impl Iterator<Item = String> {
    story.iter().enumerate().map(|(index, scene)| {
        let follows_hold_up: bool =
            index != 0 && matches!(story[index - 1].exit, Exit::HeldUp { .. });
        let opening: &str = match scene.left_out {
            1.. if index != 0 => "Later thread",
            _ if follows_hold_up => "Meanwhile thread",
            _ => "Thread",
        };
        let entrance: Option<&str> = match scene.entrance {
            Entrance::WakesSpuriously => Some("wakes for no reason, as a wait may"),
            Entrance::TimesOut => Some("times out"),
            _ if index == 0 => None,
            Entrance::Starts => Some("starts"),
            Entrance::GoesOn => Some("goes on"),
            Entrance::IsWoken => Some("is woken"),
            Entrance::EndsSleep => Some("wakes from its sleep"),
        };
        let mut deeds: Vec<String> = entrance.map(str::to_owned).into_iter().collect();
        // The line that it stops at is named anyway.
        let writes: &[String] =
            (scene.writes.strip_suffix(scene.at.source.as_slice())).unwrap_or(&scene.writes);
        deeds.extend(lines(writes).map(|lines| format!("runs {lines}")));
        let (thread, last): (String, String) = (scene.thread.to_string(), exit(scene));
        let thread: &str = thread.trim_start_matches("thread");
        match deeds.is_empty() {
            true => format!("{opening}{thread} {last}."),
            false => format!("{opening}{thread} {}, and {last}.", deeds.join(", ")),
        }
    })
}

/// Each file is named once in a row, as in "a.rs:3, 7".
fn lines(sources: &[String]) -> Option<String> {
    let mut last_file: &str = "";
    let mut names: Vec<&str> = Vec::new();
    for source in sources {
        let (file, line): (&str, &str) = source.rsplit_once(':')?;
        names.push(if std::mem::replace(&mut last_file, file) == file {
            line
        } else {
            source
        });
    }
    (!names.is_empty()).then(|| names.join(", "))
}

fn exit(scene: &Scene) -> String {
    let (at, time) = (&scene.at, |ns: u64| duration(ns * NANOSECOND));
    match scene.exit {
        Exit::HeldUp { point, delay_ns } => {
            let side: &str = match point {
                Point::BeforeAtomic => "before an atomic",
                Point::AfterAtomic => "after an atomic",
                Point::BeforeCall => "before a system call",
                Point::AfterCall => "after a system call",
            };
            let length: String =
                delay_ns.map_or_else(String::new, |ns| format!(" for {}", time(ns)));
            format!("is held up{length} {side}{at}")
        }
        Exit::Postpones { thread, delay_ns } => {
            format!(
                "is{at} when the timeout of thread {thread} becomes {} late",
                time(delay_ns)
            )
        }
        Exit::GivesWay => format!("gives way{at}"),
        Exit::Waits => format!("waits{at}"),
        Exit::Sleeps => format!("sleeps{at}"),
        Exit::Ends => "ends".to_owned(),
        Exit::Panics => format!("panics{at}"),
        Exit::Crashes => format!("crashes{at}"),
        Exit::EndsProgram => format!("ends the program{at}"),
        Exit::Spins => format!("spins{at}"),
    }
}
