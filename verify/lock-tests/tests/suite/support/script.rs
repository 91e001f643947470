//! Plays a few threads' parts over and over, and each time stops one of them after another of its steps.

use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;

use super::probe::{Probe, State};
use super::{Flag, Relaxed, Step, Timers, team, wait_until, watching};

/// One thread's part. It gets ready, calls its second argument to wait for its cue, and goes on.
pub type Part<T> = fn(&T, &dyn Fn());

/// A flag whose waiter blocks. Over thousands of plays, polling costs more than the locks do.
type Gate = OnceLock<()>;

#[derive(Default)]
struct Player {
    is_ready: Gate,
    has_cue: Gate,
    /// It sleeps, is stopped, or has finished.
    is_at_rest: AtomicBool,
}

/// The first part holds a lock as it gets ready, and the others wait for that. Whichever is stopped, and
/// wherever, the rest go as far as they can before it runs again. All must finish, and none may set a timer.
///
/// So a waiter goes to sleep at every step of a release, and a release comes at every step of a wait.
pub fn at_every_step<S: State, T: Sync>(new: fn() -> T, parts: &[Part<T>]) {
    let last = parts.len() - 1;
    for release_at in [last - 1, last] {
        let mut cues: Vec<usize> = (1..=last).collect();
        cues.insert(release_at, 0);
        for stopped in 0..=last {
            let plays = (0..).take_while(|&step| play::<S, T>(&new(), parts, &cues, stopped, step));
            assert!(plays.count() > 0);
        }
    }
}

/// Returns whether that thread took so many steps.
fn play<S: State, T: Sync>(
    shared: &T,
    parts: &[Part<T>],
    cues: &[usize],
    stopped: usize,
    stop_at: usize,
) -> bool {
    let players: Vec<Player> = parts.iter().map(|_| Player::default()).collect();
    let (has_stopped, may_go_on) = (&Flag::default(), &Gate::new());
    let timers = &Timers::default();
    team(|team| {
        for (number, (part, player)) in parts.iter().zip(&players).enumerate().rev() {
            team.spawn(move || {
                let (mut steps, mut latest) = (0.., Step::Clock);
                let mut note_timer = timers.watcher::<Probe<S>>();
                let note = |step| {
                    note_timer(step);
                    // The reads of one spin are all alike.
                    if step == Step::Clock || std::mem::replace(&mut latest, step) == step {
                        return;
                    }
                    if number == stopped
                        && player.has_cue.get().is_some()
                        && steps.next() == Some(stop_at)
                    {
                        has_stopped.raise();
                        player.is_at_rest.store(true, Relaxed);
                        may_go_on.wait();
                    }
                    player.is_at_rest.store(step.is_sleep(), Relaxed);
                };
                let cue = || {
                    player.is_at_rest.store(false, Relaxed);
                    player.is_ready.set(()).unwrap();
                    player.has_cue.wait();
                };
                watching(note, || part(shared, &cue));
                player.is_at_rest.store(true, Relaxed);
            });
            player.is_ready.wait();
        }
        for (turn, &number) in cues.iter().enumerate() {
            players[number].has_cue.set(()).unwrap();
            let is_at_rest = |&it: &usize| players[it].is_at_rest.load(Relaxed);
            // The second look gives a thread that has just been woken time to run.
            for _ in 0..2 {
                std::thread::sleep(std::time::Duration::from_micros(20));
                wait_until(|| cues[..=turn].iter().all(is_at_rest));
            }
        }
        may_go_on.set(()).unwrap();
    });
    assert_eq!(
        timers.count(),
        0,
        "timers, with cues {cues:?} and part {stopped} stopped at step {stop_at}"
    );
    has_stopped.is_raised()
}
