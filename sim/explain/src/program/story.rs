//! The story of a schedule that has failed, in words.

use sim_exec::{Action, Entrance, Exit, Point, Scene, StaleRead, Use, Violation, WeakLink};
use sim_model::time::NANOSECOND;

use crate::telling::duration;

pub(super) fn sentences(story: &[Scene]) -> impl Iterator<Item = String> {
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
        let mut clauses: Vec<String> = entrance.map(str::to_owned).into_iter().collect();
        // The line that it stops at is named anyway.
        let writes: &[String] =
            (scene.writes.strip_suffix(scene.at.source.as_slice())).unwrap_or(&scene.writes);
        clauses.extend(lines(writes).map(|lines| format!("runs {lines}")));
        let (thread, last): (String, String) = (scene.thread.to_string(), exit(scene));
        let thread: &str = thread.trim_start_matches("thread");
        match clauses.is_empty() {
            true => format!("{opening}{thread} {last}."),
            false => format!("{opening}{thread} {}, and {last}.", clauses.join(", ")),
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
            let delay: String = time(delay_ns);
            format!("is{at} when the timeout of thread {thread} becomes {delay} late")
        }
        Exit::ReadsStale => {
            let read: Option<String> = scene.stale_read.as_ref().map(stale_read);
            format!("loads a stale value{at}{}", read.unwrap_or_default())
        }
        Exit::Offends => format!("comes to the fault{at}"),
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

fn stale_read(read: &StaleRead) -> String {
    let store = |it: &Use| format!("{} has stored{}", it.thread, it.at);
    format!(
        ". It sees {}, {}, and not the later {} that {}",
        read.value,
        (read.store.as_ref()).map_or_else(
            || "which the word had at first".to_owned(),
            |it| format!("which {}", store(it))
        ),
        read.missed_value,
        store(&read.missed)
    )
}

fn sentence(Use { thread, action, at }: &Use) -> String {
    let verb: &str = match action {
        Action::Reads => "reads it",
        Action::Writes => "writes it",
        Action::ReadsAtomically => "reads it atomically",
        Action::WritesAtomically => "writes it atomically",
        Action::Frees => "frees it",
    };
    format!("{thread} {verb}{at}")
}

pub(super) fn violation(violation: &Violation, is_race: bool) -> String {
    let made = (violation.made_at.iter()).filter(|it| it.source.is_some());
    let mut text: String = format!(
        "The memory is {}{}.\n  First {}.\n  Then {}.",
        violation.memory,
        String::from_iter(made.map(|it| format!(", made{it}"))),
        sentence(&violation.earlier),
        sentence(&violation.later)
    );
    if is_race {
        text += "\nNothing orders the two.";
    }
    text.extend(violation.weak_link.as_ref().map(weak_link));
    text
}

fn weak_link(link: &WeakLink) -> String {
    let need = |lacks: bool, ordering: &str| match lacks {
        true => format!(", which needs {ordering}"),
        false => String::new(),
    };
    format!(
        " This atomic would, if its ordering were stronger:\n  {} writes it{}{}.\n  {} reads that{}{}.",
        link.store.thread,
        link.store.at,
        need(link.lacks_release, "Release"),
        link.load.thread,
        link.load.at,
        need(link.lacks_acquire, "Acquire"),
    )
    .replace("\n  thread", "\n  Thread")
}
